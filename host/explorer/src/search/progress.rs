//! Judges whether a traced run made progress: it reached new code, went round a loop more often, or
//! came nearer to satisfying a comparison.

use super::run::Traced;
use crate::expr::{Map, Set};
use crate::tracer::Decision;

/// The best coverage, loop counts and nearness of compared operands that a search's symbolically
/// traced runs have achieved so far.
#[derive(Default)]
pub struct Progress {
    /// Each pair of a coverage counter and the binary logarithm of a count that the counter has had.
    counts: Set<(u32, u32)>,
    counters: Set<u32>,
    /// For each comparison, how near its operands have come to each other in any run. Higher is
    /// nearer.
    nearest: Map<u32, u32>,
    /// The identifier and the outcome of each input-dependent branch that a run has taken in the
    /// explored code, including in the libraries that it calls.
    outcomes: Set<(u32, bool)>,
    /// The identifier and the outcome of each input-dependent branch that a run has taken while
    /// building the explored function's arguments.
    preparatory: Set<(u32, bool)>,
}

/// The ways in which one traced run went beyond the earlier runs.
pub struct Advance {
    /// Whether the run reached code that no earlier run had reached.
    pub is_coverage: bool,
    /// Whether a traced run did anything new: it reached new code, had a new loop count or branch
    /// outcome, or came nearer to satisfying a comparison.
    pub is_record: bool,
    /// Whether a traced run did something new in the explored code itself, and not only while
    /// building a function's arguments.
    pub is_own_record: bool,
    /// Whether the run came nearer to some unsatisfied comparison than the run that it was solved from.
    pub is_gain: bool,
}

/// How promising it is to reverse a run's branches, judged by the progress of the run and of the
/// earlier runs that its inputs were solved from.
#[derive(Clone, Copy, Default)]
pub struct Priority {
    /// The serial number of the latest run that reached new code, among this run and the chain of
    /// runs that its inputs were solved from.
    pub epoch: u64,
    /// In the chain of runs that led to this one, each solved from the last, how many have come
    /// nearer to satisfying a comparison since one reached new code.
    pub gains: u32,
    /// In the chain of runs that led to this one, each solved from the last, how many have done
    /// nothing new since one reached new code or came nearer to satisfying a comparison.
    pub age: u32,
}

impl Priority {
    /// The priority of a run that was solved from a run with this priority. `run` is the new run's
    /// serial number.
    pub fn after(self, advance: &Advance, run: u64) -> Priority {
        match advance {
            Advance { is_coverage: true, .. } => Priority { epoch: run, gains: 0, age: 0 },
            Advance { is_gain: true, .. } => Priority { gains: self.gains + 1, age: 0, ..self },
            Advance { is_record, .. } => Priority { age: self.age + u32::from(!is_record), ..self },
        }
    }
}

impl Progress {
    /// Records a symbolically traced run, and returns how it went beyond the earlier runs. `parent`
    /// says how near each comparison's operands came in the run that this run's inputs were solved
    /// from.
    pub fn add(&mut self, run: &Traced, parent: &[(u32, u32)]) -> Advance {
        let before = (self.counters.len(), self.counts.len(), self.outcomes.len());
        self.counters.extend(run.ending.hits.iter().map(|&(counter, _)| counter));
        self.counts.extend(
            run.ending.hits.iter().map(|&(counter, count)| (counter, count.max(1).ilog2())),
        );
        let outcome = |decision: &Decision| (decision.site, decision.holds);
        let (preparatory, own) = run.path.decisions.split_at(run.path.preparatory);
        let prepared_before = self.preparatory.len();
        self.preparatory.extend(preparatory.iter().map(outcome));
        self.outcomes.extend(own.iter().map(outcome));
        let (mut is_gain, mut is_nearest) = (false, false);
        for &(comparison, nearness) in &run.nearness {
            let nearest = self.nearest.entry(comparison).or_default();
            let of_parent = parent
                .binary_search_by_key(&comparison, |&(known, _)| known)
                .map_or(0, |index| parent[index].1);
            // A comparison whose operands have met is no longer a goal.
            is_gain |= *nearest != u32::MAX && nearness > of_parent;
            is_nearest |= nearness > *nearest;
            *nearest = nearness.max(*nearest);
        }
        let is_own_record =
            is_nearest || (self.counters.len(), self.counts.len(), self.outcomes.len()) != before;
        let is_record = is_own_record || self.preparatory.len() > prepared_before;
        Advance { is_coverage: self.counters.len() > before.0, is_record, is_own_record, is_gain }
    }
}
