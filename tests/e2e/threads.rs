//! Threads and unwinding on the Linux platform, alone and under each feature of the host.

use std::collections::BTreeSet;

use molerun_tests::{Build, Guest, Run, Scratch, check_verdicts};

use crate::explore::{cases, explorations, failures};
use crate::runner::timeless;

fn suite(name: &str) -> Guest {
    Guest::tests("threads", name, Build::Molerun)
}

#[test]
fn threads_are_scheduled() {
    check_verdicts(&suite("scheduling"), &[]);
}

#[test]
fn panics_unwind_with_either_compiler() {
    for compiler in ["--compiler=winch", "--compiler=cranelift"] {
        check_verdicts(&suite("unwinding"), &[compiler]);
    }
    let ran = suite("unwinding").command(&[]).arg("a_failure_shows").run();
    ran.exits(101).says("thread 'a_failure_shows_where_the_panic_began'");
}

#[test]
fn limits_hold_for_all_threads_together() {
    check_verdicts(&suite("limits"), &["--max-memory=64M", "--max-output=1K", "--fuel=150000000"]);
    let spinning = suite("limits").command(&["--timeout=0.2"]).arg("fuel_counts").run();
    spinning.exits(101).says("timed out after 0.2 s");
}

#[test]
fn a_thread_is_not_resumed_for_traffic_on_another_connection() {
    let (guest, scratch) = (suite("idle"), Scratch::default());
    let trace = scratch.path().join("trace").display().to_string();
    guest.command(&["--record", &trace]).run().exits(0).says("1 passed");
    // Each of the 100 threads starts once, and each of the 200 echoes takes two switches.
    let switches = scratch.read("trace").matches("{\"thread\":").count();
    assert!((500..600).contains(&switches), "{switches} switches");
    guest.command(&["--replay", &trace]).run().exits(0).says("1 passed");
    guest.command(&["--schedules=9"]).run().exits(0).says("1 passed");
}

#[test]
fn the_seed_alone_decides_the_order_of_threads() {
    let guest = suite("observed");
    let run = |options: &[&str], threads: u32| {
        let flags = ["--show-output", &format!("--test-threads={threads}")];
        timeless(&guest.command(options).args(flags).run().exits(0))
    };
    let first = run(&[], 1);
    assert!((2..12).all(|threads| run(&[], threads) == first));
    assert_eq!(run(&["--compiler=cranelift"], 2), first);
    let orders: BTreeSet<_> = (1..6).map(|seed| run(&[&format!("--seed={seed}")], 2)).collect();
    assert_eq!(orders.len(), 5);
}

#[test]
fn a_live_run_replays_with_its_order_of_threads() {
    let (guest, scratch) = (suite("observed"), Scratch::default());
    let run = |options: &[&str], trace: &str| {
        let trace = format!("{trace}={}", scratch.path().join("trace").display());
        guest.command(&[options, &[&trace]].concat()).arg("--show-output").run()
    };
    let recorded = timeless(&run(&["--live", "--seed=1"], "--record").exits(0).says("heard: "));
    assert_eq!(timeless(&run(&["--seed=2"], "--replay").exits(0)), recorded);

    let trace = scratch.read("trace");
    scratch.write("trace", trace.replacen("{\"thread\":1}", "{\"thread\":99}", 1));
    run(&[], "--replay").exits(101).says("the trace runs thread 99");
}

#[test]
fn a_panic_passes_through_the_monitor_and_through_a_recorded_boundary() {
    let (guest, scratch) = (suite("observed"), Scratch::default());
    let watched = guest
        .command(&["--trace=threads::checked", "--trace=threads::guarded"])
        .arg("caught")
        .run();
    let calls = [
        "test caught",
        "-> threads::guarded(n: 13)",
        "  -> threads::checked(n: 13)",
        "  <- threads::checked did not return",
        "<- threads::guarded = None",
        "-> threads::guarded(n: 7)",
        "  -> threads::checked(n: 7)",
        "  <- threads::checked = 7",
        "<- threads::guarded = Some(7)",
    ];
    assert_eq!(watched.exits(0).stderr.lines().collect::<Vec<_>>(), calls);

    let trace = scratch.path().join("trace").display().to_string();
    let options = ["--record", &trace, "--boundary=threads::checked"];
    guest.command(&options).arg("caught").run().exits(0);
    guest.command(&["--replay", &trace]).arg("caught").run().exits(0).says("1 passed");
}

#[test]
fn coverage_leaves_out_what_only_unwinding_reaches() {
    let (guest, scratch) = (suite("observed"), Scratch::default());
    let lcov = format!("--lcov={}", scratch.path().join("lcov").display());
    guest.command(&[&lcov]).arg("greeted").run().exits(0);
    let source = std::fs::read_to_string(guest.package.join("src/lib.rs")).unwrap();
    let line_of = |text| 1 + source.lines().position(|line| line.contains(text)).unwrap();
    let report = scratch.read("lcov");
    let library = report.split("SF:").find(|file| file.lines().next().unwrap().ends_with("lib.rs"));
    let counts: Vec<(usize, bool)> = (library.unwrap().lines())
        .filter_map(|line| line.strip_prefix("DA:")?.split_once(','))
        .map(|(line, count)| (line.parse().unwrap(), count != "0"))
        .collect();
    let entered = line_of("fn greeting")..line_of("fn arrivals");
    let (ran, others): (Vec<_>, Vec<_>) =
        counts.iter().partition(|(line, _)| entered.contains(line));
    assert!(ran.len() >= 6 && ran.iter().all(|&&(_, is_hit)| is_hit), "{report}");
    assert!(others.contains(&&(line_of("fn arrivals"), false)), "{report}");
}

#[test]
fn exploring_follows_panics_and_is_not_exhausted_with_threads() {
    let mut command = molerun_tests::molerun();
    command.current_dir(molerun_tests::repository("tests/guests/threads"));
    let functions =
        ["checked", "guarded", "doubled_elsewhere"].map(|name| format!("--fn=threads::{name}"));
    let mut args = vec!["--no-save"];
    args.extend(functions.iter().map(String::as_str));
    let all = explorations(command, &args, 101);
    let of = |name: &str| all.iter().find(|one| one["name"] == format!("threads::{name}")).unwrap();
    assert_eq!(failures(of("checked"))[0]["inputs"]["n"], 13);
    assert_eq!((cases(of("guarded")).len(), failures(of("guarded")).len()), (2, 0));
    assert_eq!(of("checked")["exhausted"], true);
    assert_eq!(of("doubled_elsewhere")["exhausted"], false);
}
