//! Children and stand-ins on the Linux platform, alone and under each feature of the host.

use std::process::Command;

use molerun_tests::{Build, Guest, Run, Scratch, check_verdicts, molerun, repository};

use crate::runner::timeless;

fn suite(name: &str) -> Guest {
    Guest::tests("processes", name, Build::Molerun)
}

#[test]
fn children_behave_as_they_do_on_linux() {
    let passing = |command: &mut Command| {
        command.args(["--locked", "--test", "children"]);
        let ran = command.current_dir(repository("tests/guests/processes")).run().exits(0);
        ran.stdout.lines().filter(|line| line.ends_with("... ok")).count()
    };
    let build_example = |command: &mut Command| {
        command.args(["build", "--locked", "--example=hello"]);
        command.current_dir(repository("tests/guests/processes")).run().exits(0)
    };
    build_example(molerun().arg("cargo"));
    let ours = passing(molerun().arg("test"));
    assert!(ours > 20);
    if cfg!(target_os = "linux") {
        build_example(&mut molerun_tests::cargo());
        assert_eq!(ours, passing(molerun_tests::cargo().arg("test")));
    }
}

#[test]
fn a_closure_stands_in_for_a_program() {
    check_verdicts(&suite("stand_ins"), &[]);
}

#[test]
fn what_is_missing_fails_by_name() {
    check_verdicts(&suite("only_molerun"), &[]);
}

#[test]
fn limits_hold_for_all_processes_together() {
    check_verdicts(&suite("limits"), &["--max-memory=64M", "--max-output=1K", "--fuel=500000000"]);
    let spinning = suite("limits").command(&["--timeout=0.2"]).arg("fuel_counts").run();
    spinning.exits(101).says("timed out after 0.2 s");
}

#[test]
fn the_seed_alone_decides_the_order_of_children() {
    let guest = suite("only_molerun");
    let run =
        |seed| timeless(&guest.command(&[seed]).args(["--show-output", "order"]).run().exits(0));
    assert_eq!(run("--seed=1"), run("--seed=1"));
    assert_ne!(run("--seed=1"), run("--seed=2"));
}

#[test]
fn coverage_includes_what_only_a_child_has_run() {
    let (guest, scratch) = (suite("only_molerun"), Scratch::default());
    let lcov = format!("--lcov={}", scratch.path().join("lcov").display());
    guest.command(&[&lcov]).arg("what_is_even").run().exits(0);
    let source = std::fs::read_to_string(guest.package.join("src/lib.rs")).unwrap();
    let report = scratch.read("lcov");
    let library = report.split("SF:").find(|file| file.lines().next().unwrap().ends_with("lib.rs"));
    // A count is of tests, however many of their processes got there. Nothing runs the first `}`.
    for (text, count) in [("\"even\"", 1), ("\"odd\"", 1), ("fn parity", 1), ("}", 0)] {
        let line = 1 + source.lines().position(|line| line.contains(text)).unwrap();
        assert!(library.unwrap().contains(&format!("DA:{line},{count}\n")), "{text}\n{report}");
    }
}

#[test]
fn the_command_lines_moles_and_monitor_reach_a_child() {
    let options = ["--mole=processes::answer=7", "--trace=processes::answer"];
    let ran = suite("only_molerun").command(&options).arg("has_the_answer").run();
    let ran = ran.exits(101).says(r#"left: "7\n""#).says("<- processes::answer = 7");
    assert!(!ran.stderr.contains("never called"), "{ran:?}");
}

#[test]
fn the_advice_on_moles_in_a_child_works() {
    let run = |mole| {
        let mut command = molerun();
        command.args(["test", "--locked", "--test=only_molerun", mole, "has_the_answer"]);
        let ran = command.current_dir(repository("tests/guests/processes")).run();
        ran.exits(101).never_says("has no function")
    };
    run(r#"--mole=processes::answer={"trap": "forbidden"}"#).says("forbidden");
    run("--mole=tool::actions::run=null").says(r#"left: """#);
}

#[test]
fn a_missing_optional_file_gets_no_advice() {
    let ran = suite("only_molerun").command(&[]).arg("an_optional_file").run();
    ran.exits(101).says("1 failed").never_says("--dir");
}

#[test]
fn a_trace_refuses_a_second_process() {
    let scratch = Scratch::default();
    let record = format!("--record={}", scratch.path().join("trace").display());
    let ran = suite("only_molerun").command(&[&record]).arg("has_the_answer").run();
    ran.exits(101).says("it started `tool`, and a trace cannot hold a second process");
}
