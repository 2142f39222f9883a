//! The explorer's mutated runs, its start from saved cases, and the budget that functions share.

use molerun_tests::{Build, Guest, Run, Scratch, molerun};
use serde_json::{Value, json};

use crate::explore::{cases, explorations, failures};

/// Leaves the solver no decision to flip.
const UNSOLVED: &str = "--max-path-length=0";

#[test]
fn mutated_runs_alone_find_and_shrink_failures() {
    let guest = Guest::tests("explore", "mutation", Build::Molerun);
    let with = |jobs| {
        let module = guest.module.to_str().unwrap();
        explorations(molerun(), &["--no-save", "--fail-fast", UNSOLVED, jobs, module], 101)
    };
    let (found, again) = (with("--jobs=1"), with("--jobs=3"));
    let source = std::fs::read_to_string(&guest.source).unwrap();
    assert_eq!(found.len(), source.matches("\n/// finds: ").count());
    for (found, again) in found.iter().zip(&again) {
        let (before, _) =
            source.split_once(&format!("fn {}(", found["name"].as_str().unwrap())).unwrap();
        let expected = before.rsplit("/// finds: ").next().unwrap().lines().next().unwrap();
        let inputs: Vec<_> = failures(found).iter().map(|case| &case["inputs"]).collect();
        assert_eq!(inputs, [&serde_json::from_str::<Value>(expected).unwrap()], "{found}");
        assert!(found["flips"] == 0 && found["mutated_runs"] != 0, "{found}");
        assert_eq!((&found["cases"], &found["runs"]), (&again["cases"], &again["runs"]));
    }
}

#[test]
fn an_endless_loop_costs_a_mutated_run_little_and_is_reported() {
    let scratch = Scratch::default();
    scratch.write(
        "m.wat",
        r#"(module (func (export "f") (param i32)
            (loop $again (br_if $again (i32.gt_u (local.get 0) (i32.const 1000))))))"#,
    );
    let args = ["explore", "m.wat", UNSOLVED, "--timeout=1", "--format=json"];
    let bounds = ["--max-runs=100", "--max-time=600", "--patience=999999"];
    let found = &scratch.molerun().args(args).args(bounds).run().exits(101).json_lines()[0];
    assert_eq!((&found["runs"], &failures(found)[0]["kind"]), (&json!(100), &json!("limit")));
}

/// A function that fails if its eight parameters are 101, 102 and so on.
fn lock(name: &str) -> String {
    let test =
        |index| format!("(br_if 0 (i32.ne (local.get {index}) (i32.const {})))", 101 + index);
    let tests: String = (0..8).map(test).collect();
    format!(r#"(func ${name} (export "{name}") (param {}) {tests} unreachable)"#, "i32 ".repeat(8))
}

#[test]
fn a_second_search_goes_on_from_the_saved_cases() {
    let scratch = Scratch::default();
    scratch.write("m.wat", format!("(module {})", lock("f")));
    let explore =
        |code| explorations(scratch.molerun(), &["m.wat", "--max-runs=7"], code).remove(0);
    let (first, second, third) = (explore(0), explore(0), explore(101));
    assert_eq!([&first, &second, &third].map(|found| cases(found).len()), [7, 8, 9]);
    assert!(cases(&first).iter().all(|case| cases(&third).contains(case)), "{first} {third}");

    let stopped = |code| {
        explorations(scratch.molerun(), &["m.wat", "--fail-fast"], code).remove(0)["stopped"].take()
    };
    assert_eq!(stopped(101), "fail-fast");
    scratch.molerun().args(["accept", "all"]).run().exits(0);
    assert_eq!(stopped(0), Value::Null);
}

#[test]
fn functions_share_one_budget() {
    let scratch = Scratch::default();
    let endless = |name| {
        format!(
            "(func ${name} (param i32) (drop (i32x4.splat (local.get 0))) (drop (i32.eq (local.get 0) (i32.const 5))))"
        )
    };
    let idle: String = ["a", "b", "c", "d"].map(endless).concat();
    scratch.write("m.wat", format!("(module {idle} {})", lock("e")));
    let args = ["m.wat", "--fn=*", "--max-time=1", "--patience=999999999", "--format=json"];
    let found = scratch.molerun().arg("explore").args(args).run().exits(101).json_lines();
    let work = |found: &Value| found["work"].as_u64().unwrap();
    assert!(found.iter().map(work).sum::<u64>() < 1_000_000_000, "{found:?}");
    assert!(found[..4].iter().all(|found| found["stopped"] == "max-time"), "{found:?}");
    assert_eq!(found[4]["exhausted"], true);
}
