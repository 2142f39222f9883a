//! The host's secrets reach no saved case, emitted test or page.

use std::process::Command;

use molerun_tests::{Run, Scratch};

use crate::explore::STEADY;
use crate::init::package_named;

const SECRET: &str = "made-up-canary";

fn molerun(scratch: &Scratch, args: &[&str]) -> Command {
    let mut command = scratch.molerun();
    command.env("TOKEN", SECRET).env("OVERRIDDEN", SECRET).args(args);
    command
}

#[test]
fn ignored_files_and_the_hosts_variables_are_withheld() {
    let scratch = package_named("secretive");
    scratch.write(
        "src/lib.rs",
        r#"use std::{env::var, fs::read_to_string};
        pub fn dotenv() -> String { read_to_string(".env").unwrap_or_default() }
        pub fn is_key(guess: &str) -> bool { read_to_string("keys/main").is_ok_and(|key| key == guess) }
        pub fn variables() -> [String; 4] { ["TOKEN", "COPIED", "PASTED", "OVERRIDDEN"].map(|it| var(it).unwrap_or_default()) }
        pub fn fixture() -> String { read_to_string("fixture").unwrap() }"#,
    );
    scratch.write(".gitignore", "/keys\n");
    scratch.write(".cargo/config.toml", "env.OVERRIDDEN = 'harmless'");
    scratch.write("fixture", "public text");
    scratch.write(".env", format!("A={SECRET}\nB='only-in-dotenv'"));
    scratch.write("keys/main", SECRET);
    let variables =
        ["--env=TOKEN", &format!("--env=COPIED=Bearer {SECRET}"), "--env=PASTED=only-in-dotenv"];
    let explore = |more: &[&str]| {
        let mut command = molerun(&scratch, &["explore", "--fn=secretive::*", "--max-runs=60"]);
        command.args(STEADY).args(variables).args(more).run().exits(0)
    };
    (explore(&["--emit=tests/found.rs", "--html=page.html"]))
        .says("asked for `.env`")
        .says("asked for `keys`")
        .says("not emitted: 1 case of `secretive::dotenv`")
        .says("asked for the variable `TOKEN`");
    for file in ["molerun-cases/secretive.json", "tests/found.rs", "page.html"] {
        let text = scratch.read(file);
        assert!(text.contains("public text") && !text.contains(SECRET), "{file}: {text}");
        assert!(!text.contains("only-in-dotenv"), "{file}: {text}");
    }
    molerun(&scratch, &["test", "--tests"]).args(variables).run().exits(0).says("4 passed");
    // An exploration that writes no file has nothing to leak into.
    explore(&["--no-save", "--details"]).says(SECRET);
}

#[test]
fn a_case_of_an_older_version_still_sees_ignored_files() {
    let scratch = package_named("trusting");
    scratch.write(
        "src/lib.rs",
        r#"pub fn size() -> usize { std::fs::read(".env").map_or(0, |it| it.len()) }"#,
    );
    scratch.write(".env", SECRET);
    scratch.write(
        "molerun-cases/trusting.json",
        r#"{"version": 4, "explorations": {"trusting::size": {
            "setup": {"kind": "function", "root": "src/lib.rs"},
            "cases": [{"inputs": {}, "outcome": "pass", "observed": [["result", "14"]]}]}}}"#,
    );
    let run = |args: &[&str]| molerun(&scratch, args).run().exits(0);
    run(&["test", "--lib"]).says("1 passed");
    for _ in 0..2 {
        run(&["explore", "--fn=trusting::size"]).says("is left as it is");
    }
    run(&["test", "--lib"]).says("2 passed");
}
