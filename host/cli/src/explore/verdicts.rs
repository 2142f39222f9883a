//! An exploration's cases as they are saved: each failure with its cause, and accepted or not.

use std::path::Path;

use molerun_explorer::cases::{Case, Cases, Outcome};
use molerun_explorer::{Cause, Exploration, Failure, Found, Rerun, Subject};
use molerun_host::{Frame, Module};

use crate::cases::{files, selection};

/// A subject that has been explored.
pub struct Explored {
    pub subject: Subject,
    pub exploration: Exploration,
    /// One for each of the exploration's, and the frame that it fails in.
    pub cases: Vec<Case>,
    pub frames: Vec<Option<Frame>>,
}

pub struct Judge<'a> {
    pub rerun: &'a Rerun<'a>,
    pub package: Option<&'a Path>,
    /// Those of `--accept`.
    pub selectors: &'a [String],
}

impl Judge<'_> {
    /// `old` are the cases that the subject had before.
    pub fn judge(
        &self,
        subject: Subject,
        exploration: Exploration,
        old: Option<&Cases>,
    ) -> Explored {
        let judged = exploration.cases.iter().map(|found| self.case(&subject, found));
        let (cases, frames) = judged.unzip();
        let mut explored = Explored { subject, exploration, cases, frames };
        let old = old.iter().flat_map(|old| &old.cases);
        old.filter(|old| old.outcome == Outcome::Accepted)
            .for_each(|old| self.keep(old, &mut explored));
        for (index, case) in explored.cases.iter_mut().enumerate() {
            if self
                .selectors
                .iter()
                .any(|it| selection::names(it, &explored.subject.name, index, case))
            {
                case.outcome = Outcome::Accepted;
            }
        }
        explored
    }

    fn case(&self, subject: &Subject, found: &Found) -> (Case, Option<Frame>) {
        let case = Case::from(found);
        let Some(error) = found.ending.error.as_ref().filter(|_| case.outcome == Outcome::Fail)
        else {
            return (case, None);
        };
        let module: &Module = self.rerun.module;
        let Failure { cause, frame } = Failure::of(module, subject, error);
        let at = frame.as_ref().and_then(|frame| self.place(frame));
        (Case { cause: Some(cause), at, ..case }, frame)
    }

    /// The same on every machine, where it can be.
    fn place(&self, frame: &Frame) -> Option<String> {
        let file = frame.file.as_deref()?;
        let own = self.package.and_then(|package| files::within(package, Path::new(file)));
        let file = own.unwrap_or_else(|| super::findings::short_path(file));
        Some(format!("{file}:{}:{}", frame.line, frame.column))
    }

    /// An accepted case is run again, since its line may have moved. What fails where it now does, and
    /// for the same cause, is accepted too.
    fn keep(&self, old: &Case, explored: &mut Explored) {
        let is_same = |a: &Case, b: &Case| {
            a.cause.is_some()
                && (a.cause, &a.at) == (b.cause, &b.at)
                && (a.at.is_some() || a.message == b.message)
        };
        let inputs = old.inputs.clone().into();
        let ending = (old.cause != Some(Cause::Limit))
            .then(|| self.rerun.run(&explored.subject, &inputs).ok());
        let found = ending.flatten().map(|ending| Found { inputs, ending, race: None });
        let now = found.map(|found| (self.case(&explored.subject, &found), found));
        let now =
            now.filter(|((now, _), _)| now.outcome == Outcome::Fail && now.message == old.message);
        let mut has_heir = false;
        for case in &mut explored.cases {
            let is_unchanged = is_same(case, old) && case.message == old.message;
            // The search has run a race again already, and an ordinary run does not show it.
            let is_same_race = old.schedule.is_some()
                && (&case.inputs, case.cause, &case.message)
                    == (&old.inputs, old.cause, &old.message);
            if is_unchanged
                || is_same_race
                || now.as_ref().is_some_and(|((now, _), _)| is_same(case, now))
            {
                (case.outcome, has_heir) = (Outcome::Accepted, true);
            }
        }
        if let Some(((case, frame), found)) = now.filter(|_| !has_heir) {
            explored.cases.push(Case { outcome: Outcome::Accepted, ..case });
            explored.frames.push(frame);
            explored.exploration.cases.push(found);
        }
    }
}

impl Explored {
    pub fn count(&self, outcome: Outcome) -> usize {
        self.cases.iter().filter(|case| case.outcome == outcome).count()
    }

    /// Each case as it was found and as it is saved.
    pub fn pairs(&self) -> impl Iterator<Item = (&Found, &Case)> {
        self.exploration.cases.iter().zip(&self.cases)
    }
}
