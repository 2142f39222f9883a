//! From runs to cases: the ones that showed something new, made simple and confirmed.

use std::time::Duration;

use molerun_host::{Error, Module};
use serde_json::Value as Json;

use super::run::Traced;
use super::{Bound, Known, Losses, Search, Statistics};
use crate::coverage::{Branch, Tally};
use crate::expr::{Map, Set};
use crate::race::Race;
use crate::subject::{ELISION, Ending, Verdict};
use crate::tracer::{Decision, DecisionKind};

/// A case, as an ordinary run confirmed it.
#[derive(Debug)]
pub struct Found {
    /// By name.
    pub inputs: Json,
    /// What it does.
    pub ending: Ending,
    /// If it fails only under some schedules. The ending is then that under one of them.
    pub race: Option<Race>,
    /// The [`Known::index`] of the saved case that these inputs come from. None for a new case.
    pub saved: Option<usize>,
}

/// What exploring a subject has shown.
#[derive(Debug, Default)]
pub struct Exploration {
    /// The saved cases that still fit, in their order, and then the cases with new coverage or a new outcome.
    pub cases: Vec<Found>,
    /// What the search did.
    pub statistics: Statistics,
    /// The bound that ended it, if one did.
    pub stopped: Option<Bound>,
    /// The coverage of each function that a case has entered.
    pub functions: Vec<(String, Tally)>,
    /// The branches of those functions that no case takes, each as its place and the reason.
    pub uncovered: Vec<(String, &'static str)>,
    /// Why the last input that was rejected was.
    pub rejection: Option<String>,
    /// In real time.
    pub duration: Duration,
}

impl Exploration {
    /// That of a subject which molerun has failed to run, so that not even its first path is done.
    pub(super) fn refused(error: &Error) -> Exploration {
        let statistics = Statistics { waiting: 1, ..Statistics::default() };
        Exploration { statistics, rejection: Some(error.message().to_owned()), ..Self::default() }
    }

    /// Whether every path has been run.
    pub fn is_exhausted(&self) -> bool {
        self.stopped.is_none()
            && self.statistics.waiting == 0
            && self.statistics.lost == Losses::default()
    }
}

/// Why a flip gave no case. Of several, the last here is the one that is told.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    Impossible,
    Rejected,
    NotTried,
    Diverged,
    TooLong,
    TooHard,
    NoSolver,
}

/// What the runs so far have covered, and how they have ended.
#[derive(Default)]
pub struct Seen {
    counters: Set<u32>,
    /// A run that fails in the middle of a block has not shown that the block can be passed.
    passed: Set<u32>,
    signatures: Set<u64>,
}

impl Seen {
    pub fn add(&mut self, module: &Module, ending: &Ending) -> bool {
        let before = self.counters.len() + self.passed.len();
        let counters = ending.hits.iter().map(|&(counter, _)| counter);
        self.passed.extend(counters.clone().filter(|_| ending.verdict == Verdict::Pass));
        self.counters.extend(counters);
        self.signatures.insert(ending.signature(module))
            || self.counters.len() + self.passed.len() > before
    }
}

/// Inputs that have shown something new.
pub struct Kept {
    pub inputs: Json,
    pub verdict: Verdict,
    /// Their ordinary run, if they have had one.
    pub confirmed: Option<Ending>,
    /// The [`Known::index`] of the saved case that has these inputs. None for new inputs.
    pub saved: Option<usize>,
}

#[derive(Default)]
pub struct Candidates {
    seen: Seen,
    pub kept: Vec<Kept>,
    reasons: Map<u32, Map<u32, Reason>>,
    rejection: Option<String>,
}

impl Candidates {
    /// Keeps a run's inputs if it shows something new, and says whether it does.
    pub fn consider(&mut self, module: &Module, run: &Traced) -> bool {
        if run.ending.verdict == Verdict::Rejected {
            self.rejection = run.ending.error.as_ref().map(|error| error.message().to_owned());
            return false;
        }
        let is_new = self.seen.add(module, &run.ending);
        let (inputs, verdict) = (&run.inputs, run.ending.verdict);
        self.kept.extend(is_new.then(|| Kept {
            inputs: inputs.clone(),
            verdict,
            confirmed: None,
            saved: None,
        }));
        is_new
    }

    /// The same for an ordinary run.
    pub fn consider_confirmed(&mut self, module: &Module, inputs: &Json, ending: Ending) -> bool {
        let verdict = ending.verdict;
        let is_new = verdict != Verdict::Rejected && self.seen.add(module, &ending);
        let confirmed = Some(ending);
        self.kept.extend(is_new.then(|| Kept {
            inputs: inputs.clone(),
            verdict,
            confirmed,
            saved: None,
        }));
        is_new
    }

    /// Keeps a saved case in any event, and returns whether its run shows something new.
    pub fn keep_saved(&mut self, module: &Module, known: &Known, ending: Ending) -> bool {
        let (is_new, verdict) = (self.seen.add(module, &ending), ending.verdict);
        let (inputs, saved) = (known.inputs.clone(), Some(known.index));
        self.kept.push(Kept { inputs, verdict, confirmed: Some(ending), saved });
        is_new
    }

    pub fn explain(&mut self, decision: Decision, reason: Reason) {
        if let DecisionKind::Branch { other_arm } = decision.kind {
            let known =
                self.reasons.entry(decision.site).or_default().entry(other_arm).or_insert(reason);
            *known = reason.max(*known);
        }
    }

    /// That a path rules an arm out proves nothing of the paths that were not run.
    fn why_not(
        &self,
        branch: &Branch,
        arm: u32,
        is_reached: bool,
        is_exhausted: bool,
    ) -> &'static str {
        let reasons = self.reasons.get(&branch.offset);
        match reasons.and_then(|reasons| reasons.get(&arm).or(reasons.values().max())) {
            _ if !is_reached => "no case reaches the branch",
            Some(Reason::Rejected) if is_exhausted => "the inputs that take it break an assumption",
            _ if is_exhausted => "every path was run, and none takes it",
            Some(Reason::Rejected) => "the inputs that were found for it break an assumption",
            Some(Reason::Diverged) => "the inputs that were solved for it went another way",
            Some(Reason::TooLong) => "one way there needs a longer input: raise --max-length",
            Some(Reason::TooHard) => "the solver gave up on one way there: raise --solver-timeout",
            Some(Reason::NoSolver) => {
                "one way there needs the solver, which is not installed or does not start"
            }
            Some(Reason::NotTried | Reason::Impossible) | None => {
                "no input was found, but there may be one"
            }
        }
    }
}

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
        for Kept { inputs, confirmed, saved, .. } in saved {
            let ending = confirmed.expect("a saved case is kept with its run");
            seen.add(&modules.plain, &ending);
            cases.push(Found { inputs, ending, race: None, saved });
        }
        let verdicts: Vec<_> = kept.iter().map(|kept| kept.verdict).collect();
        for (found, verdict) in self.polish(kept)?.into_iter().zip(verdicts) {
            self.statistics.lost.unconfirmed += u64::from(found.ending.verdict != verdict);
            if found.ending.verdict != Verdict::Rejected && seen.add(&modules.plain, &found.ending)
            {
                cases.push(found);
            }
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
