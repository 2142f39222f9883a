//! One budget of work that the searches of many functions share.

use std::time::Duration;

use crate::work::{self, MILLISECOND, Work};

/// The least work that each function's search is allowed, however many functions share the budget.
const LEAST: Work = 100 * MILLISECOND;

/// The work that is left for the searches that have not finished, and the number of those searches.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    work: Work,
    searches: u64,
}

impl Budget {
    /// A budget for this many searches, with the work that one core does in about `time`.
    pub fn new(time: Duration, searches: usize) -> Self {
        Budget { work: work::of(time), searches: searches as u64 }
    }

    /// Deducts the work of a finished search. Whatever that search has not used goes to the later
    /// searches.
    pub fn spend(&mut self, work: u64) {
        (self.work, self.searches) =
            (self.work.saturating_sub(work), self.searches.saturating_sub(1));
    }

    /// Whether a search must end, given its total `work` and the `idle` work since it last made
    /// progress in its own function. A search that keeps making progress may use half of what is left.
    pub(super) fn is_spent(&self, work: Work, idle: Work) -> bool {
        let even_share = (self.work / self.searches.max(1)).max(LEAST);
        work >= even_share.max(self.work / 2)
            || self.searches > 1 && idle >= (even_share / 2).max(work.saturating_sub(idle))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_search_that_gets_further_has_what_the_others_leave() {
        const SECOND: Work = 1000 * MILLISECOND;
        let mut budget = Budget::new(Duration::from_secs(20), 10);
        assert!(budget.is_spent(SECOND, SECOND));
        assert!(!budget.is_spent(9 * SECOND, 4 * SECOND) && budget.is_spent(10 * SECOND, 0));
        (0..9).for_each(|_| budget.spend(SECOND));
        assert!(!budget.is_spent(10 * SECOND, 10 * SECOND) && budget.is_spent(11 * SECOND, 0));
        budget.spend(30 * SECOND);
        assert!(!budget.is_spent(LEAST - 1, 0));
    }
}
