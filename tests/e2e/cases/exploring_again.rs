//! Exploring again never weakens the saved cases.

use molerun_tests::{Ran, Run, Scratch};
use serde_json::{Value, json};

use super::package;
use crate::explore::STEADY;
use crate::init::package_named;

fn library(name: &str, source: &str) -> Scratch {
    let scratch = package_named(name);
    scratch.write("src/lib.rs", source);
    scratch
}

fn edit(scratch: &Scratch, file: &str, old: &str, new: &str) {
    let text = scratch.read(file);
    assert!(text.contains(old), "{old} is not in {text}");
    scratch.write(file, text.replace(old, new));
}

fn explore(scratch: &Scratch, args: &[&str]) -> Ran {
    scratch.molerun().args(["explore", "--max-runs=60"]).args(STEADY).args(args).run()
}

fn test(scratch: &Scratch) -> Ran {
    scratch.molerun().args(["test", "--lib"]).run()
}

fn replay(scratch: &Scratch) -> Ran {
    scratch.molerun().args(["--cases=molerun-cases", "m.wat"]).run()
}

fn saved(scratch: &Scratch, name: &str) -> Value {
    serde_json::from_str(&scratch.read(&format!("molerun-cases/{name}.json"))).unwrap()
}

/// A module that exports `f`, which takes and returns an `i32`.
fn module(body: &str) -> Scratch {
    let scratch = Scratch::default();
    scratch
        .write("m.wat", format!(r#"(module (func (export "f") (param i32) (result i32) {body}))"#));
    scratch
}

#[test]
fn a_changed_result_fails_until_it_is_accepted() {
    let scratch = library("fees", "pub fn fee(items: u8) -> u32 { if items > 9 { 0 } else { 5 } }");
    let explore = |seed| explore(&scratch, &["--fn=fees::*", "--emit=tests/found.rs", seed]);
    explore("--seed=0").exits(0);
    let emitted = scratch.read("tests/found.rs");
    edit(&scratch, "src/lib.rs", "{ 5 }", "{ 500 }");
    for seed in ["--seed=0", "--seed=1"] {
        (explore(seed).exits(101))
            .says("it observed `result = 500`, and the case has `result = 5`")
            .says("`molerun accept changed`");
        test(&scratch).exits(101).says("1 failed");
    }
    assert_eq!(scratch.read("tests/found.rs"), emitted);
    scratch.molerun().args(["accept", "changed"]).run().exits(0).says("1 failure accepted");
    test(&scratch).exits(0);
    explore("--seed=0").exits(0);
    assert!(scratch.read("tests/found.rs").contains("500"));
}

#[test]
fn neither_a_renamed_parameter_nor_no_save_hides_a_changed_result() {
    let scratch = library("renames", "pub fn fee(n: u8) -> u32 { if n > 9 { 0 } else { 5 } }");
    let explore = |more: &[&str]| {
        explore(&scratch, &[&["--fn=renames::*", "--emit=tests/found.rs"], more].concat())
    };
    explore(&[]).exits(0);
    let emitted = scratch.read("tests/found.rs");
    scratch.write("src/lib.rs", "pub fn fee(items: u8) -> u32 { if items > 9 { 0 } else { 6 } }");
    for more in [&["--no-save"][..], &[]] {
        let ran = explore(more).exits(101).never_says("dropped");
        ran.says("it observed `result = 6`, and the case has `result = 5`");
        assert_eq!(scratch.read("tests/found.rs"), emitted);
    }
    edit(&scratch, "src/lib.rs", "{ 6 }", "{ 5 }");
    test(&scratch).exits(0).says("2 passed");
}

#[test]
fn a_mended_failure_and_a_hand_written_case_stay() {
    let scratch = module("(i32.div_u (i32.const 100) (local.get 0))");
    explore(&scratch, &["m.wat"]).exits(101);
    let mut file = saved(&scratch, "m");
    let cases = file["explorations"]["f"]["cases"].as_array_mut().unwrap();
    cases.push(json!({ "inputs": { "argument0": 50 }, "outcome": "pass" }));
    cases.push(json!({ "inputs": { "argument0": "text" }, "outcome": "pass" }));
    scratch.write("molerun-cases/m.json", file.to_string());

    let (buggy, mended) = ("(local.get 0)", "(i32.or (local.get 0) (i32.const 1))");
    edit(&scratch, "m.wat", buggy, mended);
    explore(&scratch, &["m.wat"])
        .exits(0)
        .says("the saved case [argument0 = \"text\"] of `f` is dropped");
    replay(&scratch).exits(0).says("3 passed");
    edit(&scratch, "m.wat", mended, buggy);
    (replay(&scratch).exits(101))
        .says("divide by zero")
        .says("it observed `result = 2`, and the case has `result = 1`");
}

#[test]
fn an_input_that_failed_for_a_while_keeps_its_result() {
    let scratch = module("(i32.const 5)");
    explore(&scratch, &["m.wat"]).exits(0);
    edit(&scratch, "m.wat", "(i32.const 5)", "unreachable");
    explore(&scratch, &["m.wat", "--accept=trap"]).exits(101).says("this input used to pass");
    edit(&scratch, "m.wat", "unreachable", "(i32.const 6)");
    replay(&scratch).exits(101).says("the case has `result = 5`");
    explore(&scratch, &["m.wat"]).exits(101);
    explore(&scratch, &["m.wat", "--accept=changed"]).exits(0);
    replay(&scratch).exits(0);
}

#[test]
fn accepting_one_panic_accepts_no_other() {
    const PICK: &str = "pub fn pick(slot: Option<u8>, spare: Option<u8>) -> u8 {
        // NEW
        let slot = slot.unwrap();
        slot ^ spare.unwrap_or(0)\n}";
    let scratch = library("picks", PICK);
    explore(&scratch, &["--fn=picks::*", "--accept=src/lib.rs:3"]).exits(0);
    // An accepted line may be edited.
    edit(&scratch, "src/lib.rs", "let slot =", "let slot: u8 =");
    test(&scratch).exits(0);

    scratch.write("src/lib.rs", PICK.replace("// NEW", "spare.unwrap();"));
    test(&scratch).exits(101).says("another failure").says("from `let slot = slot.unwrap();`");
    // Older versions did not save the text of the accepted line.
    let file = scratch.read("molerun-cases/picks.json");
    let without_source =
        file.replace(r#""source": "let slot = slot.unwrap();""#, r#""source": null"#);
    for file in [without_source, file] {
        scratch.write("molerun-cases/picks.json", file);
        (explore(&scratch, &["--fn=picks::*"]).exits(101))
            .says("unwrap at src/lib.rs:2:")
            .never_says("at src/lib.rs:3:")
            .says("2 failing, 1 accepted");
    }
    scratch.write("src/lib.rs", PICK);
    test(&scratch).exits(0);
}

#[test]
fn long_results_are_compared_whole_and_long_messages_fit_the_file() {
    let scratch = package("long", "");
    scratch.write(
        "src/lib.rs",
        r#"pub fn table() -> Vec<u8> { [vec![0; 100], vec![OLD]].concat() }
        pub fn page() -> String { "x".repeat(1100) + &OLD.to_string() }
        pub fn write(f: &mut std::fmt::Formatter<'_>) { f.write_str(&page()).unwrap() }
        #[cfg(test)] pub fn observed() { moles::observe("text", &("x".repeat(10_000) + &page())) }
        #[cfg(test)] pub fn many() { (0..1002).for_each(|n| moles::observe("n", &(n == 1000 && OLD == 1))) }
        pub fn shout() { panic!("{}{OLD}", "y".repeat(9 << 20)) }
        pub fn shout_again() { shout() }
        const OLD: u8 = 1;"#,
    );
    explore(&scratch, &["--fn=long::*", "--accept=all"]).exits(0);
    assert!(scratch.read("molerun-cases/long.json").len() < 200_000);
    test(&scratch).exits(0).says("7 passed");
    edit(&scratch, "src/lib.rs", "u8 = 1", "u8 = 2");
    let ran = scratch.molerun().args(["test", "--lib", "--", "--skip=shout_again"]).run();
    ran.exits(101).says("0 passed; 6 failed").says("`result` has changed beyond the start");
}

#[test]
fn a_case_keeps_the_options_that_it_was_found_with() {
    let scratch = library(
        "shares",
        r#"pub fn share(total: u8) -> u8 {
            total / std::env::var("PEOPLE").map_or(1, |text| text.parse().unwrap())
        }
        pub fn world() -> (u64, String, u8) {
            let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
            (now, std::fs::read_to_string("/d/file").unwrap_or_default(), limit())
        }
        fn limit() -> u8 { 1 }"#,
    );
    scratch.write("data/file", "text");
    let options = ["--time=1970-01-01T00:00:09Z", "--dir=data::/d", "--mole=shares::limit=7"];
    explore(&scratch, &[&["--fn=shares::world", "--fuel=9000000"], &options[..]].concat()).exits(0);
    let world = &saved(&scratch, "shares")["explorations"]["shares::world"];
    assert_eq!(world["cases"][0]["observed"][0][1], r#"(9, "text", 7)"#);

    explore(&scratch, &["--fn=shares::share", "--env", "PEOPLE=0"]).exits(101);
    test(&scratch).exits(101).says("1 passed; 1 failed").says("found with --env=PEOPLE=0");
    (explore(&scratch, &["--fn=shares::share", "--fn=shares::world"]).exits(101))
        .says("with the options of an earlier exploration: --env=PEOPLE=0");
    let ran = scratch.molerun().args(["test", "--lib", "--env=PEOPLE=1"]).run();
    ran.exits(101).says("3 passed; 1 failed");
}

#[test]
fn a_failure_gives_way_to_the_mole_that_it_lacked() {
    let scratch = Scratch::default();
    scratch.write(
        "m.wat",
        r#"(module (import "env" "get" (func $get (result i32)))
            (func (export "f") (result i32) (i32.div_u (i32.const 100) (call $get))))"#,
    );
    explore(&scratch, &["m.wat"]).exits(101);
    explore(&scratch, &["m.wat", "--mole=env.get=5"]).exits(0);
    replay(&scratch).exits(0).says("1 passed");
    explore(&scratch, &["m.wat", "--mole=env.get=0"]).exits(101);
    explore(&scratch, &["m.wat", "--mole=env.get=5"]).exits(101);
    replay(&scratch).exits(101).says("1 passed; 1 failed");
}

#[test]
fn a_saved_folder_is_not_shown_to_an_unknown_module_unasked() {
    let scratch = module("(i32.const 5)");
    scratch.write("data/file", "");
    explore(&scratch, &["m.wat", "--dir=data"]).exits(0);
    replay(&scratch).exits(101).says("`--dir=data::data`, which reaches outside the sandbox");
    scratch.molerun().args(["--dir=data", "--cases=molerun-cases", "m.wat"]).run().exits(0);
}

#[test]
fn explorations_at_the_same_time_all_keep_their_cases() {
    let scratch = Scratch::default();
    let function = |n| format!(r#"(func (export "f{n}") (param i32) (result i32) (local.get 0))"#);
    scratch.write("m.wat", format!("(module {})", (10..50).map(function).collect::<String>()));
    std::thread::scope(|scope| {
        for glob in ["--fn=f1*", "--fn=f2*", "--fn=f3*", "--fn=f4*"] {
            let scratch = &scratch;
            scope.spawn(move || explore(scratch, &["m.wat", glob]).exits(0));
        }
    });
    assert_eq!(saved(&scratch, "m")["explorations"].as_object().unwrap().len(), 40);
}
