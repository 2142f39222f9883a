//! Builds the packages in tests/guests and samples.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::Command;

use crate::{Run, cargo, molerun, repository};

/// How a guest is built.
#[derive(Clone, Copy)]
pub enum Build<'a> {
    /// By `molerun test` with no option, and so for Linux.
    Molerun,
    /// By `molerun test --platform wasi`.
    Wasi,
    /// By plain `cargo test --target`, with these arguments.
    Cargo(&'a [&'a str]),
}

/// A compiled test binary or program.
pub struct Guest {
    /// The `.wasm` file.
    pub module: PathBuf,
    /// The crate's root source file.
    pub source: PathBuf,
    /// The folder of the guest's package.
    pub package: PathBuf,
}

impl Guest {
    /// The test target `tests/NAME.rs` of a package in tests/guests, or its library's unit tests if
    /// `name` is `lib`.
    pub fn tests(package: &str, name: &str, build: Build<'_>) -> Guest {
        let mut command = match build {
            Build::Molerun | Build::Wasi => molerun(),
            Build::Cargo(_) => cargo(),
        };
        command.args(["test", "--no-run"]).args(if name == "lib" {
            vec!["--lib"]
        } else {
            vec!["--test", name]
        });
        match build {
            Build::Molerun => &mut command,
            Build::Wasi => command.arg("--platform=wasi"),
            Build::Cargo(args) => command.args(["--target", "wasm32-wasip1"]).args(args),
        };
        Guest::built_by(command, package)
    }

    /// The program `src/bin/NAME.rs` of a package in tests/guests, built with these arguments.
    pub fn program(package: &str, name: &str, args: &[&str]) -> Guest {
        let mut command = cargo();
        command.args(["build", "--target", "wasm32-wasip1", "--bin", name]).args(args);
        Guest::built_by(command, package)
    }

    /// The program `src/bin/NAME.rs` of a package in tests/guests, built for the Linux platform.
    pub fn linux_program(package: &str, name: &str) -> Guest {
        Guest::linux_program_with(package, name, &[])
    }

    /// A program for the Linux platform that is built with further arguments for cargo.
    pub fn linux_program_with(package: &str, name: &str, args: &[&str]) -> Guest {
        let mut command = molerun();
        command.args(["cargo", "build", "--bin", name]).args(args);
        Guest::built_by(command, package)
    }

    fn built_by(mut command: Command, package: &str) -> Guest {
        let package = repository("tests/guests").join(package);
        let ran = command
            .args(["--locked", "--message-format=json-render-diagnostics"])
            .current_dir(&package)
            .run();
        assert_eq!(ran.code, Some(0), "{}", ran.stderr);
        let mut artifacts = ran.json_lines();
        artifacts.retain(|line| line["executable"].is_string());
        // An integration test comes with its package's programs.
        let artifact = artifacts
            .iter()
            .max_by_key(|line| line["profile"]["test"] == true)
            .expect("cargo built something");
        let path = |value: &serde_json::Value| PathBuf::from(value.as_str().expect("a path"));
        Guest {
            module: path(&artifact["executable"]),
            source: path(&artifact["target"]["src_path"]),
            package,
        }
    }

    /// `molerun OPTIONS MODULE`, in the package's folder.
    pub fn command(&self, options: &[&str]) -> Command {
        let mut command = molerun();
        command.args(options).arg(&self.module).current_dir(&self.package);
        command
    }
}

/// Runs a suite, and checks each test against the comments above it. A test with lines
/// `/// fails: TEXT` must fail, with each text in its report; one marked `#[ignore]` must be
/// ignored; any other must pass.
pub fn check_verdicts(guest: &Guest, options: &[&str]) {
    let source = std::fs::read_to_string(&guest.source).expect("the source is there");
    let (mut expected, mut texts) = (BTreeMap::new(), Vec::new());
    let (mut is_test, mut is_ignored) = (false, false);
    for line in source.lines().map(str::trim) {
        texts.extend(line.strip_prefix("/// fails: "));
        is_test |=
            ["#[test]", "#[tokio::test", "#[moles::explore"].iter().any(|it| line.starts_with(it));
        is_ignored |= line.starts_with("#[ignore");
        if is_test
            && let Some(name) = line
                .trim_start_matches("async ")
                .strip_prefix("fn ")
                .and_then(|rest| rest.split('(').next())
        {
            let verdict = match (is_ignored, texts.is_empty()) {
                (true, _) => "ignored",
                (false, true) => "ok",
                (false, false) => "failed",
            };
            let namesake = expected.insert(name, (verdict, std::mem::take(&mut texts)));
            assert!(namesake.is_none(), "two tests are named `{name}`");
            (is_test, is_ignored) = (false, false);
        }
    }
    assert!(!expected.is_empty(), "{} has no test", guest.source.display());
    let ran = guest.command(options).args(["--format", "json"]).run();
    let should_fail = expected.values().any(|&(verdict, _)| verdict == "failed");
    let mut wrong = String::new();
    for event in ran
        .json_lines()
        .iter()
        .filter(|event| event["type"] == "test" && event["event"] != "started")
    {
        let name = event["name"]
            .as_str()
            .and_then(|name| name.rsplit("::").next())
            .expect("a test has a name");
        // A test that a macro has written must pass.
        let (verdict, texts) = expected.remove(name).unwrap_or(("ok", Vec::new()));
        let (found, report) = (&event["event"], event["stdout"].as_str().unwrap_or_default());
        if found != verdict || !texts.iter().all(|text| report.contains(text)) {
            wrong +=
                &format!("\n{name}: {found}, and should be {verdict} with {texts:?}\n{report}");
        }
    }
    assert!(wrong.is_empty(), "{wrong}");
    assert!(expected.is_empty(), "did not run: {expected:?}\n{ran:?}");
    ran.exits(if should_fail { 101 } else { 0 });
}
