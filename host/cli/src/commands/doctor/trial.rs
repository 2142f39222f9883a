//! Builds and runs a tiny suite, to see that molerun understands what a compiler makes.

use std::ffi::OsString;
use std::process::{Command, Stdio};

use anyhow::{Context, Result};
use molerun_sysroot::{Adapter, Tool};
use serde_json::Value as Json;

use crate::cargo::config::Config;
use crate::cargo::project::cargo_error;
use crate::cargo::target::{Flags, target_of};
use crate::cargo::toolchain::Toolchain;
use crate::cargo::wrapper::Wrapper;
use crate::options::Platform;
use crate::report::waiting;

const SOURCE: &str = r#"
fn answer() -> u32 { 1 }
#[test] fn moled() { assert_eq!(answer(), 42) }
#[test] #[should_panic(expected = "meant")] fn panics() { panic!("as meant") }
#[test] #[should_panic] fn returns() {}
"#;

/// Each test of the small suite that `molerun doctor` runs, the verdict that it must get, and the
/// problem to report if it gets another.
const EXPECTED: [(&str, &str, &str); 3] = [
    ("panics", "ok", "a #[should_panic] test that panics does not pass"),
    ("returns", "failed", "a #[should_panic] test that returns does not fail"),
    ("moled", "ok", "a mole does not take"),
];

pub enum TrialResult {
    Works,
    DoesNotBuild(String),
    NotUnderstood(&'static str),
}

/// For `molerun doctor`, builds and runs a small test suite, to see whether molerun understands what
/// `toolchain` compiles. It builds for the simulated Linux if `linux` is given, and otherwise for
/// WASI.
pub fn run(toolchain: &Toolchain, linux: Option<&Adapter>) -> Result<TrialResult> {
    let _wait = waiting::on(|| format!("trying a small suite with Rust {}", toolchain.version));
    let folder = molerun_support::TemporaryPath::folder()?;
    let (source, module) = (folder.path().join("trial.rs"), folder.path().join("trial.wasm"));
    std::fs::write(&source, SOURCE).context("cannot write to a temporary folder")?;
    let target = target_of(linux.map_or(Platform::Wasi, |_| Platform::Linux));
    let args = ["--test", "--edition=2024", "--target", target].map(OsString::from);
    let flags = Flags { keep_calls: true, keep_unused: false };
    let args = flags.around(&args);
    let mut rustc = toolchain.rustc();
    if let Some(linux) = linux {
        rustc = linux.adapt(Tool::Rustc, rustc, args)?.command;
        Wrapper::new(flags, &Config::load(folder.path(), &[]), Some(linux.clone()))
            .install(&mut rustc)?;
    } else {
        rustc.args(args);
    }
    let built = rustc.arg(source).arg("-o").arg(&module).output();
    let built = built.context("cannot run rustc")?;
    if !built.status.success() {
        let error = cargo_error(&String::from_utf8_lossy(&built.stderr)).to_string();
        return Ok(TrialResult::DoesNotBuild(error.lines().next().unwrap_or_default().to_owned()));
    }

    // None of the user's options may apply, and the search for molerun.toml ends at the first.
    std::fs::write(folder.path().join("molerun.toml"), "cache-size = 0\nformat = 'json'")?;
    let mut molerun = Command::new(std::env::current_exe()?);
    let is_option = |key: &OsString| {
        ["MOLERUN_", "RUST_TEST_"].iter().any(|start| key.to_string_lossy().contains(start))
    };
    molerun.env_clear().envs(std::env::vars_os().filter(|(key, _)| !is_option(key)));
    molerun.args(["--mole=trial::answer=42", "trial.wasm"]).current_dir(folder.path());
    let ran = molerun.stdin(Stdio::null()).output().context("cannot run molerun")?;
    let printed = String::from_utf8_lossy(&ran.stdout);
    let events: Vec<Json> =
        printed.lines().filter_map(|line| serde_json::from_str(line).ok()).collect();
    if events.is_empty() {
        return Ok(TrialResult::NotUnderstood("a test with a mole does not start"));
    }
    let unmet = EXPECTED.into_iter().find(|(name, verdict, _)| {
        !events.iter().any(|event| event["name"] == *name && event["event"] == *verdict)
    });
    Ok(unmet.map_or(TrialResult::Works, |(_, _, symptom)| TrialResult::NotUnderstood(symptom)))
}
