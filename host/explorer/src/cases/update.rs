//! How a saved case changes: when it is explored again, and when the user accepts it.
//!
//! Invariant: only [`Case::accept`] replaces the expectation of a passing or an accepted case by a
//! different one. Exploring records a difference in [`Case::changed`] and leaves the expectation alone.

use molerun_host::Error;

use super::case::{Case, Outcome};
use crate::failure::Cause;

impl Case {
    /// This saved case after an exploration in which its inputs gave `now`, and ended with `error`.
    pub fn updated(&self, now: Case, error: Option<&Error>, is_function: bool) -> Case {
        // A race that is mended keeps its schedule, so that tests go on searching for the race.
        let schedule = self.schedule.clone().filter(|_| now.outcome == Outcome::Pass);
        let now = Case { schedule: now.schedule.or(schedule), ..now };
        let is_same_failure = match self.cause {
            // A limit's message names the limit's value, which differs between runs.
            Some(Cause::Limit) => now.cause == self.cause || now.outcome == Outcome::Pass,
            _ => error.is_some_and(|error| self.is_failure(error)),
        };
        let as_change = |message: String, now: Case| Case {
            outcome: Outcome::Fail,
            cause: Some(Cause::Changed),
            message,
            ..now
        };
        let change = match (self.outcome, now.outcome) {
            (Outcome::Fail, _) => return now,
            (Outcome::Accepted, Outcome::Pass) if is_same_failure => return now,
            (Outcome::Accepted, _) if is_same_failure => {
                return Case { outcome: Outcome::Accepted, ..now };
            }
            (Outcome::Accepted, Outcome::Pass) => {
                as_change(format!("it was expected to fail, with: {}", self.message), now)
            }
            (Outcome::Pass, Outcome::Pass) => match self.difference(&now.observed, is_function) {
                Some(difference) => as_change(difference, now),
                None => return now,
            },
            _ => now,
        };
        self.with_change(change)
    }

    /// This case with its expectation unchanged, and with `change` waiting to be accepted.
    pub fn with_change(&self, change: Case) -> Case {
        Case { changed: Some(Box::new(change)), setup: None, ..self.clone() }
    }

    /// Makes what a saved case's inputs last did its expectation, for `molerun accept`. Returns false
    /// if that was already expected.
    pub fn accept(&mut self) -> bool {
        if self.latest().outcome != Outcome::Fail {
            return false;
        }
        self.adopt_change();
        if self.cause == Some(Cause::Changed) {
            (self.outcome, self.cause, self.message) = (Outcome::Pass, None, String::new());
        } else {
            self.outcome = Outcome::Accepted;
        }
        true
    }

    /// Makes an accepted case a failure again. Returns false for any other case.
    pub fn undo_acceptance(&mut self) -> bool {
        let is_accepted = self.outcome == Outcome::Accepted;
        if is_accepted {
            (self.outcome, self.changed) = (Outcome::Fail, None);
        }
        is_accepted
    }

    fn adopt_change(&mut self) {
        if let Some(change) = self.changed.take() {
            let (inputs, setup) = (std::mem::take(&mut self.inputs), self.setup.take());
            *self = Case { inputs, setup, changed: None, ..*change };
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn returning(result: &str) -> Case {
        let observed = vec![("result".to_owned(), result.to_owned())];
        Case { observed, ..Case::unsaved(&json!({ "n": 1 })) }
    }

    fn failing(outcome: Outcome, message: &str) -> Case {
        let (cause, message) = (Some(Cause::Trap), message.to_owned());
        Case { outcome, cause, message, ..Case::unsaved(&json!({ "n": 1 })) }
    }

    fn explored_again(saved: &Case, now: &Case) -> Case {
        let error = (now.outcome == Outcome::Fail).then(|| Error::trap(&now.message));
        saved.updated(now.clone(), error.as_ref(), true)
    }

    #[test]
    fn an_expectation_stays_until_its_change_is_accepted() {
        let (fails, accepted) = (failing(Outcome::Fail, "b"), failing(Outcome::Accepted, "b"));
        for (saved, now, after_accepting) in [
            (returning("5"), returning("500"), returning("500")),
            (returning("5"), fails.clone(), accepted.clone()),
            (failing(Outcome::Accepted, "a"), fails.clone(), accepted.clone()),
            (failing(Outcome::Accepted, "a"), returning("5"), returning("5")),
        ] {
            let mut case = explored_again(&explored_again(&saved, &now), &now);
            assert_eq!(Case { changed: None, ..case.clone() }, saved);
            assert_eq!(case.latest().outcome, Outcome::Fail);
            assert!(case.accept() && !case.accept());
            assert_eq!(case, after_accepting);
        }
    }

    #[test]
    fn a_change_that_is_undone_leaves_no_trace() {
        let changed = explored_again(&returning("5"), &failing(Outcome::Fail, "a"));
        assert_eq!(explored_again(&changed, &returning("5")), returning("5"));
    }

    #[test]
    fn a_mended_failure_passes_and_an_accepted_one_stays_accepted() {
        let (fails, accepted) = (failing(Outcome::Fail, "a"), failing(Outcome::Accepted, "a"));
        assert_eq!(explored_again(&fails, &returning("5")), returning("5"));
        assert_eq!(explored_again(&accepted, &fails), accepted);
    }
}
