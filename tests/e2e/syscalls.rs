//! The system calls of the Linux platform, against Linux itself and the `libc` crate.

use std::collections::BTreeSet;
use std::process::Command;

use molerun_tests::{Build, Guest, Run, Scratch, check_verdicts, molerun, repository, target};

/// Runs a test target of `tests/guests/syscalls`, checks that all its tests pass, and returns their
/// names.
fn passing(command: &mut Command, name: &str) -> BTreeSet<String> {
    command.args(["--locked", "--test", name]).current_dir(repository("tests/guests/syscalls"));
    let ran = command.run().exits(0).says(" 0 ignored;");
    let lines = ran.stdout.lines();
    let names = lines.filter_map(|line| line.strip_prefix("test ")?.strip_suffix(" ... ok"));
    let names: BTreeSet<_> = names.map(String::from).collect();
    assert!(!names.is_empty(), "{ran:?}");
    names
}

fn under_molerun() -> Command {
    let mut command = molerun();
    command.arg("test");
    command
}

#[test]
fn the_suite_passes_under_molerun_as_it_does_on_linux() {
    let ours = passing(&mut under_molerun(), "calls");
    if cfg!(target_os = "linux") {
        assert_eq!(ours, passing(molerun_tests::cargo().arg("test"), "calls"));
    }
}

#[test]
fn layouts_and_numbers_are_those_of_the_libc_crate() {
    assert!(passing(&mut under_molerun(), "tables").contains("layouts::stat"));
}

#[test]
fn the_libc_crate_may_have_wide_times_too() {
    for name in ["tables", "calls"] {
        let mut command = under_molerun();
        command.env("RUSTFLAGS", "--cfg=libc_unstable_musl_v1_2");
        passing(command.env("CARGO_TARGET_DIR", target("guest-wide-time")), name);
    }
}

#[test]
fn what_is_missing_fails_by_name() {
    check_verdicts(&Guest::tests("syscalls", "only_molerun", Build::Molerun), &[]);
}

#[test]
fn a_replay_prints_only_what_reached_the_standard_streams() {
    let (guest, scratch) = (Guest::linux_program("syscalls", "redirect"), Scratch::default());
    let trace = scratch.path().join("trace").display().to_string();
    for option in ["--record", "--replay"] {
        let ran = guest.command(&[option, &trace]).run().exits(0);
        assert_eq!(ran.stdout, "through a copy\nrestored\n", "{option}");
    }
}

#[test]
fn every_call_of_the_suite_can_be_replayed() {
    let (guest, scratch) = (Guest::tests("syscalls", "calls", Build::Molerun), Scratch::default());
    let trace = scratch.path().join("trace").display().to_string();
    for option in ["--record", "--replay"] {
        // These two move megabytes, which a trace would hold in hexadecimal.
        let skipped = ["--skip", "more_than_the_buffers", "--skip", "time_outs_end"];
        guest.command(&[option, &trace]).args(skipped).run().exits(0).says(" 2 filtered out");
    }
}
