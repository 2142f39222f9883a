//! Searching for races with `--schedules`, and repeating a failure with `--schedule`.

use molerun_tests::{Build, Guest, Ran, Run, Scratch, check_verdicts, molerun, repository};

use crate::cases::package;
use crate::explore::{STEADY, explorations, failures};
use crate::runner::timeless;

fn suite(name: &str) -> Guest {
    Guest::tests("threads", name, Build::Molerun)
}

fn results(ran: &Ran) -> Vec<serde_json::Value> {
    let mut events = ran.json_lines();
    events.retain(|event| event["type"] == "test" && event["event"] != "started");
    events
}

fn id_of_lost_update() -> String {
    let options = ["--schedules=200", "--seed=5", "--format=json"];
    let found = suite("racing").command(&options).arg("an_update").run().exits(101);
    results(&found)[0]["schedule"].as_str().unwrap().to_owned()
}

#[test]
fn races_that_an_ordinary_run_misses_are_found_and_told() {
    let guest = suite("racing");
    guest.command(&[]).run().exits(0).says("8 passed");
    guest
        .command(&["--schedules=1"])
        .run()
        .exits(0)
        .says("8 tests with threads ran under 8 schedules");
    check_verdicts(&guest, &["--schedules=500"]);
}

#[test]
fn sound_code_passes_and_a_test_without_threads_runs_once() {
    let ran = suite("sound").command(&["--schedules=60", "--format=json"]).run().exits(0);
    let results = results(&ran);
    assert_eq!(results.len(), 8);
    for result in results {
        let expected = (result["name"] != "no_thread_is_started").then_some(60);
        assert_eq!(result["schedules"].as_u64(), expected, "{result}");
    }
}

#[test]
fn the_first_schedule_is_the_ordinary_run() {
    let guest = suite("observed");
    let printed = |options: &[&str]| {
        let ran = guest.command(options).args(["--format=json", "--show-output"]).run().exits(0);
        results(&ran).iter().map(|result| result["stdout"].to_string()).collect::<String>()
    };
    assert_eq!(printed(&["--seed=3", "--schedules=1"]), printed(&["--seed=3"]));
    assert!(printed(&["--seed=3"]).contains("heard: "));
}

#[test]
fn each_id_repeats_its_failure_and_its_story() {
    let guest = suite("racing");
    let found = guest.command(&["--schedules=500", "--seed=2", "--format=json"]).run().exits(101);
    let story = |result: &serde_json::Value| {
        result["stdout"].as_str().unwrap().split_once("it goes like this").unwrap().1.to_owned()
    };
    let failures: Vec<_> =
        results(&found).into_iter().filter(|it| it["event"] == "failed").collect();
    assert_eq!(failures.len(), 8);
    for failure in failures {
        let id = format!("--schedule={}", failure["schedule"].as_str().unwrap());
        let again = results(&guest.command(&[&id, "--format=json"]).run().exits(101));
        assert_eq!((again.len(), &again[0]["message"]), (1, &failure["message"]));
        assert_eq!(story(&again[0]), story(&failure));
    }
}

#[test]
fn the_number_of_workers_changes_nothing() {
    let guest = suite("racing");
    let run = |workers: &str| {
        let flags = ["--test-threads", workers, "--skip=among_many", "--no-capture"];
        timeless(&guest.command(&["--schedules=200"]).args(flags).run().exits(101))
    };
    assert_eq!(run("1"), run("3"));
}

#[test]
fn an_id_is_for_one_test_of_one_build() {
    let (guest, id) = (suite("racing"), format!("--schedule={}", id_of_lost_update()));
    let through_cargo = |targets: &[&str]| {
        let mut command = molerun();
        command.current_dir(repository("tests/guests/threads"));
        command.args(["test", "--locked", &id]).args(targets).run()
    };
    through_cargo(&["--test=sound", "--test=racing"])
        .exits(101)
        .says("an_update_is_lost ... FAILED");
    through_cargo(&["--test=sound"]).exits(2).says("not among those selected");
    guest.command(&[&id]).arg("a_wake_up").run().refuses("not among those selected");

    let scratch = Scratch::default();
    let custom_section = [0, 2, 1, b'x'];
    let changed = [&std::fs::read(&guest.module).unwrap()[..], &custom_section].concat();
    let module = scratch.write("racing.wasm", changed);
    molerun().arg(&id).arg(module).run().refuses("from another build of `an_update_is_lost`");
}

#[test]
fn what_cannot_be_done_is_said() {
    let guest = suite("sound");
    for (options, text) in [
        (&["--schedules=0"][..], "--schedules"),
        (&["--schedule=100"], "--schedules takes a count"),
        (&["--schedules=5", "--live"], "leave out --live"),
        (&["--schedules=5", "--trace=threads::*"], "--trace would print every schedule"),
    ] {
        guest.command(options).run().exits(2).says(text);
    }
    let id = format!("--schedule={}", id_of_lost_update());
    molerun().args(["explore", &id]).run().refuses("explore takes --schedules N");
    let on_wasi = Guest::tests("runner", "flags", Build::Wasi);
    on_wasi.command(&["--schedules=5"]).run().says("WASI has no threads");
}

#[test]
fn moles_and_children_take_part() {
    for package in ["shapes", "processes"] {
        let guest = Guest::tests(package, "racing", Build::Molerun);
        guest.command(&[]).run().exits(0).says("3 passed");
        check_verdicts(&guest, &["--schedules=100"]);
    }
}

/// A package whose tests have races that need certain inputs.
fn racing_package(name: &str) -> Scratch {
    let scratch = package(name, "");
    scratch.write("tests/bank.rs", include_str!("../fixtures/cases-v4.rs"));
    scratch
}

#[test]
fn inputs_and_schedules_are_searched_together_and_saved() {
    let scratch = racing_package("together");
    let explore = |more: &[&str], code| {
        explorations(scratch.molerun(), &[&["--max-runs=50"], more].concat(), code)
    };
    let test = |filter: &str| scratch.molerun().args(["test", "--test=bank", filter]).run();
    explore(&["--schedules=1"], 0);
    assert!(!scratch.read("molerun-cases/bank.json").contains(r#""schedule""#));

    let [collision, deposits, sound] = &explore(&[], 101)[..] else { panic!("there are three") };
    assert_eq!(failures(collision)[0]["inputs"]["code"], 123_456_789);
    assert_eq!(failures(deposits)[0]["inputs"]["amount"], 1);
    let story = failures(deposits)[0]["story"].to_string();
    assert!(story.contains("is interrupted in `Atomic::store` at tests/bank.rs:18"), "{story}");
    assert!(failures(sound).is_empty() && sound["schedules"].as_u64() >= Some(100), "{sound}");
    let saved = scratch.read("molerun-cases/bank.json");
    assert!(saved.contains(r#""schedule""#), "{saved}");
    test("case_").exits(101).says("; 2 failed").never_says("searched again");
    test("deposits").says("its saved schedule; with 1 interruption").says("input amount = 1");
    test("--record=trace").exits(2).says("needs its schedule");

    // A search that could not find them keeps them, and tells of them.
    let mut again = scratch.molerun();
    again.args(["explore", "--schedules=1", "--max-runs=50", "--emit=tests/found/bank.rs"]);
    let again = again.args(STEADY).run().exits(101);
    again.says("it needs a schedule; with 1 interruption").says("the failure needs a schedule");
    assert_eq!(scratch.read("molerun-cases/bank.json"), saved);

    scratch.molerun().args(["accept", "all"]).run().exits(0).says("2 failures accepted");
    test("case_").exits(0);
    explore(&[], 0);
}

#[test]
fn a_saved_race_is_searched_for_again_in_another_build() {
    let scratch = racing_package("moved");
    scratch.write("molerun-cases/bank.json", include_str!("../fixtures/cases-v4.json"));
    let test = |more: &[&str]| scratch.molerun().args(["test", "--test=bank"]).args(more).run();
    let source = scratch.read("tests/bank.rs");
    let busy = "(0..50).for_each(|_| drop(Mutex::new(()).lock())); work()";
    scratch.write("tests/bank.rs", source.replace("&work", &format!("|| {{ {busy} }}")));
    // The fixture has accepted the race of `collision`.
    let moved = test(&[]).exits(101).says("; 1 failed").says("a deposit is lost");
    let moved = moved.says("so it was searched again");
    let id = moved.stdout.split("repeat it with --schedule ").nth(1).unwrap().lines().next();
    test(&["--schedule", id.unwrap()]).exits(101).says("a deposit is lost");
    let found = explorations(scratch.molerun(), &["--schedules=1", "--max-runs=50"], 101);
    assert_eq!(found.iter().map(|it| failures(it).len()).collect::<Vec<_>>(), [0, 1, 0]);
    test(&[]).exits(101).says("; 1 failed").says("it failed under its saved schedule");

    let racy = "total.store(total.load(SeqCst) + amount, SeqCst)";
    let mended = source.replace(racy, "total.fetch_add(amount, SeqCst)");
    scratch.write("tests/bank.rs", mended.replace("try_lock", "lock"));
    test(&["deposits"]).exits(0).says("was a race, and now passes");
    test(&["collision"]).exits(101).says("it was expected to fail");

    // The mended race stays a case, which finds the race if it comes back.
    explorations(scratch.molerun(), &["--test=deposits", "--schedules=1", "--max-runs=50"], 0);
    test(&["deposits"]).exits(0).never_says("was a race");
    scratch.write("tests/bank.rs", source);
    test(&["deposits"]).exits(101).says("a deposit is lost");
}

#[test]
fn the_inputs_of_cases_that_pass_are_tried_under_schedules() {
    let scratch = racing_package("passing");
    scratch
        .molerun()
        .args(["explore", "--test=bank"])
        .run()
        .exits(2)
        .says("write `-- --test bank`");
    explorations(scratch.molerun(), &["--test=sound", "--schedules=1", "--max-runs=50"], 0);
    let test = || scratch.molerun().args(["test", "--test=bank", "--schedules=50"]).run();
    test().exits(0).says("with threads ran under");
    let case = r#"{"inputs": {"amount": 3}, "outcome": "pass"}"#;
    let cases = format!(r#"{{"setup": {{"kind": "test"}}, "cases": [{case}]}}"#);
    let file = format!(r#"{{"version": 3, "explorations": {{"deposits": {cases}}}}}"#);
    scratch.write("molerun-cases/bank.json", file);
    test().exits(101).says("a deposit is lost").says("input amount = 3");
}
