//! The file of saved cases, and their replay.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use molerun_host::tooling::prelude::*;
use molerun_host::tooling::{Entries, Saved, read_text, write_atomically};
use molerun_host::{Error, ErrorKind, Instance};
use molerun_rewriter::Platform;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value as Json;

use crate::subject::TEXT;
use crate::{Cause, Found, Kind, SavedSchedule, Setup, Subject, Verdict};

/// Version 4 is the same, without `platform`. Version 3 also lacks `schedule`, version 2 accepted cases,
/// `cause` and `at`, and version 1 `root`, `export` and `args` in a setup.
const VERSION: u64 = 5;
/// In a key, it comes between a subject's name and its root, if another crate has that name too.
const IN: &str = " @ ";

/// The cases of one test binary or module.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct CaseFile {
    version: u64,
    #[serde(deserialize_with = "without_repeats")]
    explorations: BTreeMap<String, Cases>,
}

/// The cases of one subject.
#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Cases {
    /// How they are run.
    pub setup: Setup,
    /// The platform that they were found on. Files before version 5 do not say.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub platform: Option<Platform>,
    /// In the order in which they are numbered.
    pub cases: Vec<Case>,
}

/// Inputs, and what they did when they were found.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Case {
    /// By name.
    pub inputs: serde_json::Map<String, Json>,
    /// Whether it passed.
    pub outcome: Outcome,
    /// What it failed with, or the panic that was allowed.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub message: String,
    /// Why it failed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cause: Option<Cause>,
    /// Where it failed, from its package's folder.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub at: Option<String>,
    /// Names and values, in order.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub observed: Vec<(String, String)>,
    /// The one that it fails under, if it does not under all.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub schedule: Option<SavedSchedule>,
}

/// Whether a case passed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[expect(missing_docs, reason = "the names say it")]
pub enum Outcome {
    Pass,
    Fail,
    /// It failed, and the user has said that it should.
    Accepted,
}

/// The name under which a subject's case runs as a test.
pub fn test_name(subject: &str, index: usize) -> String {
    format!("{subject}::case_{}", index + 1)
}

impl CaseFile {
    /// A file that is not there has no cases.
    ///
    /// # Errors
    /// When it cannot be read, or is of a later version.
    pub fn read(path: &Path) -> Result<CaseFile, Error> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u64,
        }
        if !path.exists() {
            return Ok(CaseFile { version: VERSION, explorations: BTreeMap::new() });
        }
        let invalid =
            |problem: String| Error::new(ErrorKind::Io, format!("{}: {problem}", path.display()));
        let broken = |error: serde_json::Error| {
            invalid(format!("{error}; mend it, or delete it and run `molerun explore`"))
        };
        let text = read_text(path)?;
        match serde_json::from_str::<Versioned>(&text).map_err(broken)?.version {
            1..=VERSION => serde_json::from_str(&text).map_err(broken),
            other => Err(invalid(format!(
                "its cases are of version {other}, and this molerun reads version {VERSION}: install a newer one"
            ))),
        }
    }

    /// Each subject's name, and its cases.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Cases)> {
        self.explorations.iter().map(|(key, saved)| (subject_of(key, saved), saved))
    }

    /// Whether some case needs a module with switch points.
    pub fn has_schedules(&self) -> bool {
        self.iter().flat_map(|(_, saved)| &saved.cases).any(|case| case.schedule.is_some())
    }

    /// Each case, with its subject's name and its index there.
    pub fn cases_mut(&mut self) -> impl Iterator<Item = (&str, usize, &mut Case)> {
        self.explorations.iter_mut().flat_map(|(key, saved)| {
            let name = subject_of(key, saved);
            saved.cases.iter_mut().enumerate().map(move |(index, case)| (name, index, case))
        })
    }

    /// The cases of a subject of the crate with this root.
    pub fn get(&self, name: &str, root: Option<&str>) -> Option<&Cases> {
        self.iter()
            .find(|(found, saved)| *found == name && saved.setup.is_for(root))
            .map(|(_, saved)| saved)
    }

    /// Replaces a subject's cases, and leaves those of its namesakes in other crates.
    pub fn set(&mut self, name: &str, cases: Cases) {
        let root = cases.setup.root.as_deref();
        self.explorations
            .retain(|key, saved| subject_of(key, saved) != name || !saved.setup.is_for(root));
        let key = match root {
            Some(root) if self.explorations.contains_key(name) => format!("{name}{IN}{root}"),
            _ => name.to_owned(),
        };
        self.explorations.insert(key, cases);
    }

    /// Replaces the file in one step.
    ///
    /// # Errors
    /// When it cannot be written.
    pub fn write(mut self, path: &Path) -> Result<(), Error> {
        self.version = VERSION;
        let failed = |error: serde_json::Error| {
            Error::new(ErrorKind::Io, format!("{}: {error}", path.display()))
        };
        Ok(write_atomically(
            path,
            (serde_json::to_string_pretty(&self).map_err(failed)? + "\n").as_bytes(),
        )?)
    }
}

/// A merge can leave a subject in the file twice, and a plain map would drop the cases of one.
fn without_repeats<'de, D: Deserializer<'de>>(
    from: D,
) -> Result<BTreeMap<String, Cases>, D::Error> {
    let mut all = BTreeMap::new();
    for (key, cases) in Entries::deserialize(from)?.0 {
        if all.contains_key(&key) {
            return Err(serde::de::Error::custom(format!("`{key}` is there twice")));
        }
        all.insert(key, cases);
    }
    Ok(all)
}

fn subject_of<'a>(key: &'a str, saved: &Cases) -> &'a str {
    let without_root =
        saved.setup.root.as_ref().and_then(|root| key.strip_suffix(root)?.strip_suffix(IN));
    without_root.unwrap_or(key)
}

impl From<&Found> for Case {
    fn from(Found { inputs, ending, race }: &Found) -> Case {
        Case {
            outcome: if ending.verdict == Verdict::Fail { Outcome::Fail } else { Outcome::Pass },
            message: ending
                .error
                .as_ref()
                .map(|error| error.message().to_owned())
                .unwrap_or_default(),
            observed: ending.choices.observed.clone(),
            schedule: race.as_ref().map(|race| race.schedule.clone()),
            ..Case::unsaved(inputs)
        }
    }
}

impl Case {
    /// A case that has only inputs, for a test that has not been explored.
    pub fn unsaved(inputs: &Json) -> Case {
        Case {
            inputs: inputs.as_object().cloned().unwrap_or_default(),
            outcome: Outcome::Pass,
            message: String::new(),
            cause: None,
            at: None,
            observed: Vec::new(),
            schedule: None,
        }
    }

    /// Its inputs, as `name = value` each.
    pub fn show_inputs(&self) -> Vec<String> {
        self.inputs.iter().map(|(name, value)| format!("{name} = {value}")).collect()
    }

    /// Runs it as a test. One that failed when it was found fails until the code is mended, one
    /// that is accepted must fail with the same message, and one that passed must observe the same values.
    ///
    /// # Errors
    /// When it fails, or no longer fits its subject.
    pub fn replay(&self, subject: &Subject, instance: &mut Instance) -> Result<(), Error> {
        const AGAIN: &str = "run `molerun explore` to find its cases again";
        let mut ending = subject.run(instance, Arc::new(Saved(self.inputs.clone().into())));
        // Before version 3, a case did not observe what a `fmt` method writes.
        if subject.setup.kind == Kind::Function
            && self.observed.iter().all(|(name, _)| name != TEXT)
        {
            ending.choices.observed.retain(|(name, _)| name != TEXT);
        }
        let is_accepted = self.outcome == Outcome::Accepted;
        let is_stale = ending.is_stale();
        let error = match (ending.verdict, ending.error) {
            (Verdict::Rejected, Some(error)) => Error::stale(error.message()).with_note(AGAIN),
            (Verdict::Fail, Some(error)) if is_stale => error.with_note(AGAIN),
            (_, Some(error)) if is_accepted && error.message() == self.message => return Ok(()),
            (_, Some(error)) if is_accepted => {
                error.with_note(&format!("what was accepted is another failure: {}", self.message))
            }
            (_, None) if is_accepted => {
                Error::trap(format!("it was expected to fail, with: {}", self.message))
                    .with_note(&format!("if it need not, {AGAIN}"))
            }
            (Verdict::Fail, Some(error)) if self.outcome == Outcome::Fail => {
                let selector = self.at.clone().unwrap_or_else(|| format!("'{}'", subject.name));
                error.with_note(&format!("if that is expected, run `molerun accept {selector}`"))
            }
            (Verdict::Fail, Some(error)) => error,
            _ if self.outcome == Outcome::Pass && ending.choices.observed != self.observed => {
                let (now, then) =
                    (show_observed(&ending.choices.observed), show_observed(&self.observed));
                Error::trap(format!("it observed {now}, and the case has {then}"))
                    .with_note(&format!("if that is right, {AGAIN}"))
            }
            _ => return Ok(()),
        };
        Err(self.with_inputs(error))
    }

    /// Runs a [`Case::unsaved`], which has no observed values to compare.
    ///
    /// # Errors
    /// When it does not pass.
    pub fn run_unsaved(&self, subject: &Subject, instance: &mut Instance) -> Result<(), Error> {
        let ending = subject.run(instance, Arc::new(Saved(self.inputs.clone().into())));
        let error = ending.error.filter(|_| ending.verdict != Verdict::Pass);
        error.map_or(Ok(()), |error| Err(self.with_inputs(error)))
    }

    /// Runs its inputs under a schedule that is not its own. There it may rightly observe other
    /// values, break an assumption or ask for other inputs, so only a failure of the code counts.
    ///
    /// # Errors
    /// When it fails.
    pub fn try_out(&self, subject: &Subject, instance: &mut Instance) -> Result<(), Error> {
        let ending = subject.run(instance, Arc::new(Saved(self.inputs.clone().into())));
        let fails = ending.verdict == Verdict::Fail && !ending.is_stale();
        ending.error.filter(|_| fails).map_or(Ok(()), |error| Err(self.with_inputs(error)))
    }

    fn with_inputs(&self, error: Error) -> Error {
        let inputs = self.show_inputs();
        inputs.iter().fold(error, |error, input| error.with_note(&format!("input {input}")))
    }
}

fn show_observed(observed: &[(String, String)]) -> String {
    let values: Vec<_> =
        observed.iter().map(|(name, value)| format!("`{name} = {value}`")).collect();
    if values.is_empty() { "nothing".to_owned() } else { values.join(", ") }
}
