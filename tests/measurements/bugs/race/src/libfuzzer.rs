//! libFuzzer as a contender.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use bugs::{Bug, MAX_LENGTH};

use crate::{Race, meter};

/// Fails unless the harness stops at the witness.
pub fn check(bug: &Bug, harness: &Path) -> Result<()> {
    let witness = harness.with_extension("witness");
    fs::write(&witness, bug.witness)?;
    let output = Command::new(harness).arg(witness).output()?;
    let log = String::from_utf8_lossy(&output.stderr);
    ensure!(log.contains("deadly signal"), "the witness does not stop the harness:\n{log}");
    Ok(())
}

/// After a hang or a lack of memory, which end libFuzzer, it goes on from its corpus.
pub fn race(race: &Race<'_>, harness: &Path, profiles_values: bool) -> Result<Option<Duration>> {
    let (corpus, artifact) = (race.folder.join("corpus"), race.folder.join("input"));
    fs::create_dir(&corpus)?;
    let (mut time, mut seed) = (Duration::ZERO, race.seed);
    while time < race.budget {
        let mut command = Command::new(harness);
        command.arg(&corpus).args([
            format!("-seed={seed}"),
            format!("-max_len={MAX_LENGTH}"),
            format!("-use_value_profile={}", u8::from(profiles_values)),
            format!("-exact_artifact_path={}", artifact.display()),
        ]);
        command.args(["-timeout=2", "-reload=0", "-print_funcs=0"]);
        let spent = meter::run(&mut command, race.budget - time, race.folder)?;
        let log = String::from_utf8_lossy(&fs::read(race.folder.join("stderr"))?).into_owned();
        time += spent.time;
        if log.contains("deadly signal") && race.bug.target.is_hit_by(&fs::read(&artifact)?) {
            return Ok(Some(time));
        } else if !spent.was_interrupted && !log.contains("ERROR: libFuzzer") {
            bail!("libFuzzer has failed ({}): see {}", spent.status, race.folder.display());
        }
        seed += 1000;
    }
    Ok(None)
}
