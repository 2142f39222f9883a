//! Judges whether a traced run made progress: it reached new code, went round a loop more often, or
//! came nearer to satisfying a comparison.

use super::run::Traced;
use crate::expr::{Map, Set};
use crate::tracer::Decision;

/// The best that a search's traced runs have achieved so far.
#[derive(Default)]
pub struct Progress {
    /// Each pair of a coverage counter and the binary logarithm of a count that the counter has had.
    counts: Set<(u32, u32)>,
    counters: Set<u32>,
    /// For each comparison, the highest nearness of its operands in any run.
    nearest: Map<u32, u32>,
    /// The site and the outcome of each decision that a run has made in the subject, including in
    /// library code.
    outcomes: Set<(u32, bool)>,
    /// The site and the outcome of each decision that a run has made while building a function's
    /// arguments.
    preparatory: Set<(u32, bool)>,
}

/// The ways in which one traced run went beyond the earlier runs.
pub struct Advance {
    /// Whether the run reached code that no earlier run had reached.
    pub is_coverage: bool,
    /// Whether the run did anything new: new code, a new loop count, a new decision, or a nearer
    /// comparison.
    pub is_record: bool,
    /// Whether the run did something new in the subject itself, and not only while building its
    /// arguments.
    pub is_own_record: bool,
    /// Whether the run came nearer to some unsatisfied comparison than the run that it was solved from.
    pub is_gain: bool,
}

/// How promising a run's flips are, judged by the progress of the run and of the ancestors that it was
/// solved from.
#[derive(Clone, Copy, Default)]
pub struct Priority {
    /// The serial number of the latest run among this run and its ancestors that reached new code.
    pub epoch: u64,
    /// How many generations since that new code have come nearer to a comparison.
    pub gains: u32,
    /// How many generations since the last gain or new code have done nothing new.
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
    /// Records a run, and returns how it went beyond the earlier runs. `parent` has the nearness of
    /// each comparison in the run that this run was solved from.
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
