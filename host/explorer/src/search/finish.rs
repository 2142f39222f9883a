//! Ends a search: minimises and confirms its cases, searches them for races, and sums up their coverage.

use molerun_host::tooling::prelude::*;
use molerun_host::{Error, ErrorKind};

use super::candidates::{Candidate, Reason, Seen};
use super::findings::{Exploration, Found};
use super::request::Bound;
use super::state::Search;
use super::statistics::{Losses, Statistics};
use crate::subject::{ELISION, Verdict};

impl Search<'_> {
    /// Runs each case again whose result may be too long to show, to get a digest of the whole result.
    fn add_digests(&self, cases: &mut [Found]) -> Result<(), Error> {
        let subject = self.subject.with_digests();
        let endings = self.explorer.in_parallel(cases, |_, found| {
            let is_long = found.ending.choices.observed.iter().any(|it| it.1.contains(ELISION));
            (is_long && found.ending.error.is_none() && subject.function().is_some())
                .then(|| self.explorer.confirm(&subject, &found.inputs))
        })?;
        for (found, ending) in cases.iter_mut().zip(endings) {
            if let Some(ending) = ending {
                found.ending = ending?;
            }
        }
        Ok(())
    }

    pub(super) fn finish(mut self, stopped: Option<Bound>) -> Result<Exploration, Error> {
        let waiting = self.frontier.waiting().chain(self.for_solver.waiting());
        for flip in
            waiting.chain(self.for_retry.waiting()).filter(|flip| !self.tree.is_taken(flip.edge))
        {
            self.statistics.waiting += 1;
            self.candidates.explain(flip.decision(), Reason::NotTried);
        }
        let modules = self.explorer.modules;
        let (mut seen, mut cases) = (Seen::default(), Vec::new());
        let (saved, kept): (Vec<_>, Vec<_>) =
            self.candidates.kept.drain(..).partition(|kept| kept.saved.is_some());
        for Candidate { inputs, confirmed, saved, .. } in saved {
            let ending = confirmed.expect("a saved case is kept with its run");
            seen.add(&modules.plain, &ending);
            cases.push(Found { inputs, ending, race: None, saved });
        }
        let verdicts: Vec<_> = kept.iter().map(|kept| kept.verdict).collect();
        for (found, verdict) in self.minimise(kept)?.into_iter().zip(verdicts) {
            self.statistics.lost.unconfirmed += u64::from(found.ending.verdict != verdict);
            if found.ending.verdict != Verdict::Rejected && seen.add(&modules.plain, &found.ending)
            {
                cases.push(found);
            }
        }

        if let Some(reason) = &self.candidates.rejection
            && cases.is_empty()
            && self.candidates.lacks_argument
        {
            return Err(Error::new(ErrorKind::Mismatch, reason));
        }
        let stopped = self.find_races(&mut cases)?.or(stopped);
        cases.sort_by_key(|found| found.saved.unwrap_or(usize::MAX));
        self.add_digests(&mut cases)?;
        for found in &cases {
            seen.add(&modules.plain, &found.ending);
        }

        let is_hit = |counter: &u32| seen.counters.contains(counter);
        let Statistics { waiting, lost, .. } = &self.statistics;
        let is_exhausted = stopped.is_none() && *waiting == 0 && *lost == Losses::default();
        let (mut functions, mut uncovered) = (Vec::new(), Vec::new());
        for function in modules.coverage.entered(&is_hit, self.subject.function()) {
            functions.push((function.name.clone(), function.tally(&is_hit)));
            for branch in &function.branches {
                let is_reached = branch.arms.iter().any(|arm| arm.counters.iter().any(is_hit));
                let missed = branch.arms.iter().filter(|arm| !arm.counters.iter().any(is_hit));
                uncovered.extend(missed.map(|arm| {
                    (
                        function.place_of(branch),
                        self.candidates.why_not(branch, arm.number, is_reached, is_exhausted),
                    )
                }));
            }
        }
        uncovered.dedup();
        let (statistics, rejection) = (self.statistics, self.candidates.rejection);
        Ok(Exploration {
            cases,
            statistics,
            stopped,
            functions,
            uncovered,
            rejection,
            duration: self.started.elapsed(),
        })
    }
}
