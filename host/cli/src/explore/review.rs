//! Joins the cases that a search has found with those that were saved before.
//!
//! Invariant: a saved case leaves the file only if its inputs no longer fit the subject, and the user
//! is told of it. Every other saved case keeps its inputs, and its expectation as [`Case::updated`] says.

use std::collections::HashMap;
use std::path::Path;

use molerun_explorer::cases::{Case, Cases, Outcome};
use molerun_explorer::{
    Cause, Exploration, Failure, Found, Kind, Known, Rerun, Setup, Subject, Verdict,
};
use molerun_host::tooling::prelude::*;
use molerun_host::tooling::testing::Suite;
use molerun_host::{Error, ErrorKind, Frame, Instance};

use super::explored::{Explored, ReviewedCase};
use super::findings::short_path;
use super::secrets;
use crate::cases::platform::change_of_platform;
use crate::cases::{files, selection};
use crate::run::cases::CaseWorlds;
use crate::signals;

/// Merges the cases that the explorer has just found in one WebAssembly module with those that were
/// saved before.
pub struct Reviewer<'a> {
    pub worlds: &'a CaseWorlds,
    pub suite: &'a Suite,
    pub package: Option<&'a Path>,
    /// The values of `molerun explore --accept`, which select the failures to mark as expected.
    pub selectors: &'a [String],
}

/// The saved cases that the explorer starts from when it searches with the settings `setup`, and that
/// may then be saved with those. A case qualifies if `setup` differs from its own only in the seed,
/// or in replacing more code by fakes, moles or factories.
pub fn starting_points(saved: Option<&Cases>, setup: &Setup) -> Vec<Known> {
    let all = saved.into_iter().flat_map(Cases::iter).enumerate();
    all.filter(|(_, (_, own))| setup.extends(&completed(own, setup)))
        .map(|(index, (case, _))| Known {
            index,
            inputs: case.inputs.clone().into(),
            is_accepted: case.outcome == Outcome::Accepted,
            schedule: case.schedule.clone(),
        })
        .collect()
}

/// Prepares a saved case's settings for comparison with the `current` ones. Versions of molerun that
/// did not hide secrets did not save options either, so their cases are taken to have been found with
/// the current options.
fn completed(saved: &Setup, current: &Setup) -> Setup {
    if saved.hide_secrets {
        return saved.clone();
    }
    Setup { hide_secrets: current.hide_secrets, options: current.options.clone(), ..saved.clone() }
}

/// What becomes of a saved case when its test or function is explored again.
enum Fate {
    Run(Box<ReviewedCase>),
    /// The explorer has not run a saved case again, for the reason given, and keeps it unchanged.
    NotRun(String),
    /// The explorer removes a saved case, since its inputs no longer fit the test or function, for
    /// the reason given.
    Dropped(String),
}

impl Reviewer<'_> {
    /// After the explorer has searched a test or function, brings the cases that were saved for it up
    /// to date, and adds the newly found ones.
    pub fn review(
        &self,
        subject: Subject,
        mut exploration: Exploration,
        saved: Option<&Cases>,
    ) -> Explored {
        // A search that has no case at all has failed, and must not cost the cases of a better one.
        let saved = saved.filter(|_| !exploration.cases.is_empty());
        let (mut run_again, mut new) = (HashMap::new(), Vec::new());
        for found in exploration.cases.drain(..) {
            match found.saved {
                Some(index) => drop(run_again.insert(index, found)),
                None => new.push(found),
            }
        }
        let (cases, not_run, warnings) = Default::default();
        let mut explored = Explored { subject, exploration, cases, not_run, warnings };
        let platform = self.worlds.module.info().symbols().platform;
        let advice = saved.and_then(|saved| change_of_platform(saved, platform));
        let mut originals = Vec::new();
        for (index, (old, setup)) in saved.into_iter().flat_map(Cases::iter).enumerate() {
            let (name, inputs) = (&explored.subject.name, old.show_inputs().join(", "));
            let (renamed, found) = match run_again.remove(&index) {
                None => self.with_renamed_inputs(&explored.subject, old, &new).unzip(),
                found => (None, found),
            };
            let case = renamed.as_ref().unwrap_or(old);
            match self.fate(&explored.subject, (case, setup), found, &mut new) {
                Fate::Run(reviewed) => {
                    let is_mended = old.outcome != Outcome::Pass
                        && reviewed.found.ending.verdict == Verdict::Pass;
                    explored.warnings.extend(advice.iter().filter(|_| is_mended).map(|advice| {
                        format!("`{name}` no longer fails with the saved inputs [{inputs}], but {advice}")
                    }));
                    explored.cases.push(*reviewed);
                    originals.push(old);
                }
                Fate::NotRun(reason) => {
                    explored.warnings.push(format!(
                        "the saved case [{inputs}] of `{name}` is left as it is: {reason}"
                    ));
                    explored.not_run.push(Case { setup: Some(setup.of_one_case()), ..old.clone() });
                }
                Fate::Dropped(reason) => explored
                    .warnings
                    .push(format!("the saved case [{inputs}] of `{name}` is dropped: {reason}")),
            }
        }
        for found in new {
            let reviewed = self.classify(&explored.subject, found);
            let is_saved = explored.cases.iter().any(|ReviewedCase { case, .. }| {
                case.setup.is_none()
                    && case.inputs == reviewed.case.inputs
                    && case.schedule.is_some() == reviewed.case.schedule.is_some()
            });
            explored.cases.extend((!is_saved).then_some(reviewed));
        }
        unaccept_displaced(&mut explored.cases, &originals);
        inherit_acceptance(&mut explored.cases, originals.len());
        self.accept_selected(&mut explored);
        explored
    }

    /// Follows a renaming of parameters. If the saved case `old` lacks as many of the names that the
    /// `new` cases have as it has names that they lack, the names are matched in order. Returns the
    /// renamed case and its run, or None if it does not fit the subject that way either.
    fn with_renamed_inputs(
        &self,
        subject: &Subject,
        old: &Case,
        new: &[Found],
    ) -> Option<(Case, Found)> {
        let current: Vec<_> = new.iter().map(|found| Case::from(found).inputs).collect();
        let mut added = current.first()?.keys().filter(|name| !old.inputs.contains_key(*name));
        let mut renamed = old.clone();
        renamed.inputs.clear();
        for (name, value) in &old.inputs {
            let is_current = current.iter().any(|inputs| inputs.contains_key(name));
            renamed
                .inputs
                .insert(if is_current { name } else { added.next()? }.clone(), value.clone());
        }
        if added.next().is_some() || renamed.inputs == old.inputs {
            return None;
        }
        match self.run_under(&subject.name, &subject.setup, &renamed) {
            Ok(Fate::Run(reviewed)) => Some((renamed, reviewed.found)),
            _ => None,
        }
    }

    /// Decides whether a saved case moves to the current exploration's settings, keeps its own, or is
    /// dropped. The parameter `found` is the case's run under the current settings, if there was one.
    /// If the case keeps its own, that run is added to the list `new`.
    fn fate(
        &self,
        subject: &Subject,
        (old, setup): (&Case, &Setup),
        found: Option<Found>,
        new: &mut Vec<Found>,
    ) -> Fate {
        let own = completed(setup, &subject.setup);
        let is_current = subject.setup.runs_like(&own);
        let gives_way = old.outcome == Outcome::Fail && subject.setup.fakes_more_than(&own);
        let under_own = || {
            if !is_current && (!setup.hide_secrets || old.schedule.is_some()) {
                return Fate::NotRun("it was found with other options".to_owned());
            }
            self.run_under(&subject.name, if is_current { &subject.setup } else { setup }, old)
                .unwrap_or_else(|error| Fate::NotRun(error.message().to_owned()))
        };
        let found = match found {
            None if gives_way => {
                return Fate::Dropped("it failed with fewer fakes, and does not fit these".into());
            }
            None => return under_own(),
            Some(found)
                if old.schedule.is_some() && found.race.is_none() && signals::is_interrupted() =>
            {
                return Fate::NotRun("the search for its race was interrupted".to_owned());
            }
            Some(found) => found,
        };
        let reviewed = self.updated(subject, old, found);
        let now = reviewed.case.latest();
        let is_unchanged = (now.outcome, &now.message) == (old.outcome, &old.message);
        let may_need_secret =
            !setup.hide_secrets && secrets::asked_for(&reviewed.found, &subject.setup).is_some();
        if is_unchanged || !may_need_secret && (is_current || gives_way) {
            return Fate::Run(Box::new(reviewed));
        }
        let fate = match may_need_secret {
            true => Fate::NotRun("its result depends on something that is now withheld".into()),
            false => under_own(),
        };
        // If both setups show the same change, the code has caused it, and one case is enough.
        if let Fate::Run(own) = &fate
            && (Case { setup: None, ..own.case.clone() }) == reviewed.case
        {
            return Fate::Run(Box::new(reviewed));
        }
        new.push(reviewed.found);
        fate
    }

    /// Runs the saved case `old` of the test or function `name` with the settings in `setup`, which
    /// are then stored with that case.
    fn run_under(&self, name: &str, setup: &Setup, old: &Case) -> Result<Fate, Error> {
        let (module, world) = (&self.worlds.module, self.worlds.get(setup)?);
        let subject = Subject::saved(module, self.suite, name, setup)?;
        let prepare = |instance: &mut Instance| world.attachments.attach_moles(instance);
        let rerun = Rerun { module, settings: &world.settings, prepare: &prepare };
        let inputs = old.inputs.clone().into();
        let ending = rerun.run(&subject, &inputs)?.of_the_code()?;
        if let Some(error) = &ending.error
            && matches!(error.kind(), ErrorKind::Stale | ErrorKind::Assumption)
        {
            return Ok(Fate::Dropped(error.message().to_owned()));
        }
        let found = Found { inputs, ending, race: None, saved: None };
        let mut reviewed = self.updated(&subject, old, found);
        reviewed.case.setup = Some(setup.of_one_case());
        Ok(Fate::Run(Box::new(reviewed)))
    }

    fn updated(&self, subject: &Subject, old: &Case, found: Found) -> ReviewedCase {
        let ReviewedCase { case, found, frame } = self.classify(subject, found);
        let is_function = subject.setup.kind == Kind::Function;
        let case = old.updated(case, found.ending.error.as_ref(), is_function);
        ReviewedCase { case, found, frame }
    }

    /// Turns one of the explorer's runs into a case to save. If the run has failed, the case gets the
    /// failure's cause and source location.
    fn classify(&self, subject: &Subject, found: Found) -> ReviewedCase {
        let case = Case::from(&found);
        let error = found.ending.error.as_ref().filter(|_| case.outcome == Outcome::Fail);
        let Some(failure) = error.map(|it| Failure::of(&self.worlds.module, subject, it)) else {
            return ReviewedCase { case, found, frame: None };
        };
        let at = failure.frame.as_ref().and_then(|frame| self.place(frame));
        let case = Case { cause: Some(failure.cause), at, source: failure.source(), ..case };
        ReviewedCase { case, found, frame: failure.frame }
    }

    /// A stack frame's `FILE:LINE:COLUMN` for a saved case, with a file path that is the same on
    /// every machine where possible.
    fn place(&self, frame: &Frame) -> Option<String> {
        let file = frame.file.as_deref()?;
        let own = self.package.and_then(|package| files::within(package, Path::new(file)));
        let file = own.unwrap_or_else(|| short_path(file));
        Some(format!("{file}:{}:{}", frame.line, frame.column))
    }

    /// Marks the failing cases that `molerun explore --accept` selects as expected. A script gives
    /// the same `--accept` on every run, so selecting by source location or by cause does not accept
    /// the failure of an input that used to pass.
    fn accept_selected(&self, explored: &mut Explored) {
        let name = &explored.subject.name;
        for (index, ReviewedCase { case, .. }) in explored.cases.iter_mut().enumerate() {
            let selects = |selector: &String| match is_regression(case) {
                true => selection::matches_name(selector, name, index),
                false => selection::matches(selector, name, index, case.latest()),
            };
            if self.selectors.iter().any(selects) {
                case.accept();
            }
        }
    }
}

/// Whether the inputs of one of the explorer's saved cases used to pass and now fail. A merely
/// changed result does not count.
fn is_regression(case: &Case) -> bool {
    let now = case.latest();
    case.outcome == Outcome::Pass
        && now.outcome == Outcome::Fail
        && now.cause != Some(Cause::Changed)
}

/// Turns an accepted failure back into a failing case if its inputs now fail elsewhere, while another
/// case shows that the accepted failure is still in its place. This concerns only cases from older
/// versions of molerun, which did not save the failing line's text.
///
/// `originals` are the first of the `cases` as they were saved.
fn unaccept_displaced(cases: &mut [ReviewedCase], originals: &[&Case]) {
    for (index, &old) in originals.iter().enumerate() {
        let now = &cases[index].case;
        let is_still_there = |other: &ReviewedCase| {
            (&other.case.latest().at, &other.case.latest().message) == (&old.at, &old.message)
        };
        if old.source.is_none()
            && old.at.is_some()
            && now.outcome == Outcome::Accepted
            && now.at != old.at
            && cases.iter().any(is_still_there)
        {
            let change = Case { outcome: Outcome::Fail, setup: None, ..now.latest().clone() };
            cases[index].case = Case { setup: now.setup.clone(), ..old.with_change(change) };
        }
    }
}

/// Marks as expected each newly found case that only repeats a failure which the user has accepted,
/// unless an input that used to pass now fails in that way too. The new cases are those from index
/// `first_new` on.
fn inherit_acceptance(cases: &mut [ReviewedCase], first_new: usize) {
    let (saved, new) = cases.split_at_mut(first_new);
    let without_numbers = |case: &Case| case.message.replace(|c: char| c.is_ascii_digit(), "");
    for ReviewedCase { case: new, .. } in new {
        let repeats = |old: &Case| {
            // The place of a case whose inputs now do something else may be out of date.
            let is_same_line = match (&old.changed, &old.source) {
                (Some(_), Some(_)) => old.source == new.source,
                _ => old.at == new.at,
            };
            is_same_line && old.cause == new.cause && without_numbers(old) == without_numbers(new)
        };
        let saved = || saved.iter().map(|reviewed| &reviewed.case);
        let used_to_pass = |old: &Case| {
            old.outcome == Outcome::Pass && old.inputs == new.inputs
                || is_regression(old) && repeats(old.latest())
        };
        if saved().any(|old| old.outcome == Outcome::Accepted && repeats(old))
            && !saved().any(used_to_pass)
        {
            new.accept();
        }
    }
}
