//! molerun as a contender.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bugs::{Bug, Entry, MAX_LENGTH};
use serde_json::Value as Json;

use crate::{Race, meter};

/// Fails unless the witness panics at its place in WebAssembly too. Fills molerun's cache of compiled code.
pub fn check(bug: &Bug, module: &Path) -> Result<()> {
    let bytes: Vec<_> = bug.witness.iter().map(u8::to_string).collect();
    let witness = format!("--env=WITNESS={}", bytes.join(","));
    let output = molerun()?.arg(witness).arg(module).args(["--exact", "witness"]).output()?;
    let log = String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
    ensure!(log.contains(" 1 passed"), "the witness fails in WebAssembly:\n{log}");
    // Mutated runs have a form of the module to themselves, and start at once if no decision is followed.
    let output = explore(bug, module)?.args(["--max-runs=8", "--max-path-length=0"]).output()?;
    report(&output.stdout).with_context(|| String::from_utf8_lossy(&output.stderr).into_owned())?;
    Ok(())
}

/// If a hang or a trap ends the search, the same search is made again, and goes on past failures.
pub fn race(race: &Race<'_>, module: &Path) -> Result<Option<Duration>> {
    for ending in [Some("--fail-fast"), None] {
        let mut command = explore(race.bug, module)?;
        command.arg(format!("--seed={}", race.seed)).args(ending);
        let spent = meter::run(&mut command, race.budget, race.folder)?;
        let report = report(&fs::read(race.folder.join("stdout"))?).with_context(|| {
            format!("molerun has failed ({}): see {}", spent.status, race.folder.display())
        })?;
        let cases = report["cases"].as_array().context("the report has no cases")?;
        for case in cases.iter().filter(|case| case["outcome"] == "fail" && case["kind"] == "panic")
        {
            if race.bug.target.is_hit_by(&input(case)?) {
                return Ok(Some(spent.time));
            }
        }
        if report["stopped"] != "fail-fast" {
            break;
        }
    }
    Ok(None)
}

fn molerun() -> Result<Command> {
    Ok(Command::new(std::env::var_os("MOLERUN").context("MOLERUN names no program")?))
}

/// A search that neither wall-clock time nor patience ends.
fn explore(bug: &Bug, module: &Path) -> Result<Command> {
    let test = match bug.target.entry {
        Entry::Text(_) => "--test=text",
        Entry::Bytes(_) => "--test=bytes",
    };
    let mut command = molerun()?;
    command.arg("explore").arg(module).arg(test).arg(format!("--max-length={MAX_LENGTH}"));
    command.args(["--jobs=1", "--max-time=86400", "--patience=1000000000000"]);
    command.args(["--no-save", "--format=json"]);
    Ok(command)
}

/// The line of an exploration that has run something.
fn report(stdout: &[u8]) -> Result<Json> {
    let mut lines = serde_json::Deserializer::from_slice(stdout).into_iter::<Json>().flatten();
    lines.find(|line| line["runs"].as_u64() > Some(0)).context("molerun has explored nothing")
}

fn input(case: &Json) -> Result<Vec<u8>> {
    match &case["inputs"]["input"] {
        Json::String(text) => Ok(text.clone().into_bytes()),
        bytes => serde_json::from_value(bytes.clone())
            .with_context(|| format!("cannot read the input of {case}")),
    }
}
