//! What depends on the guest's compiler, and what is said of one that molerun does not know.

use molerun_host::tooling::testing::{Discovery, Suite};
use molerun_host::{ErrorKind, Instance, Loader, Module, Settings, UnknownImports};
use molerun_tests::{Build, Guest, Run, Scratch, check_verdicts, target};

fn suite(name: &str) -> Guest {
    Guest::tests("libtest", name, Build::Molerun)
}

/// A copy of a module as a later compiler might have built it, with one word changed throughout.
fn from_the_future(guest: &Guest, word: &str, changed: &str) -> Scratch {
    let mut wasm = std::fs::read(&guest.module).unwrap();
    let version = molerun_values::producer_version(&wasm, "rustc").unwrap().to_owned();
    let later = format!("{:1$}", "7.0.1", version.len());
    for (old, new) in [(word, changed), (&version, &later)] {
        let is_there = |&at: &usize| wasm[at..].starts_with(old.as_bytes());
        let places: Vec<_> = (0..wasm.len()).filter(is_there).collect();
        assert!(!places.is_empty(), "the module lacks {old:?}");
        places.into_iter().for_each(|at| wasm[at..at + old.len()].copy_from_slice(new.as_bytes()));
    }
    let scratch = Scratch::default();
    scratch.write("future.wasm", wasm);
    scratch
}

const NOT_UNDERSTOOD: &str = "molerun does not understand rustc 7.0.1, which built this module";

#[test]
fn a_test_runs_on_a_thread_of_its_name() {
    check_verdicts(&suite("threads"), &[]);
}

#[test]
fn an_unknown_libtest_is_blamed_on_the_compiler() {
    // On Linux a panic unwinds, so libtest can judge a `#[should_panic]` test itself.
    let scratch = from_the_future(&suite("future"), "test_main", "test_boot");
    let ran = scratch.molerun().args(["future.wasm", "--skip=explored"]).run();
    ran.exits(0).says("test panics - should panic ... ok").says("2 passed");
    exploring_finds_no_case(&scratch);

    let on_wasi = Guest::tests("libtest", "future", Build::Wasi);
    let scratch = from_the_future(&on_wasi, "test_main", "test_boot");
    (scratch.molerun().arg("future.wasm").run().exits(101))
        .says("test a_mole_takes ... ok")
        .says("test panics - should panic ... FAILED")
        .says(&format!("{NOT_UNDERSTOOD}: it starts libtest in an unknown way"))
        .never_says("strip")
        .never_says("LTO");
    exploring_finds_no_case(&scratch);
}

#[test]
fn an_unknown_sysroot_is_blamed_on_the_compiler() {
    let scratch = from_the_future(&suite("future"), "library", "stdlibs");
    (scratch.molerun().arg("future.wasm").run().exits(101))
        .says("test a_mole_takes ... FAILED")
        .says(&format!("{NOT_UNDERSTOOD}: its standard library cannot be told from your code"))
        .never_says("optimised")
        .never_says("--release");
    exploring_finds_no_case(&scratch);
}

#[test]
fn an_unknown_way_to_panic_is_blamed_on_the_compiler() {
    let scratch = from_the_future(&suite("future"), "rust_panic", "rust_throw");
    let ran = scratch.molerun().args(["future.wasm", "panics"]).run();
    ran.exits(101).says(NOT_UNDERSTOOD).never_says("only a panic satisfies");
}

fn exploring_finds_no_case(scratch: &Scratch) {
    let ran = scratch.molerun().args(["explore", "future.wasm", "--format=json"]).run();
    let ran = ran.exits(101).says(NOT_UNDERSTOOD);
    let [found] = &ran.json_lines()[..] else { panic!("{ran:?}") };
    assert!(crate::explore::cases(found).is_empty() && found["exhausted"] == false, "{found}");
    assert!(!scratch.path().join("molerun-cases/future.json").exists());
}

#[test]
fn a_refused_mole_is_no_case() {
    let guest = Guest::tests("libtest", "future", Build::Cargo(&["--release"]));
    let scratch = Scratch::default();
    (scratch
        .molerun()
        .args(["explore", "--no-save", "--test=explored"])
        .arg(&guest.module)
        .run()
        .exits(101))
    .says("the module is optimised")
    .says("0 cases, 0 failing");
}

#[test]
fn a_list_is_never_taken_from_a_run_with_other_options() {
    let loader = Loader::new().cache_dir(Some(target("molerun-cache"))).moleable(["env.ready"]);
    let module: Module = loader.load(suite("constructor").module).unwrap();
    let names = |settings, prepare: &dyn Fn(&mut Instance) -> _| {
        let found = Suite::discover(&Discovery { settings, prepare, ..Discovery::new(&module) })
            .map_err(|error| error.kind())?;
        Ok(found.unwrap().tests.into_iter().map(|test| test.name).collect::<Vec<_>>())
    };
    let listed = Ok(vec!["is_listed".to_owned()]);
    let mole = |instance: &mut Instance| instance.mole("env.ready", |_, ()| Ok(1)).map(drop);
    assert_eq!(names(Settings::new(), &mole), listed);
    assert_eq!(
        names(Settings::new().unknown_imports(UnknownImports::Default), &|_| Ok(())),
        listed
    );
    assert_eq!(names(Settings::new(), &|_| Ok(())), Err(ErrorKind::Trap));
}

/// The LCOV file of a library's own tests, which `genhtml` has accepted.
fn lcov_of(package: &str, library: &str) -> String {
    let scratch = crate::init::package_named(package);
    scratch.write("src/lib.rs", library);
    scratch.molerun().args(["test", "--lib", "--lcov=out.info"]).run().exits(0).says("1 passed");
    let mut genhtml = std::process::Command::new("genhtml");
    genhtml.args(["--branch-coverage", "--output-directory=html", "out.info"]);
    if cfg!(unix) {
        genhtml.current_dir(scratch.path()).run().exits(0);
    }
    scratch.read("out.info")
}

#[test]
fn what_a_macro_of_std_writes_is_not_the_users_file() {
    let lcov = lcov_of(
        "locals",
        "thread_local!(static A: String = String::new());
        thread_local!(static B: u8 = const { 1 });
        pub fn sum() -> usize { A.with(String::len) + B.with(|&b| usize::from(b)) }
        #[cfg(test)] mod tests { #[test] fn it() { assert_eq!(super::sum(), 1) } }",
    );
    let files: Vec<_> = lcov.lines().filter(|line| line.starts_with("SF:")).collect();
    assert!(matches!(files[..], [only] if only.ends_with("lib.rs")), "{lcov}");
    assert!(lcov.contains("DA:3,1\n"), "{lcov}");
}

/// Only `genhtml` 2 checks this, so the counts are checked here too.
#[test]
fn a_line_that_ran_has_a_branch_that_was_taken() {
    let lcov = lcov_of(
        "bypassed",
        "pub fn f(o: Option<u8>) -> u8 { o.map_or(0, |n| if n > 3 { 1 } else { 2 }) }
        #[cfg(test)] mod tests { #[test] fn it() { assert_eq!(super::f(None), 0) } }",
    );
    let branches = lcov.lines().filter_map(|line| line.strip_prefix("BRDA:1,")?.rsplit(',').next());
    assert_eq!(branches.collect::<Vec<_>>(), ["1", "-", "-"], "{lcov}");
    assert!(lcov.contains("BRF:3\nBRH:1\nDA:1,1\n"), "{lcov}");
}
