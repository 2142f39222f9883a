//! Saved cases: each runs in the binary that it was found in, and none is lost unnoticed.

mod exploring_again;
mod secrets;

use molerun_explorer::cases::CaseFile;
use molerun_tests::{Run, Scratch, repository};

use crate::explore::{explorations, failures};

const TRAPS_AT_5: &str = "(param i32) (if (i32.eq (local.get 0) (i32.const 5)) (then unreachable))";

/// A package with the SDK, and more of its manifest.
pub fn package(name: &str, more: &str) -> Scratch {
    let scratch = Scratch::default();
    let sdk = repository("guest-sdk").to_string_lossy().replace('\\', "/");
    scratch.write(
        "Cargo.toml",
        format!("[package]\nname = '{name}'\nedition = '2024'\n[dev-dependencies.moles]\npath = '{sdk}'\n{more}"),
    );
    scratch
}

#[test]
fn targets_of_one_name_keep_their_own_cases() {
    let scratch = package("twin", "");
    let targets = [
        ("src/lib.rs", "--lib", 7),
        ("src/main.rs", "--bins", 8),
        ("tests/twin.rs", "--test=twin", 9),
    ];
    for (file, _, bad) in targets {
        let test = format!(
            "#[cfg(test)] #[moles::explore] fn same(x{bad}: u8) {{ assert!(x{bad} != {bad}) }}"
        );
        scratch.write(file, format!("pub fn main() {{}}\n{test}"));
    }
    assert_eq!(explorations(scratch.molerun(), &[], 101).len(), 3);
    for (_, target, bad) in targets {
        let ran = scratch.molerun().args(["test", target]).run().exits(101);
        ran.says("1 passed; 1 failed").says(&format!("input x{bad} = {bad}"));
    }

    std::fs::rename(scratch.path().join("tests/twin.rs"), scratch.path().join("tests/moved.rs"))
        .unwrap();
    let plain = scratch.molerun().args(["cargo", "test", "--test=moved"]).run();
    plain.exits(101).says("input x9 = 9");
    let ran = scratch.molerun().args(["test", "--lib", "case_1"]).run().exits(101);
    ran.says("test result: ok")
        .says("the cases of `same` are for a target `twin` at tests/twin.rs, which is gone");
}

#[test]
fn cases_of_version_1_tell_a_binary_from_its_library() {
    let scratch = package("older", "");
    for file in ["src/lib.rs", "src/main.rs"] {
        scratch.write(
            file,
            "pub fn main() {}\n#[cfg(test)] #[moles::explore] fn same(x: u8) { assert!(x != 7) }",
        );
    }
    scratch.write(
        "molerun-cases/older.json",
        r#"{"version": 1, "explorations": {"same": {"setup": {"kind": "test", "seed": 0, "in_binary": true},
            "cases": [{"inputs": {"x": 7}, "outcome": "fail"}]}}}"#,
    );
    scratch
        .molerun()
        .args(["test", "--lib"])
        .run()
        .exits(0)
        .says("test same ... ok")
        .says("no saved case");
    scratch.molerun().args(["test", "--bins"]).run().exits(101).says("input x = 7");
    explorations(scratch.molerun(), &["--", "--lib"], 101);
    scratch.molerun().args(["test", "--bins"]).run().exits(101).says("0 passed; 1 failed");
}

#[test]
fn a_test_without_a_harness_runs_its_cases_too() {
    let scratch = package("bare", "[[test]]\nname = 'plain'\nharness = false");
    scratch.write("src/lib.rs", "");
    scratch.write(
        "tests/plain.rs",
        "fn main() { assert!(moles::choose::<u8>(\"x\") != 7); if std::env::args().len() > 1 { std::process::exit(1) } }",
    );
    let test = |more: &[&str]| scratch.molerun().args(["test", "--test=plain"]).args(more).run();
    test(&[]).exits(0);
    test(&["--", "exit"]).exits(101);
    explorations(scratch.molerun(), &[], 101);
    test(&[]).exits(101).says("input x = 7");
}

#[test]
fn version_2_of_the_cases_opens() {
    let (fixtures, mut command) = (repository("tests/fixtures"), molerun_tests::molerun());
    let ran = command.arg("--cases").args([&fixtures, &fixtures.join("cases-v2.wat")]).run();
    ran.exits(101)
        .says("cases-v2::case_1 ... FAILED")
        .says("exited with code 3")
        .says("f::case_1 ... FAILED")
        .says("1 passed; 2 failed");
}

#[test]
fn version_3_of_the_cases_opens() {
    let (fixtures, mut command) = (repository("tests/fixtures"), molerun_tests::molerun());
    let ran = command.arg("--cases").args([&fixtures, &fixtures.join("cases-v3.wat")]).run();
    ran.exits(101).says("f::case_1 ... ok").says("f::case_2 ... FAILED").says("2 passed; 1 failed");
}

#[test]
fn cases_that_were_saved_on_wasi_replay_on_linux_or_name_their_platform() {
    const FIX: &str = "set `platform = \"wasi\"` in molerun.toml";
    let scratch = package("moved", "");
    scratch.write("src/lib.rs", include_str!("../fixtures/cases-v3-wasi.rs"));
    scratch.write("molerun-cases/moved.json", include_str!("../fixtures/cases-v3-wasi.json"));
    let test = |filter: &str| scratch.molerun().args(["test", "--lib", filter]).run();
    test("case_").exits(101).says("7 passed; 3 failed");
    test("fails_everywhere").exits(101).says("input n = 7").never_says(FIX);
    test("exists_on_wasi").exits(101).says("the module has no test `exists_on_wasi`").says(FIX);
    test("system").exits(101).says("it observed `result = true`").says(FIX);
    (test("fails_on_wasi").exits(0))
        .says("a saved failure of `fails_on_wasi` now passes")
        .says(FIX);

    // Exploring again records the platform, so the advice ends.
    let explore = ["explore", "--test=fails_on_wasi", "--fn=moved::*e*s*", "--max-runs=60"];
    let explored = scratch.molerun().args(explore).run().exits(0).never_says("moles_explore_");
    explored.says("no longer fails with the saved inputs [n = 8]").says(FIX);
    assert!(scratch.read("molerun-cases/moved.json").contains(r#""platform": "linux""#));
    test("fails_on_wasi").exits(0).never_says(FIX);

    // A binary that has no test at all on Linux still has its cases.
    scratch.write("src/lib.rs", "#![cfg(target_os = \"wasi\")]");
    test("exists_on_wasi").exits(101).says("0 passed; 1 failed").says(FIX);
}

#[test]
fn version_5_of_the_cases_opens_and_tells_of_another_platform() {
    let (fixtures, mut command) = (repository("tests/fixtures"), molerun_tests::molerun());
    let ran = command.arg("--cases").args([&fixtures, &fixtures.join("cases-v5.wat")]).run();
    ran.exits(101)
        .says("3 passed; 1 failed")
        .says("the cases were found on the platform `linux`, and this build is for `wasi`");
}

#[test]
fn each_version_is_written_back_whole_as_the_newest() {
    for name in ["v1", "v2", "v3", "v3-wasi", "v4", "v4-module", "v5"] {
        let original =
            std::fs::read(repository(&format!("tests/fixtures/cases-{name}.json"))).unwrap();
        let scratch = Scratch::default();
        CaseFile::update(&scratch.write("cases.json", &original), |_| ()).unwrap();
        let mut expected: serde_json::Value = serde_json::from_slice(&original).unwrap();
        expected["version"] = 5.into();
        assert_eq!(scratch.read("cases.json").parse::<serde_json::Value>().unwrap(), expected);
    }
}

#[test]
fn a_failure_of_an_older_version_can_be_accepted_and_nothing_else_changes() {
    for (name, failures) in
        [("cases-v1", "1 failure accepted"), ("cases-v2", "2 failures accepted")]
    {
        let (scratch, fixture) = (Scratch::default(), repository("tests/fixtures").join(name));
        let saved = std::fs::read_to_string(fixture.with_extension("json")).unwrap();
        scratch.write(&format!("{name}.json"), &saved);
        let accept =
            |args: &[&str]| scratch.molerun().args(["accept", "--cases=."]).args(args).run();
        accept(&["all"]).exits(0).says(failures);
        scratch
            .molerun()
            .arg("--cases=.")
            .arg(fixture.with_extension("wat"))
            .run()
            .exits(0)
            .says("3 passed");
        accept(&["--undo", "*"]).exits(0);
        let explorations = |text: &str| {
            serde_json::from_str::<serde_json::Value>(text).unwrap()["explorations"].take()
        };
        assert_eq!(explorations(&scratch.read(&format!("{name}.json"))), explorations(&saved));
    }
}

#[test]
fn an_export_and_a_programs_arguments_are_replayed_as_they_were_explored() {
    let scratch = Scratch::default();
    scratch.write(
        "m.wat",
        format!(r#"(module (func $f (param i32)) (func $g (export "f") {TRAPS_AT_5}))"#),
    );
    let replay = |module| scratch.molerun().args(["--cases=molerun-cases", module]).run();
    replay("m.wat").refuses("m.json has no cases");
    let ran = scratch.molerun().args(["explore", "m.wat"]).run().exits(101);
    ran.says("`molerun --cases molerun-cases m.wat` runs them");
    replay("m.wat").exits(101).says("1 passed; 1 failed");

    scratch.write("p.wat", std::fs::read(repository("tests/fixtures/cases-v2.wat")).unwrap());
    explorations(scratch.molerun(), &["p.wat", "--", "a", "b", "c"], 101);
    replay("p.wat").exits(101).says("exited with code 4");
}

#[test]
fn a_short_search_keeps_a_case_for_as_long_as_it_fails() {
    let scratch = Scratch::default();
    let module = format!(r#"(module (func (export "f") {TRAPS_AT_5}))"#);
    scratch.write("m.wat", &module);
    explorations(scratch.molerun(), &["m.wat"], 101);
    let short = explorations(scratch.molerun(), &["m.wat", "--max-runs=1"], 101);
    assert_eq!(failures(&short[0])[0]["inputs"]["argument0"], 5);
    scratch.write("m.wat", module.replace("unreachable", "nop"));
    explorations(scratch.molerun(), &["m.wat", "--max-runs=1"], 0);
    assert!(!scratch.read("molerun-cases/m.json").contains("fail"));
}
