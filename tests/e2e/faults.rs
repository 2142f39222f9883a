//! Faults of the disk and the network, scripted and chosen.

use std::collections::BTreeSet;

use molerun_tests::{Build, Guest, Run, Scratch, check_verdicts};

use crate::explore::{cases, explorations};

#[test]
fn files_fail_as_scripted_on_both_platforms() {
    for build in [Build::Wasi, Build::Molerun] {
        check_verdicts(&Guest::tests("faults", "files", build), &[]);
    }
}

#[test]
fn connections_fail_as_scripted() {
    check_verdicts(&Guest::tests("faults", "network", Build::Molerun), &[]);
}

#[test]
fn a_run_with_faults_replays() {
    let (guest, scratch) = (Guest::tests("faults", "files", Build::Molerun), Scratch::default());
    let trace = scratch.path().join("trace").display().to_string();
    for mode in ["--record", "--replay"] {
        guest.command(&[mode, &trace]).arg("short_counts").run().exits(0).says("1 passed");
    }
}

#[test]
fn the_explorer_gives_each_error_path_a_case() {
    let guest = Guest::tests("faults", "files", Build::Molerun);
    let args = ["--no-save", guest.module.to_str().unwrap()];
    let found = &explorations(molerun_tests::molerun(), &args, 0)[0];
    let outcome = |case: &serde_json::Value| case["observed"].to_string();
    let outcomes: BTreeSet<_> = cases(found).iter().map(outcome).collect();
    assert_eq!(outcomes.len(), 6, "{found}");
    let full = cases(found).iter().find(|case| outcome(case).contains("full")).unwrap();
    assert_eq!(full["inputs"]["write 1 of files(a)"], "NoSpace");
    assert_eq!(found["exhausted"], true);
}
