//! Which machine code a test runs on changes nothing that it reports.

use std::time::Duration;

use molerun_host::tooling::prelude::*;
use molerun_host::tooling::testing::Report;
use molerun_host::{Compiler, Loader, Settings};
use molerun_tests::{Build, Guest, Run, Scratch, check_verdicts};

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
    for guest in suites().into_iter().chain([Guest::tests("runner", "wasi", Build::Wasi)]) {
        let [plain, inlined] = ["--compiler=winch", "--compiler=cranelift"]
            .map(|compiler| timeless(&guest.command(&[compiler]).run()));
        assert_eq!(frames(&plain), frames(&inlined));
        backtraces += plain.matches("stack backtrace:").count();
    }
    assert!(backtraces > 10, "{backtraces}");
}

#[test]
fn a_deep_recursion_has_one_verdict_and_never_aborts_molerun() {
    let guest = Guest::tests("libtest", "stack", Build::Molerun);
    for compiler in ["--compiler=winch", "--compiler=cranelift"] {
        check_verdicts(&guest, &[compiler]);
    }
}

#[test]
fn a_function_without_a_frame_recurses_equally_deep_on_each_tier() {
    // A module of the Linux platform, whose stack has room for 256 of the smallest frames.
    let text = r#"(module (memory 1) (func (export "molerun_linux_abi_1"))
        (global (export "__tls_base") i32 (i32.const 0))
        (global (export "__stack_pointer") (mut i32) (i32.const 4096))
        (func $nest (export "nest") (param i32) (result i32)
            (if (i32.eq (local.get 0) (i32.const 1)) (then (return (i32.const 1))))
            (i32.add (call $nest (i32.sub (local.get 0) (i32.const 1))) (i32.const 1))))"#;
    for compiler in [Compiler::Baseline, Compiler::Optimizing] {
        let module = Loader::new().cache_dir(None).compiler(compiler).load_bytes(text).unwrap();
        let mut instance = module.instance().unwrap();
        for _ in 0..2 {
            assert_eq!(instance.call::<_, i32>("nest", 256).unwrap(), 256);
        }
        let error = instance.call::<_, i32>("nest", 257).unwrap_err();
        assert!(error.message().contains("used up its stack of 4 KiB"), "{error:?}");
    }
}

#[tokio::test]
async fn an_endless_recursion_through_the_host_is_an_error_on_a_fiber_too() {
    let text = r#"(module (func $endless (export "endless") (call $endless)))"#;
    let module = Loader::new().cache_dir(None).load_bytes(text).unwrap();
    let mut instance = module.instance().unwrap();
    // The host then makes each call itself.
    instance.watch(&["endless"], &[], |_| ()).unwrap();
    let on_own_stack = instance.call::<(), ()>("endless", ());
    for ran in [on_own_stack, instance.call_async::<(), ()>("endless", ()).await] {
        let error = ran.unwrap_err();
        assert!(error.message().contains("stack overflow"), "{}", error.message());
    }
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
    assert!(report.result.is_ok(), "{report:?}");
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
    assert!(report.result.is_ok(), "{report:?}");
    let entries = std::fs::read_dir(scratch.path().join("cache")).unwrap();
    assert_eq!((runs, entries.count()), (1, 1));
}
