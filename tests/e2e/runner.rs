//! Verdicts, reports and libtest's flags.

use molerun_tests::{Build, Guest, Ran, Run, check_verdicts};

fn flags(args: &[&str]) -> Ran {
    Guest::tests("runner", "flags", Build::Molerun).command(&[]).args(args).run()
}

/// Without the last line's time.
pub fn timeless(ran: &Ran) -> String {
    ran.stdout.split("finished in").next().unwrap().to_owned()
}

#[test]
fn verdicts_are_right_in_every_build() {
    for build in [Build::Molerun, Build::Cargo(&[])] {
        for compiler in ["winch", "cranelift"] {
            check_verdicts(&Guest::tests("runner", "verdicts", build), &["--compiler", compiler]);
        }
    }
}

#[test]
fn each_limit_fails_one_test() {
    let guest = Guest::tests("runner", "limits", Build::Molerun);
    check_verdicts(
        &guest,
        &["--timeout=2", "--max-memory=32M", "--max-output=64K", "--max-files=1M"],
    );
    guest
        .command(&["--fuel=1000000"])
        .arg("endless_loop")
        .run()
        .exits(101)
        .says("ran out of fuel after 1000000 units");
}

#[test]
fn other_output_does_not_hide_the_list_of_tests() {
    check_verdicts(&Guest::tests("runner", "noisy", Build::Molerun), &[]);
}

#[test]
fn a_shuffled_run_prints_the_seed_that_repeats_it() {
    let first = timeless(&flags(&["--shuffle"]).exits(101));
    let seed =
        first.split(['(', ')']).find_map(|part| part.strip_prefix("shuffle seed: ")).unwrap();
    assert_eq!(timeless(&flags(&["--shuffle-seed", seed]).exits(101)), first);
}

#[test]
fn a_stripped_module_never_passes_what_it_cannot_run() {
    let guest = Guest::tests(
        "runner",
        "flags",
        Build::Cargo(&["--config=profile.test.package.runner.strip=true"]),
    );
    (guest.command(&[]).run().exits(101))
        .says("test b::panics - should panic ... FAILED")
        .says("not run: libtest skips #[should_panic]")
        .says("2 passed; 2 failed; 1 ignored");
}

#[test]
fn an_optimised_module_gives_the_same_verdicts() {
    let guest = Guest::tests("runner", "flags", Build::Cargo(&["--release"]));
    guest
        .command(&[])
        .run()
        .exits(101)
        .says("test b::panics - should panic ... ok")
        .says("3 passed; 1 failed; 1 ignored");
}

#[test]
fn no_mole_reaches_from_one_trial_into_another() {
    let ran = Guest::tests("trials", "mimic", Build::Molerun).command(&["--format=json"]).run();
    let events = ran.exits(101).json_lines();
    for (name, verdict, texts) in [
        ("[moled] with_a_mole", "ok", &[][..]),
        ("with_a_mole", "ok", &[]),
        ("needs_the_mole_of_another", "failed", &["left: 121", "stack backtrace:", "0: mimic::"]),
        ("misses_an_expected_call", "failed", &["expected 1 call, got 0"]),
    ] {
        let result = events.iter().rfind(|event| event["name"] == name).unwrap();
        let report = result["stdout"].as_str().unwrap_or_default();
        assert_eq!(result["event"], verdict, "{result}");
        assert!(texts.iter().all(|text| report.contains(text)), "{result}");
    }
}
