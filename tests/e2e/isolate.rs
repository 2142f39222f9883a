//! Exploring with no harness, automatic isolation, and coverage.

use std::process::Command;

use molerun_tests::{Run, Scratch, molerun, repository};
use serde_json::{Value, json};

use crate::explore::{cases, explorations, failures, sample};

fn depot(args: &[&str], code: i32) -> Vec<Value> {
    let mut command = molerun();
    command.current_dir(repository("tests/guests/explore"));
    explorations(command, &[&["--no-save", "--max-runs=150"], args].concat(), code)
}

fn named<'a>(explorations: &'a [Value], name: &str) -> &'a Value {
    explorations
        .iter()
        .find(|found| found["name"].as_str().unwrap().ends_with(name))
        .unwrap_or_else(|| panic!("no {name} in {explorations:?}"))
}

fn messages(exploration: &Value) -> Vec<&str> {
    failures(exploration).iter().map(|case| case["message"].as_str().unwrap()).collect()
}

#[test]
fn transfer_stops_at_the_database_unless_it_is_isolated() {
    let scratch = sample("transfer", &[]);
    let [found] = &explorations(scratch.molerun(), &["--fn=bank::*"], 101)[..] else { panic!() };
    assert!(messages(found)[0].starts_with("cannot reach the database") && cases(found).len() == 2);

    let [found] = &explorations(scratch.molerun(), &["--fn=bank::*", "--isolate=bank"], 0)[..]
    else {
        panic!()
    };
    let results: Vec<_> =
        cases(found).iter().map(|case| case["observed"][0][1].as_str().unwrap()).collect();
    assert_eq!(
        results,
        [
            r#"Err("invalid amount to transfer")"#,
            r#"Err("not enough balance")"#,
            "Ok(false)",
            "Ok(true)"
        ]
    );
    let entered: Vec<_> = found["functions"].as_object().unwrap().keys().collect();
    assert_eq!(entered, ["bank::transfer_money"]);
    assert_eq!(
        (&found["coverage"]["branches_covered"], &found["exhausted"]),
        (&found["coverage"]["branches"], &json!(true))
    );
    scratch.molerun().args(["test", "--lib"]).run().exits(0).says("4 passed");

    scratch
        .write("src/lib.rs", scratch.read("src/lib.rs").replace("balance < amount", "balance < 0"));
    scratch.molerun().args(["test", "--lib"]).run().exits(101).says("case_2 ... FAILED");
    scratch
        .molerun()
        .args(["explore", "--fn=bank::*", "--isolate=bnak"])
        .run()
        .exits(2)
        .says("bnak");
}

#[test]
fn arguments_come_from_constructors_and_skips_have_reasons() {
    let found = depot(&["--fn=depot::plain::*"], 101);
    assert_eq!(messages(named(&found, "Stack::bottom")), [""; 0]);
    let pushed = json!({ "depot::plain::Stack::push": { "item": 42, "then": null } });
    assert_eq!(
        failures(named(&found, "Stack::second"))[0]["inputs"]["self"]["depot::plain::Stack::new"]["then"],
        pushed
    );
    assert_eq!(failures(named(&found, "halve"))[0]["assembled"], json!(["depot::plain::Even"]));
    assert_eq!(messages(named(&found, "Display>::fmt")), ["written"]);
    assert_eq!(
        failures(named(&found, "Licence::check"))[0]["assembled"],
        json!(["depot::plain::Licence"])
    );
    for (name, reason) in [
        ("peek", "is unsafe"),
        ("later", "is async"),
        ("largest", "generic"),
        ("count", "--factory"),
    ] {
        assert!(named(&found, name)["skipped"].as_str().unwrap().contains(reason));
    }
    let found = depot(&["--fn=depot::plain::halve", "--factory=depot::plain::make_even"], 0);
    assert_eq!(found[0]["exhausted"], true);
}

/// WASI's standard library has no types in its debug information, so its functions are faked in
/// another way.
#[test]
fn fakes_have_identity_types_and_effects_on_wasi() {
    fakes_have_identity_types_and_effects(&["--platform=wasi"]);
}

#[test]
fn fakes_have_identity_types_and_effects_on_linux() {
    fakes_have_identity_types_and_effects(&[]);
}

fn fakes_have_identity_types_and_effects(platform: &[&str]) {
    let depot = |args: &[&str], code| depot(&[platform, args].concat(), code);
    let found = depot(&["--fn=depot::unit::*", "--isolate=depot::unit"], 101);
    for (name, expected) in [
        ("getter_is_steady", &[][..]),
        ("getter_moves_on", &["moved"]),
        ("operator", &["overdrawn"]),
        ("out_parameter", &["overflowing"]),
        ("generic", &["locked out"]),
        ("doubled", &["odd"]),
        ("from_file", &["attempt to divide by zero"]),
        ("from_stream", &["a comment"]),
        ("from_socket", &["refused"]),
        ("collections_stay_real", &["twice"]),
        ("from_environment", &["debugging"]),
    ] {
        assert_eq!(messages(named(&found, name)), expected, "{name}");
    }
    let faked = &failures(named(&found, "operator"))[0]["faked"][0];
    assert!(
        faked["value"] == -77 && faked["call_site"].as_str().unwrap().contains("lib.rs:"),
        "{faked}"
    );
    depot(
        &["--fn=depot::unit::doubled", "--isolate=depot::unit", "--real=depot::vendor::double"],
        0,
    );
}

#[test]
fn a_mole_or_an_assumption_narrows_a_fake() {
    let scratch = sample("y2k", &[]);
    scratch
        .write("src/lib.rs", std::fs::read(repository("tests/guests/explore/src/lib.rs")).unwrap());
    let tests = r#"
        #[moles::explore] fn chosen() { moles::behave("y2k::vendor", moles::Behavior::Choose); y2k::unit::doubled(1) }
        #[moles::explore] fn narrowed() {
            moles::mole!(y2k::vendor::double, |_| { let n: u16 = moles::choose("n"); moles::assume!(n % 4 == 0); n });
            y2k::unit::doubled(1)
        }"#;
    scratch.write("tests/narrow.rs", tests);
    assert_eq!(messages(&explorations(scratch.molerun(), &["--test=chosen"], 101)[0]), ["odd"]);
    let found = explorations(scratch.molerun(), &["--test=narrowed", "--isolate=y2k::unit"], 0);
    assert_eq!(cases(&found[0])[0]["inputs"], json!({ "n": 0 }));
}

#[test]
fn test_coverage_joins_binaries_and_counts_unused_code() {
    let scratch = Scratch::default();
    scratch.write("Cargo.toml", "[package]\nname = \"signs\"\nedition = \"2024\"\n");
    let library = "pub fn sign(n: i8) -> i8 {\n if n < 0 {\n return -1;\n }\n if n > 0 {\n return 1;\n }\n 0\n}\n\
        pub fn unused() {}\n#[cfg(test)] mod tests { #[test] fn negative() { assert_eq!(super::sign(-3), -1); } }";
    scratch.write("src/lib.rs", library);
    scratch.write("tests/zero.rs", "#[test] fn zero() { assert_eq!(signs::sign(0), 0); }");
    scratch.molerun().args(["test", "--tests", "--lcov=out.info"]).run().exits(0).says("3/4 (75%)");
    let lcov = scratch.read("out.info");
    let lines: Vec<_> = lcov.lines().filter_map(|line| line.strip_prefix("DA:")).collect();
    assert_eq!(lines, ["1,2", "2,2", "3,1", "4,1", "5,1", "6,0", "7,1", "8,1", "9,2", "10,0"]);
    assert!(lcov.contains("BRF:4\nBRH:3\n") && lcov.matches("SF:").count() == 1, "{lcov}");
}

#[test]
#[ignore = "it needs Chromium, so only .ci/run runs it"]
fn the_page_works_in_chromium_and_keeps_guest_text_as_text() {
    let scratch = Scratch::default();
    let page = scratch.path().join("page.html");
    depot(&["--fn=depot::plain::pick", "--html", page.to_str().unwrap()], 101);
    let clicks = r#"<script>
        const row = [...document.querySelectorAll("tr")].find(row => row.textContent.includes("items[index]"));
        document.querySelector("button.fail").click();
        const isMarked = row.classList.contains("mine");
        document.querySelector("tr.miss").click();
        document.title = `${isMarked} ${document.images.length} ${document.querySelectorAll("button:not([hidden])").length}`;
    </script>"#;
    let probed = scratch.write("probed.html", scratch.read("page.html") + clicks);
    let mut chromium = Command::new(std::env::var_os("CHROMIUM").unwrap_or("chromium".into()));
    chromium.args(["--headless", "--disable-gpu", "--disable-background-networking", "--dump-dom"]);
    // Its sandbox does not start for root, who owns what root creates.
    #[cfg(unix)]
    if std::os::unix::fs::MetadataExt::uid(&probed.metadata().unwrap()) == 0 {
        chromium.arg("--no-sandbox");
    }
    chromium
        .arg(format!("--user-data-dir={}", scratch.path().join("profile").display()))
        .arg(probed);
    chromium
        .run()
        .exits(0)
        .says("<title>true 0 0</title>")
        .says("label = \"&lt;/script&gt;&lt;img src=x&gt;\"");
}
