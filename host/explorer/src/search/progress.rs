//! Whether a run got somewhere new: to new code, round a loop more often, or nearer to a comparison.

use super::run::Traced;
use crate::expr::{Map, Set};

#[derive(Default)]
pub struct Progress {
    /// Counters, each with the magnitude of a count that it has had.
    counts: Set<(u32, u32)>,
    /// The nearest that each comparison has come.
    nearest: Map<u32, u32>,
    outcomes: Set<(u32, bool)>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Advance {
    None,
    /// It has a new outcome in library code.
    Elsewhere,
    /// It is nearer than its parent, and as near as any run.
    Equalled,
    New,
}

impl Progress {
    pub fn add(&mut self, run: &Traced, parent: &[(u32, u32)]) -> Advance {
        let (counts, outcomes) = (self.counts.len(), self.outcomes.len());
        self.counts.extend(
            run.ending.hits.iter().map(|&(counter, count)| (counter, count.max(1).ilog2())),
        );
        self.outcomes
            .extend(run.path.decisions.iter().map(|decision| (decision.site, decision.holds)));
        let mut advance =
            if self.outcomes.len() > outcomes { Advance::Elsewhere } else { Advance::None };
        for &(comparison, nearness) in &run.nearness {
            let nearest = self.nearest.entry(comparison).or_default();
            let of_parent = || {
                parent
                    .binary_search_by_key(&comparison, |&(known, _)| known)
                    .map_or(0, |index| parent[index].1)
            };
            if nearness > *nearest {
                (*nearest, advance) = (nearness, Advance::New);
            } else if nearness == *nearest && nearness != u32::MAX && nearness > of_parent() {
                advance = advance.max(Advance::Equalled);
            }
        }
        if self.counts.len() > counts { Advance::New } else { advance }
    }
}
