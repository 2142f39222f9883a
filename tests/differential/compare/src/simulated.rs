//! Runs sequences under molerun, with its default settings.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use sequences::Name;
use serde_json::Value;

use crate::verdict::Transcript;

pub struct Simulated {
    molerun: PathBuf,
}

impl Simulated {
    pub fn new(molerun: &Path) -> Simulated {
        Simulated { molerun: molerun.into() }
    }

    /// Runs the sequences as the trials of one test binary, so that each has a world of its own.
    pub fn run(&self, names: &[Name]) -> Result<BTreeMap<Name, Transcript>> {
        let list: String = names.iter().map(|name| format!("{name} ")).collect();
        let output = Command::new(&self.molerun)
            .args(["test", "--locked", "--package", "sequences", "--test", "trials"])
            .args(["--env", &format!("SEQUENCES={list}"), "--", "--format=json", "--show-output"])
            .output()
            .with_context(|| format!("cannot run {}", self.molerun.display()))?;
        let mut transcripts = BTreeMap::new();
        for event in serde_json::Deserializer::from_slice(&output.stdout).into_iter::<Value>() {
            let event = event?;
            let field = |key: &str| event[key].as_str().unwrap_or_default();
            let failure = match (field("type"), field("event")) {
                ("test", "ok") => None,
                ("test", "failed") => field("message").lines().next().map(String::from),
                _ => continue,
            };
            // A failure's report follows the test's own output.
            let text = field("stdout");
            let report = failure.as_ref().and_then(|message| text.rfind(message));
            let own = report
                .and_then(|at| text[..at].rfind('\n'))
                .map_or(text, |end| text[..end].trim_end());
            let name = field("name").parse().map_err(anyhow::Error::msg)?;
            transcripts.insert(name, Transcript { text: own.into(), failure });
        }
        ensure!(
            names.iter().all(|name| transcripts.contains_key(name)),
            "molerun has not run every sequence:\n{}",
            String::from_utf8_lossy(&output.stderr)
        );
        Ok(transcripts)
    }
}
