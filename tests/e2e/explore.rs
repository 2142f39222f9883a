//! `molerun explore`: parameterized tests, any module, saved cases and the solver.

use std::process::Command;

use molerun_tests::{Build, Guest, Run, Scratch, check_verdicts, repository};
use serde_json::{Value, json};

/// Bounds that do not depend on how fast the machine is.
pub const STEADY: [&str; 3] = ["--max-time=600", "--solver-timeout=120", "--timeout=60"];

/// The explorations that a command reports.
pub fn explorations(mut command: Command, args: &[&str], code: i32) -> Vec<Value> {
    command
        .args(["explore", "--format=json"])
        .args(STEADY)
        .args(args)
        .run()
        .exits(code)
        .json_lines()
}

pub fn cases(exploration: &Value) -> &[Value] {
    exploration["cases"].as_array().unwrap()
}

pub fn failures(exploration: &Value) -> Vec<&Value> {
    cases(exploration).iter().filter(|case| case["outcome"] == "fail").collect()
}

/// A sample in a folder of its own, which saving may change.
pub fn sample(name: &str, files: &[&str]) -> Scratch {
    let (scratch, root) = (Scratch::default(), repository("samples").join(name));
    for file in files.iter().chain(&["Cargo.toml", "src/lib.rs"]) {
        let text = std::fs::read_to_string(root.join(file)).unwrap();
        scratch.write(
            file,
            text.replace(
                "path = \"",
                &format!("path = \"{}/", root.to_string_lossy().replace('\\', "/")),
            ),
        );
    }
    // Cargo would take two tests' copies for one package, and give each the other's build.
    let test = std::thread::current().name().unwrap().replace([':', '_'], "-");
    let manifest = scratch.read("Cargo.toml");
    let (start, rest) = manifest.split_once("\nversion = \"").unwrap();
    scratch.write(
        "Cargo.toml",
        format!("{start}\nversion = \"{}", rest.replacen('"', &format!("+{test}\""), 1)),
    );
    scratch
}

#[test]
fn each_kind_of_input_is_solved_for() {
    let guest = Guest::tests("explore", "inputs", Build::Molerun);
    let found = explorations(
        molerun_tests::molerun(),
        &["--no-save", "--max-runs=600", guest.module.to_str().unwrap()],
        101,
    );
    let (source, mut expected, mut checked) =
        (std::fs::read_to_string(&guest.source).unwrap(), Vec::new(), 0);
    for line in source.lines() {
        expected.extend(
            line.strip_prefix("/// finds: ")
                .map(|json| serde_json::from_str::<Value>(json).unwrap()),
        );
        let name = line.strip_prefix("fn ").and_then(|rest| rest.split('(').next());
        let Some(exploration) =
            found.iter().find(|exploration| exploration["name"].as_str() == name)
        else {
            continue;
        };
        let inputs: Vec<_> =
            failures(exploration).iter().map(|case| case["inputs"].clone()).collect();
        assert!(!inputs.is_empty() || exploration["exhausted"] == true, "{exploration}");
        assert_eq!(inputs, std::mem::take(&mut expected), "{exploration}");
        checked += 1;
    }
    assert_eq!(checked, source.matches("#[moles::explore").count());
}

#[test]
fn a_parameterized_test_with_no_saved_case_runs_once() {
    let guest = Guest::tests("explore", "unexplored", Build::Molerun);
    check_verdicts(&guest, &[]);
    let ran = guest.command(&[]).arg("--ignored").run();
    ran.exits(101).says("an_ignored_property ... FAILED");
    let ran = guest.command(&["--schedules=50"]).arg("a_race").run();
    ran.exits(101).says("a_race ... FAILED").says("repeat it with --schedule");
}

#[test]
fn y2k_is_found_saved_replayed_and_goes_stale() {
    let scratch = sample("y2k", &["tests/any_instant.rs"]);
    let test = || scratch.molerun().args(["test", "--test", "any_instant"]).run();
    (test().exits(0).says("no_instant_is_a_problem ... ok").says("1 passed"))
        .says("1 parameterized test had no saved case");
    let [found] = &explorations(scratch.molerun(), &[], 101)[..] else { panic!() };
    assert_eq!(failures(found)[0]["inputs"], json!({ "now": { "secs": 946_684_800, "nanos": 0 } }));
    assert_eq!((failures(found).len(), &found["exhausted"]), (1, &json!(true)));
    test()
        .exits(101)
        .says("no_instant_is_a_problem::case_2 ... FAILED")
        .says("input now = ")
        .says("1 passed");

    scratch
        .write("src/lib.rs", scratch.read("src/lib.rs").replace("return Err(\"y2k bug!\");", ""));
    test().exits(0).says("2 passed");
    let source = scratch.read("tests/any_instant.rs");
    scratch.write(
        "tests/any_instant.rs",
        source.replace("(now: SystemTime)", "(now: SystemTime, _more: u8)"),
    );
    test().exits(101).says("the case is stale").says("2 failed");
    scratch.write("tests/any_instant.rs", source.replace("no_instant_is", "nothing_is"));
    test().exits(101).says("the module has no test `no_instant_is_a_problem`");
}

#[test]
fn sharepoint_has_six_outcomes_and_their_rust_reproduces_them() {
    let scratch = sample("sharepoint", &["tests/any_content_type.rs"]);
    let [found] = &explorations(
        scratch.molerun(),
        &["--no-save", "--max-runs=800", "--emit=tests/found/cases.rs"],
        101,
    )[..] else {
        panic!()
    };
    let outcomes = ["missing", "wrong type", "too short", "too long", "no new lines", "Ok(())"];
    assert!(outcomes.iter().all(|outcome| found["cases"].to_string().contains(outcome)), "{found}");
    let tally = &found["functions"]["receiver::update_title"];
    assert_eq!((cases(found).len(), &tally["branches_covered"]), (6, &tally["branches"]));

    scratch.write(
        "tests/any_content_type.rs",
        scratch.read("tests/any_content_type.rs") + "include!(\"found/cases.rs\");",
    );
    let ran = scratch.molerun().args(["test", "--test", "any_content_type", "_case_"]).run();
    ran.exits(101).says("4 passed; 2 failed").says("missing: ").says("wrong type: ");
}

#[test]
fn emitted_tests_of_every_input_compile_and_reproduce() {
    let scratch = sample("y2k", &[]);
    let source =
        std::fs::read_to_string(repository("tests/guests/explore/tests/inputs.rs")).unwrap();
    scratch.write("tests/emitted.rs", &source);
    let found = explorations(
        scratch.molerun(),
        &["--no-save", "--max-runs=40", "--z3=none", "--emit=cases.rs"],
        101,
    );
    let failed: usize = found.iter().map(|exploration| failures(exploration).len()).sum();
    let passed = found.iter().map(|exploration| cases(exploration).len()).sum::<usize>() - failed;
    assert!(scratch.read("cases.rs").contains("    scalars(true, 'ß');"));
    scratch.write("tests/emitted.rs", source + "include!(\"../cases.rs\");");
    scratch
        .molerun()
        .args(["test", "--test", "emitted", "_case_"])
        .run()
        .exits(101)
        .says(&format!("{passed} passed; {failed} failed"));
}

const FACTORS: &str = r#"(module (func (export "check") (param i32 i32)
    (if (i32.and (i32.lt_u (i32.or (local.get 0) (local.get 1)) (i32.const 65536))
                 (i32.eq (i32.mul (local.get 0) (local.get 1)) (i32.const 3162764191)))
        (then unreachable))))"#;

#[test]
fn a_missing_or_broken_solver_costs_only_its_queries() {
    let scratch = Scratch::default();
    scratch.write("m.wat", FACTORS);
    let with = |solver: &str| {
        let args = ["explore", "m.wat", "--no-save", "--details", "--max-runs=20", "--z3", solver];
        scratch.molerun().args(args).run()
    };
    with("no-such-solver").exits(0).says("1 branches were left").says("install Z3");
    with("./m.wat").exits(0).says("1 branches were left");
    // It starts, and answers nothing that a solver would.
    with(molerun_tests::molerun_path().to_str().unwrap()).exits(0).says("1 past --solver-timeout");
    let found = &explorations(scratch.molerun(), &["m.wat", "--no-save"], 101)[0];
    assert_eq!((&found["solver_queries"], &found["exhausted"]), (&json!(1), &json!(true)));
}

/// Counts the sevens among 24 inputs, which has 2^24 paths, and only then looks at another.
const LOOP: &str = r#"(module (import "env" "next" (func $next (result i32)))
    (func (export "_start") (local $i i32) (local $sevens i32)
        (loop $again
            (if (i32.eq (call $next) (i32.const 7)) (then (local.set $sevens (i32.add (local.get $sevens) (i32.const 1)))))
            (br_if $again (i32.lt_u (local.tee $i (i32.add (local.get $i) (i32.const 1))) (i32.const 24))))
        (if (i32.eq (local.get $sevens) (i32.const 20))
            (then (if (i32.eq (call $next) (i32.const 123456)) (then unreachable))))))"#;

#[test]
fn a_loop_does_not_starve_the_search_and_cores_change_nothing() {
    let scratch = Scratch::default();
    scratch.write("m.wat", LOOP);
    let with = |[jobs, cases]: [&str; 2]| {
        explorations(
            scratch.molerun(),
            &["m.wat", "--unknown-imports=choose", "--max-runs=1000", jobs, cases],
            101,
        )
        .remove(0)
    };
    let (one, five) =
        (with(["--jobs=1", "--no-save"]), with(["--jobs=5", "--cases=molerun-cases"]));
    assert_eq!((&one["cases"], &one["paths"]), (&five["cases"], &five["paths"]));
    assert_eq!(
        (&one["runs"], &one["stopped"], &one["exhausted"]),
        (&json!(1000), &json!("max-runs"), &json!(false))
    );
    scratch.molerun().args(["--cases=molerun-cases", "m.wat"]).run().exits(101).says("1 failed");
}

#[test]
fn a_lost_path_is_never_called_exhausted() {
    let scratch = Scratch::default();
    scratch.write("loop.wat", LOOP);
    let found = &explorations(
        scratch.molerun(),
        &["loop.wat", "--unknown-imports=choose", "--max-path-length=3", "--fail-fast"],
        101,
    )[0];
    assert!(found["lost"]["path_length"].as_u64() >= Some(8) && found["exhausted"] == false);
    scratch.write("simd.wat", r#"(module (func (export "f") (param i32) (if (i32x4.extract_lane 1 (i32x4.splat (local.get 0))) (then unreachable))))"#);
    let found = &explorations(scratch.molerun(), &["simd.wat", "--patience=100"], 101)[0];
    assert!(found["lost"]["concretised"] != 0 && found["exhausted"] == false, "{found}");
}

#[test]
fn a_function_that_is_not_exported_is_explored_and_replayed() {
    let scratch = Scratch::default();
    scratch.write("m.wat", "(module (func $inner (param i64) (drop (i64.div_s (i64.const 1) (i64.sub (local.get 0) (i64.const 9))))))");
    let found = explorations(scratch.molerun(), &["m.wat", "--fn=inner"], 101);
    assert_eq!(failures(&found[0])[0]["inputs"], json!({ "argument0": 9 }));
    scratch
        .molerun()
        .args(["--cases=molerun-cases", "m.wat"])
        .run()
        .exits(101)
        .says("1 passed; 1 failed");
}

#[test]
fn a_test_that_accepts_nothing_is_no_success() {
    let scratch = sample("y2k", &[]);
    scratch.write(
        "tests/never.rs",
        "#[moles::explore] fn never(n: u8) { moles::assume!(n > 9 && n < 5); }",
    );
    scratch.molerun().arg("explore").run().exits(101).says("no input was found that it accepts");
}

#[cfg(unix)]
#[test]
fn ctrl_c_keeps_what_was_found() {
    use std::io::{BufRead, BufReader};
    use std::process::Stdio;
    let scratch = Scratch::default();
    scratch.write(
        "m.wat",
        LOOP.replace(
            "(func (export \"_start\")",
            "(func $a (export \"a\")) (func $b (export \"b\")",
        ),
    );
    let mut command = scratch.molerun();
    command
        .args([
            "explore",
            "m.wat",
            "--unknown-imports=choose",
            "--format=json",
            "--patience=999999999",
        ])
        .args(STEADY);
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = crate::signals::interruptible(&mut command).spawn().unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
    assert!(lines.next().unwrap().unwrap().contains("\"a\""));
    Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).run().exits(0);
    let rest: Vec<Value> =
        lines.map(|line| serde_json::from_str(&line.unwrap()).unwrap()).collect();
    let ended = child.wait_with_output().unwrap();
    let stderr = String::from_utf8_lossy(&ended.stderr);
    assert!(stderr.contains("interrupted; the cases found so far are kept"), "{stderr}");
    let has_failed = match &rest[..] {
        // The signal came before the second search had started.
        [] => false,
        [second] => {
            assert_eq!((&second["name"], &second["stopped"]), (&json!("b"), &json!("interrupted")));
            !failures(second).is_empty()
        }
        _ => panic!("{rest:?}"),
    };
    assert_eq!(ended.status.code(), Some(if has_failed { 101 } else { 130 }), "{stderr}");
    scratch.molerun().args(["--cases=molerun-cases", "m.wat"]).run().says("a::case_1 ... ok");
}

#[test]
fn version_1_of_the_cases_opens_and_a_bad_file_is_never_overwritten() {
    let (scratch, fixtures) = (Scratch::default(), repository("tests/fixtures"));
    let module = fixtures.join("cases-v1.wat");
    scratch
        .molerun()
        .arg("--cases")
        .args([&fixtures, &module])
        .run()
        .exits(101)
        .says("2 passed; 1 failed")
        .says("divide by zero");
    let saved = std::fs::read_to_string(fixtures.join("cases-v1.json")).unwrap();
    scratch.write("cases-v1.json", saved.replace("\"-1\"", "\"-2\""));
    scratch
        .molerun()
        .arg("--cases=.")
        .arg(&module)
        .run()
        .exits(101)
        .says("it observed `result = -1`, and the case has `result = -2`");
    for (text, complaint) in [
        (saved.replace("\"version\": 1", "\"version\": 999"), "install a newer one"),
        (saved[..80].to_owned(), "mend it"),
        (
            saved.replace(
                "\"ratio\":",
                r#""ratio": {"setup": {"kind": "test"}, "cases": []}, "ratio":"#,
            ),
            "`ratio` is there twice",
        ),
    ] {
        scratch.write("cases-v1.json", &text);
        scratch.molerun().args(["explore", "--cases=."]).arg(&module).run().refuses(complaint);
        assert_eq!(scratch.read("cases-v1.json"), text);
    }
    scratch
        .molerun()
        .args(["explore", "--fn=nothing"])
        .arg(&module)
        .run()
        .refuses("matches nothing");
}

#[test]
fn options_that_go_together_may_come_from_different_places() {
    let scratch = crate::init::package_named("layers");
    scratch.write(
        "src/lib.rs",
        "pub mod a { pub fn b_c() {} }\npub mod a_b { pub fn c() {} pub fn main() {} }",
    );
    scratch.molerun().args(["explore", "--real=x"]).run().refuses("need --isolate");
    scratch.write("molerun.toml", "isolate = ['layers']\nfake = ['std::env::*']\nno-save = true");
    let mut command = scratch.molerun();
    command.env("MOLERUN_NO_SAVE", "false");
    let found =
        explorations(command, &["--fn=layers::*", "--real=std::fs::*", "--emit=cases.rs"], 0);
    assert!(found.len() == 3 && found.iter().all(|found| found["exhausted"] == true), "{found:?}");
    assert!(scratch.read("molerun-cases/layers.json").contains("layers::a_b::main"));
    // The glob of `fake` also matches generic functions of std that only compute.
    scratch.molerun().args(["test", "--lib"]).run().exits(0).says("3 passed");
    assert!(!scratch.read("cases.rs").contains("#[test]"));
    let explore = |args: &[&str]| scratch.molerun().arg("explore").args(args).run();
    explore(&["--fn=layers::*", "--emit=cases.rs"]).exits(0).says("wrote 0 of 3 cases");
    explore(&["--emit=src/lib.rs"]).refuses("would overwrite src/lib.rs");
    explore(&["--fn=b_c"]).exits(2).says("did you mean `layers::a::b_c`");
    scratch.write("molerun.toml", "");
    explore(&["--fn=layers::a::*", "--isolate=layers::a_b"]).says("try --isolate layers");
}

#[test]
fn a_name_cannot_forge_a_line_of_the_report() {
    let scratch = Scratch::default();
    scratch.write("m.wat", r#"(module (func (export "a\c2\9b2J\e2\80\a8\0aforged")))"#);
    for format in ["--format=json", "--format=pretty"] {
        let ran = scratch.molerun().args(["explore", "m.wat", format]).run().exits(0);
        ran.says("forged").never_says("\u{9b}").never_says("\u{2028}").never_says("\nforged");
    }
}
