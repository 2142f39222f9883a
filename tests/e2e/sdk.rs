//! The SDK's tests run as guests. This checks their verdicts, in each way of building them.

use molerun_host::tooling::modules::{Catalog, layout_of};
use molerun_tests::{Build, Guest, Run, Scratch, cargo, check_verdicts, molerun, repository};
use molerun_values::{Convention, DebugInfo};

use crate::explore::sample;

const SUITES: [&str; 9] = [
    "targets",
    "semantics",
    "fakes",
    "expectations",
    "refusals",
    "stubs",
    "shootout",
    "streams",
    "test",
];

#[test]
fn built_by_molerun_test() {
    for suite in SUITES {
        check_verdicts(&Guest::tests("sdk", suite, Build::Molerun), &[]);
    }
}

#[test]
fn the_shapes_of_real_code() {
    for suite in ["never", "arguments", "futures", "unwinding"] {
        check_verdicts(&Guest::tests("shapes", suite, Build::Molerun), &[]);
    }
}

/// WASI's std is prebuilt and optimised, and a panic there ends the test without unwinding.
#[test]
fn what_differs_on_wasi() {
    for (package, suite) in [("sdk", "targets"), ("shapes", "never"), ("shapes", "wasi")] {
        check_verdicts(&Guest::tests(package, suite, Build::Wasi), &[]);
    }
    let ran = Guest::tests("shapes", "never", Build::Wasi).command(&[]).arg("in_a_task").run();
    ran.exits(101).says("unexpected call").never_says("should_panic").never_says("never called");
}

#[test]
fn async_tests_are_explored_with_an_executor_and_without() {
    let module = Guest::tests("shapes", "futures", Build::Molerun).module;
    let ran = molerun().args(["explore", "--no-save"]).arg(module).run();
    ran.exits(0).says("2 explorations: 2 cases, 0 failing; 0 skipped");
}

#[test]
fn moles_hold_across_threads_under_any_schedule() {
    let guest = Guest::tests("shapes", "threads", Build::Molerun);
    for seed in 0..8 {
        check_verdicts(&guest, &[&format!("--seed={seed}")]);
    }
    guest.command(&["--schedules=100"]).arg("no_schedule").run().exits(0).says("1 passed");
}

#[test]
fn the_hosts_records_are_limited() {
    check_verdicts(&Guest::tests("sdk", "records", Build::Molerun), &["--max-memory=16M"]);
}

/// The words of a request are its flags at offset 12, and an async mole's `start` at offset 36.
#[test]
fn a_request_of_a_mismatched_sdk_is_refused() {
    let scratch = Scratch::default();
    let (async_without_deferral, unknown_flag) = ((36, 1), (12, 1 << 10));
    for (offset, word) in [async_without_deferral, unknown_flag] {
        let module = format!(
            r#"(module (import "moles_abi_v1" "attach" (func $attach (param i32) (result i32)))
                (memory (export "memory") 1)
                (func (export "_start")
                    (i32.store (i32.const {offset}) (i32.const {word}))
                    (drop (call $attach (i32.const 0)))))"#
        );
        let ran = scratch.molerun().arg(scratch.write("m.wat", module)).run();
        ran.exits(101).says("a `moles` SDK that does not go with this molerun").says("update both");
    }
}

/// For WASI, with legacy symbols and with `#[inline(always)]` honoured.
#[test]
fn built_by_plain_cargo() {
    for suite in SUITES.into_iter().filter(|&suite| suite != "targets") {
        check_verdicts(&Guest::tests("sdk", suite, Build::Cargo(&[])), &[]);
    }
    let ran = Guest::tests("sdk", "targets", Build::Cargo(&[])).command(&[]).run();
    ran.says("failures:\n    std_functions\n\n")
        .says("it exists only as copies inlined into its callers");
}

/// Whether the optimiser has left std's `SystemTime::elapsed` its call of `now`.
fn elapsed_calls_now(guest: &Guest) -> bool {
    let wasm = std::fs::read(&guest.module).unwrap().into();
    let catalog = Catalog::describe(&wasm).unwrap();
    let id = |name| catalog.named(&format!("std::time::SystemTime::{name}")).unwrap();
    catalog.symbols.callees(&wasm, id("elapsed")).contains(&id("now"))
}

#[test]
fn on_wasi_pitfalls_work_or_name_the_inlined_copy() {
    let guest = Guest::tests("pitfalls", "lib", Build::Wasi);
    let (ran, is_called) =
        (guest.command(&[]).run().never_says("assertion"), elapsed_calls_now(&guest));
    if is_called {
        ran.exits(0).says("8 passed");
    } else {
        (ran.exits(101).says("7 passed; 1 failed"))
            .says("a copy of it is inlined into `std::time::SystemTime::elapsed`");
    }
    (Guest::tests("pitfalls", "lib", Build::Cargo(&[])).command(&[]).run().exits(101))
        .says(if is_called { "7 passed; 1 failed" } else { "6 passed; 2 failed" })
        .says("a copy of it is inlined into `legacy::call_each`. Build with `molerun test`")
        .never_says("assertion");
}

#[test]
fn every_pitfall_works() {
    Guest::tests("pitfalls", "lib", Build::Molerun).command(&[]).run().exits(0).says("8 passed");
}

#[test]
fn unfit_builds_are_refused_with_the_fix() {
    for (arguments, cause) in [
        (&["--release"][..], "the module is optimised"),
        (
            &["--config=profile.test.package.legacy.opt-level=1"],
            "the module is optimised (see `legacy::",
        ),
        (&["--config=profile.test.package.legacy.debug=false"], "lacks debug information (see `"),
        (&["--config=profile.test.package.pitfalls.strip='debuginfo'"], "lacks debug information"),
        (&["--config=profile.test.package.pitfalls.strip=true"], "is stripped"),
    ] {
        let mut ran =
            Guest::tests("pitfalls", "lib", Build::Cargo(arguments)).command(&[]).run().exits(101);
        // The example may be any function of its crate, a trait's method too.
        ran.stdout = ran.stdout.replace("(see `<", "(see `");
        ran.says("0 passed; 8 failed")
            .says(cause)
            .says("Run `molerun test` without --release")
            .never_says("assertion");
    }
}

#[test]
fn molerun_test_overrides_a_profile_that_would_break_moles() {
    let mut command = molerun();
    command.args(["test", "--lib", "--config=profile.test.package.legacy.opt-level=3"]);
    command.current_dir(repository("tests/guests/pitfalls")).run().exits(0).says("8 passed");
}

#[test]
fn natively_a_mole_says_where_to_run_it() {
    let mut command = cargo();
    command.args(["test", "--test", "y2k", "midnight"]).current_dir(repository("samples/y2k"));
    command.run().exits(101).says("run `molerun test`");
}

#[test]
fn the_examples_in_its_documentation_run() {
    let mut command = molerun();
    command.args(["test", "--doc", "--package=moles"]);
    let ran = command.current_dir(repository("guest-sdk")).run().exits(0);
    ran.says(" ... ok").never_says("... ignored").never_says("ok. 0 passed");
}

/// The calling convention is worked out from the types, so check it on thousands of real functions.
#[test]
fn every_function_with_types_has_a_layout() {
    let (mut checked, mut wrong) = (0, Vec::new());
    for suite in SUITES {
        let wasm = std::fs::read(Guest::tests("sdk", suite, Build::Molerun).module).unwrap().into();
        let (catalog, debug) = (Catalog::describe(&wasm).unwrap(), DebugInfo::new(&wasm));
        let sources = catalog.sources.as_ref().unwrap();
        for id in catalog.symbols.ids() {
            let Some((source, source_fn)) = sources.function(id).zip(sources.source_fn(id)) else {
                continue;
            };
            let mentions = |words: &[&str]| words.iter().any(|word| source_fn.name.contains(word));
            // Closures take their arguments in a tuple that DWARF hides, and unions have no layout.
            let is_exempt = source_fn.own_name().starts_with("{closure")
                || mentions(&["ops::function::Fn", "MaybeUninit"]);
            if source.has_types && source.is_rust && !source.is_shim && !is_exempt {
                checked += 1;
                let may_be_c = mentions(&["abi::red", "abi::mirror", "c_shim"]);
                // The sysroot is optimised, so some of its functions have lost parameters.
                if layout_of(&catalog, &debug, id)
                    .map_or(!source.is_prebuilt, |(_, found)| found == Convention::C && !may_be_c)
                {
                    wrong.push(source_fn.name.to_string());
                }
            }
        }
    }
    assert!(checked > 5_000 && wrong.is_empty(), "of {checked}: {wrong:#?}");
}

#[test]
fn an_async_test_is_explored_and_its_emitted_cases_run_it() {
    let scratch = sample("y2k", &[]);
    let test = r#"#[moles::explore] async fn waits(n: u8) -> Result<(), u8> {
        if std::future::ready(n).await == 77 { Err(n) } else { Ok(()) }
    }"#;
    scratch.write("tests/waits.rs", test);
    let explore = ["explore", "--test=waits", "--no-save", "--emit=tests/waits/cases.rs"];
    scratch.write("tests/waits/cases.rs", "");
    scratch.molerun().args(explore).run().exits(101).says("77");
    scratch.write("tests/waits.rs", format!("{test} include!(\"waits/cases.rs\");"));
    let ran = scratch.molerun().args(["test", "--test=waits", "waits_case"]).run();
    ran.exits(101).says("1 passed; 1 failed");
}
