//! The inputs that may become cases, and the reasons why the other branch arms were not reached.

use molerun_host::Module;
use serde_json::Value as Json;

use super::request::Known;
use super::run::Traced;
use crate::coverage::Branch;
use crate::expr::{Map, Set};
use crate::subject::{Ending, Verdict};
use crate::tracer::{Decision, DecisionKind};

/// Why solving for inputs that take a branch's other arm gave no case. If one arm has several
/// reasons, the report shows the one that comes last in this enum.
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

/// The coverage and the kinds of ending of a set of runs, to tell whether another run adds anything.
#[derive(Default)]
pub struct Seen {
    pub counters: Set<u32>,
    /// The coverage counters that passing runs have hit. A run that fails in the middle of a basic
    /// block does not show that the block can be passed.
    passed: Set<u32>,
    signatures: Set<u64>,
}

impl Seen {
    /// Adds a run, and returns whether it has new coverage or ends in a new way.
    pub fn add(&mut self, module: &Module, ending: &Ending) -> bool {
        let before = self.counters.len() + self.passed.len();
        let counters = ending.hits.iter().map(|&(counter, _)| counter);
        self.passed.extend(counters.clone().filter(|_| ending.verdict == Verdict::Pass));
        self.counters.extend(counters);
        self.signatures.insert(ending.signature(module))
            || self.counters.len() + self.passed.len() > before
    }
}

/// Inputs that may become a case, because their run showed something new or they come from a saved
/// case.
pub struct Candidate {
    pub inputs: Json,
    pub verdict: Verdict,
    /// How an ordinary run of a candidate case's inputs ended. None if they have only been run with
    /// symbolic tracing.
    pub confirmed: Option<Ending>,
    /// The [`Known::index`] of the saved case that has these inputs. None for new inputs.
    pub saved: Option<usize>,
}

/// The inputs that may become saved cases, and the reasons why solving did not reach the other branch
/// arms.
#[derive(Default)]
pub struct Candidates {
    seen: Seen,
    pub kept: Vec<Candidate>,
    reasons: Map<u32, Map<u32, Reason>>,
    /// Why an assumption, a factory or a constructor rejected the inputs of the last rejected run.
    pub rejection: Option<String>,
    /// Whether the last rejected run had a parameter whose type molerun cannot make.
    pub lacks_argument: bool,
}

impl Candidates {
    /// Keeps the inputs of a symbolically traced run as a candidate case if that run has new coverage
    /// or ends in a new way, and returns whether it does.
    pub fn consider(&mut self, module: &Module, run: &Traced) -> bool {
        if run.ending.verdict == Verdict::Rejected {
            self.rejection = run.ending.error.as_ref().map(|error| error.message().to_owned());
            self.lacks_argument = run.ending.lacks_argument;
            return false;
        }
        let is_new = self.seen.add(module, &run.ending);
        let (inputs, verdict) = (&run.inputs, run.ending.verdict);
        self.kept.extend(is_new.then(|| Candidate {
            inputs: inputs.clone(),
            verdict,
            confirmed: None,
            saved: None,
        }));
        is_new
    }

    /// Keeps the inputs of an ordinary, untraced run as a candidate case if that run has new coverage
    /// or ends in a new way, and returns whether it does.
    pub fn consider_confirmed(&mut self, module: &Module, inputs: &Json, ending: Ending) -> bool {
        let verdict = ending.verdict;
        let is_new = verdict != Verdict::Rejected && self.seen.add(module, &ending);
        let confirmed = Some(ending);
        self.kept.extend(is_new.then(|| Candidate {
            inputs: inputs.clone(),
            verdict,
            confirmed,
            saved: None,
        }));
        is_new
    }

    /// Keeps a saved case among an exploration's cases in any event, and returns whether its run has
    /// new coverage or ends in a new way.
    pub fn keep_saved(&mut self, module: &Module, known: &Known, ending: Ending) -> bool {
        let (is_new, verdict) = (self.seen.add(module, &ending), ending.verdict);
        let (inputs, saved) = (known.inputs.clone(), Some(known.index));
        self.kept.push(Candidate { inputs, verdict, confirmed: Some(ending), saved });
        is_new
    }

    /// Records why solving for the other outcome of a branch gave no case, for the report of the
    /// branch arms that no case takes.
    pub fn explain(&mut self, decision: Decision, reason: Reason) {
        if let DecisionKind::Branch { other_arm } = decision.kind {
            let known =
                self.reasons.entry(decision.site).or_default().entry(other_arm).or_insert(reason);
            *known = reason.max(*known);
        }
    }

    /// The reason that the explorer reports for a branch arm which no case takes. The arm is called
    /// impossible only if every execution path has been run, since one path that rules the arm out
    /// proves nothing about the others.
    pub fn why_not(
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
