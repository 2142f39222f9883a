//! One budget of work that the searches of many functions share.

use std::time::Duration;

use crate::work::{self, MILLISECOND, Work};

/// The least estimated cost that the exploration of each function is allowed, however many functions
/// share one budget.
const LEAST: Work = 100 * MILLISECOND;

/// The budget that the explorations of several functions share: the estimated cost that they may
/// still spend, and how many of them have not finished.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    work: Work,
    searches: u64,
}

impl Budget {
    /// A budget that this many searches for inputs share, worth about `time` on one core.
    pub fn new(time: Duration, searches: usize) -> Self {
        Budget { work: work::of(time), searches: searches as u64 }
    }

    /// Deducts a finished search's estimated cost, `work`, from the shared budget. Whatever that
    /// search has not used goes to the later searches.
    pub fn spend(&mut self, work: u64) {
        (self.work, self.searches) =
            (self.work.saturating_sub(work), self.searches.saturating_sub(1));
    }

    /// Whether a search for inputs has used up its part of the shared budget. `work` is its estimated
    /// cost so far, and `idle` the cost since it last made progress in its own function. A search
    /// that keeps making progress may use half of what is left.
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
