//! Which machine code a test runs on changes nothing that it reports.

use std::time::Duration;

use molerun_host::tooling::prelude::*;
use molerun_host::tooling::{Outcome, Report};
use molerun_host::{Loader, Settings};
use molerun_tests::{Build, Guest, Run, Scratch};

use crate::runner::timeless;

fn suites() -> [Guest; 3] {
    [
        Guest::tests("runner", "verdicts", Build::Molerun),
        Guest::tests("sdk", "semantics", Build::Molerun),
        Guest::tests("threads", "unwinding", Build::Molerun),
    ]
}

/// A test binary at one path, with a cache of its own.
struct Builds {
    guest: Guest,
    scratch: Scratch,
    wasm: Vec<u8>,
}

impl Builds {
    fn of(guest: Guest) -> Builds {
        let (wasm, scratch) = (std::fs::read(&guest.module).unwrap(), Scratch::default());
        Builds { guest: Guest { module: scratch.path().join("m.wasm"), ..guest }, scratch, wasm }
    }

    /// Runs a new build, and gives its report and the sizes of the code that was compiled for it.
    fn run(&mut self, args: &[&str]) -> (String, Vec<u64>) {
        let empty_custom_section = [0, 1, 0];
        self.wasm.extend(empty_custom_section);
        self.scratch.write("m.wasm", &self.wasm);
        let before = code_sizes(&self.scratch);
        let cache = format!("--cache-dir={}", self.scratch.path().join("cache").display());
        let ran = self.guest.command(&["--compiler=winch", &cache]).args(args).run();
        let mut sizes = code_sizes(&self.scratch);
        before.iter().for_each(|old| _ = sizes.remove(sizes.binary_search(old).unwrap()));
        (timeless(&ran), sizes)
    }
}

/// Of the entries of the cache that hold machine code, in order.
fn code_sizes(scratch: &Scratch) -> Vec<u64> {
    let entries = std::fs::read_dir(scratch.path().join("cache")).into_iter().flatten();
    let contents = entries.map(|entry| std::fs::read(entry.unwrap().path()).unwrap());
    let mut sizes: Vec<_> =
        contents.filter(|it| it.starts_with(b"\x7fELF")).map(|it| it.len() as u64).collect();
    sizes.sort();
    sizes
}

#[test]
fn a_new_build_compiles_what_has_run_and_the_rest_when_a_test_needs_it() {
    for guest in suites() {
        let expected = timeless(&guest.command(&["--compiler=winch"]).run());
        let passing = expected.lines().find_map(|line| line.strip_suffix(" ... ok")).unwrap();
        let mut builds = Builds::of(guest);
        let (_, first) = builds.run(&["--exact", passing.split(' ').nth(1).unwrap()]);
        assert_eq!(first.len(), 1);

        let (report, sizes) = builds.run(&[]);
        assert_eq!(report, expected);
        assert!(matches!(sizes[..], [trimmed, whole] if trimmed < whole), "{sizes:?}");

        let (report, later) = builds.run(&[]);
        assert_eq!(report, expected);
        assert!(matches!(later[..], [trimmed] if trimmed < sizes[1]), "{later:?}, {sizes:?}");
    }
}

#[test]
fn the_first_failure_of_a_test_needs_nothing_that_was_left_out() {
    for build in [Build::Wasi, Build::Molerun] {
        let mut builds = Builds::of(Guest::tests("runner", "fickle", build));
        assert!(builds.run(&["--env", "ANSWER=42"]).0.contains("1 passed"));
        let (report, sizes) = builds.run(&["--env", "ANSWER=41"]);
        assert!(report.contains("left: \"41\""), "{report}");
        assert_eq!(sizes.len(), 1);
    }
}

#[test]
fn a_run_that_is_seen_as_it_goes_is_never_started_again() {
    let guest = Guest::tests("sdk", "semantics", Build::Molerun);
    let expected = timeless(&guest.command(&[]).args(["--nocapture", "--test-threads=1"]).run());
    let passing = expected.lines().find_map(|line| line.strip_suffix(" ... ok")).unwrap();
    let mut builds = Builds::of(guest);
    builds.run(&["--exact", passing.split(' ').nth(1).unwrap()]);
    let (report, sizes) = builds.run(&["--nocapture", "--test-threads=1"]);
    assert_eq!((report, sizes.len()), (expected, 1));
}

#[test]
fn inlining_loses_no_mole_and_no_frame() {
    // The instruction that aborts may be one that the rewriter has added, which has no line.
    let frames = |report: &str| -> Vec<String> {
        let lines = |failure: &'_ str| {
            let is_exact = |line: &&str| !failure.contains("aborted") || !line.contains(" at ");
            failure.lines().filter(is_exact).map(str::to_owned).collect::<Vec<_>>()
        };
        report.split("\n---- ").flat_map(lines).collect()
    };
    let mut backtraces = 0;
    for guest in suites() {
        let [plain, inlined] = ["--compiler=winch", "--compiler=cranelift"]
            .map(|compiler| timeless(&guest.command(&[compiler]).run()));
        assert_eq!(frames(&plain), frames(&inlined));
        backtraces += plain.matches("stack backtrace:").count();
    }
    assert!(backtraces > 10, "{backtraces}");
}

/// A module that is too large to be optimised at once.
fn large_module(scratch: &Scratch, functions: &str) -> molerun_host::Module {
    let ballast = "(drop (i32.const 1))".repeat(100_000);
    let text =
        format!(r#"(module (import "env" "wait" (func $wait)) (func {ballast}) {functions})"#);
    let loader = Loader::new().cache_dir(Some(scratch.path().join("cache")));
    loader.restarting_tests(true).load_bytes(text).unwrap()
}

#[test]
fn a_long_run_starts_again_on_optimised_code() {
    let (scratch, mut runs) = (Scratch::default(), 0);
    let module = large_module(&scratch, r#"(func (export "spin") (loop (br 0)))"#);
    let report = Report::of(&module, Settings::new(), |instance| {
        runs += 1;
        if runs == 1 { instance.call::<(), ()>("spin", ()) } else { Ok(()) }
    });
    assert!(matches!(report.outcome, Outcome::Passed), "{report:?}");
    assert_eq!((runs, code_sizes(&scratch).len()), (2, 2));
}

#[test]
fn time_without_the_processor_optimises_nothing() {
    let (scratch, mut runs) = (Scratch::default(), 0);
    let calls = "(loop (call $wait))".repeat(12);
    let module = large_module(&scratch, &format!(r#"(func (export "idle") {calls})"#));
    let report = Report::of(&module, Settings::new(), |instance| {
        runs += 1;
        instance.mole("env.wait", |_, ()| {
            std::thread::sleep(Duration::from_millis(25));
            Ok(())
        })?;
        instance.call::<(), ()>("idle", ())
    });
    assert!(matches!(report.outcome, Outcome::Passed), "{report:?}");
    let entries = std::fs::read_dir(scratch.path().join("cache")).unwrap();
    assert_eq!((runs, entries.count()), (1, 1));
}
