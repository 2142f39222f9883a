//! Runs a case as a test.

use std::sync::Arc;

use molerun_host::tooling::guest::Saved;
use molerun_host::tooling::prelude::*;
use molerun_host::{Error, Instance};

use super::case::{Case, Outcome};
use crate::subject::{Ending, Kind, Subject, Verdict};

impl Case {
    /// Runs a saved case as a test. A saved failure fails until the code is mended, an accepted
    /// failure must happen in the accepted way, and a passing case must observe the saved values.
    ///
    /// # Errors
    /// When the case fails, or its inputs no longer fit its test or function.
    pub fn replay(&self, subject: &Subject, instance: &mut Instance) -> Result<(), Error> {
        const FIND_AGAIN: &str = "run `molerun explore` to find its cases again";
        const ACCEPT: &str =
            "if that is right, run `molerun explore` again and then `molerun accept changed`";
        let ending = self.run(subject, instance);
        let is_accepted = self.outcome == Outcome::Accepted;
        let is_stale = ending.is_stale();
        let error = match (ending.verdict, ending.error) {
            (Verdict::Rejected, Some(error)) => Error::stale(error.message()).with_note(FIND_AGAIN),
            (Verdict::Fail, Some(error)) if is_stale => error.with_note(FIND_AGAIN),
            (_, Some(error)) if is_accepted && self.is_failure(&error) => return Ok(()),
            (_, Some(error)) if is_accepted => {
                let line = self.source.as_ref().map(|line| format!(", from `{line}`"));
                let (message, line) = (&self.message, line.unwrap_or_default());
                error.with_note(&format!("what was accepted is another failure: {message}{line}"))
            }
            (_, None) if is_accepted => {
                Error::trap(format!("it was expected to fail, with: {}", self.message))
                    .with_note(ACCEPT)
            }
            (Verdict::Fail, Some(error)) if self.outcome == Outcome::Fail => {
                let selector = self.at.clone().unwrap_or_else(|| format!("'{}'", subject.name));
                error.with_note(&format!("if that is expected, run `molerun accept {selector}`"))
            }
            (Verdict::Fail, Some(error)) => error,
            _ if self.outcome == Outcome::Fail => return Ok(()),
            _ => {
                let is_function = subject.setup.kind == Kind::Function;
                match self.difference(&ending.choices.observed, is_function) {
                    Some(difference) => Error::trap(difference).with_note(ACCEPT),
                    None => return Ok(()),
                }
            }
        };
        Err(self.with_inputs(error, subject))
    }

    /// Runs a case that has only inputs, from [`Case::unsaved`], and so no observed values to
    /// compare.
    ///
    /// # Errors
    /// When the run fails, or an assumption rejects the inputs.
    pub fn run_unsaved(&self, subject: &Subject, instance: &mut Instance) -> Result<(), Error> {
        let ending = self.run(subject, instance);
        let error = ending.error.filter(|_| ending.verdict != Verdict::Pass);
        error.map_or(Ok(()), |error| Err(self.with_inputs(error, subject)))
    }

    /// Runs the case's inputs under a thread schedule that is not the case's own. Such a run may rightly
    /// observe other values, break an assumption or ask for other inputs, so none of these is a failure.
    ///
    /// # Errors
    /// When the code under test fails.
    pub fn try_out(&self, subject: &Subject, instance: &mut Instance) -> Result<(), Error> {
        let ending = self.run(subject, instance);
        let fails = ending.verdict == Verdict::Fail && !ending.is_stale();
        ending.error.filter(|_| fails).map_or(Ok(()), |error| Err(self.with_inputs(error, subject)))
    }

    fn run(&self, subject: &Subject, instance: &mut Instance) -> Ending {
        subject.run(instance, Arc::new(Saved(self.inputs.clone().into())))
    }

    /// Adds to a failing case's error a note for each input, and one for the command-line options
    /// that the case was found with.
    fn with_inputs(&self, error: Error, subject: &Subject) -> Error {
        let inputs = self.show_inputs().into_iter().map(|input| format!("input {input}"));
        let options = &subject.setup.options;
        let options = (!options.is_empty()).then(|| format!("found with {}", options.join(" ")));
        inputs.chain(options).fold(error, |error, note| error.with_note(&note))
    }
}
