//! The saved cases of one subject.

use molerun_rewriter::Platform;
use serde::{Deserialize, Serialize};

use super::case::Case;
use crate::subject::Setup;

/// The saved cases of one test, function or program.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Cases {
    /// The seed, fakes and options of the latest exploration. Each saved case runs with them, unless
    /// the case has its own.
    pub setup: Setup,
    /// The platform on which the test or function was last explored. None in files of saved cases
    /// before version 5.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub platform: Option<Platform>,
    /// The cases, in the order in which their tests are numbered.
    pub cases: Vec<Case>,
}

impl Cases {
    /// Each saved case, with the seed, fakes and options that it runs with.
    pub fn iter(&self) -> impl Iterator<Item = (&Case, &Setup)> {
        self.cases.iter().map(|case| (case, case.setup.as_ref().unwrap_or(&self.setup)))
    }

    /// The number of bytes that the cases take as compact JSON.
    pub fn size(&self) -> usize {
        serde_json::to_vec(self).map_or(0, |bytes| bytes.len())
    }

    /// Merges saved cases with `theirs`, which another process has saved since this exploration read
    /// `base`. It takes the cases that the other process has added, and its changes to cases that
    /// this exploration has left as they were.
    pub fn merge(&mut self, base: Option<&Cases>, theirs: &Cases) {
        if base == Some(theirs) {
            return;
        }
        for (case, setup) in theirs.iter() {
            let own_setup = (!setup.runs_like(&self.setup)).then(|| setup.of_one_case());
            let merged = Case { setup: own_setup, ..case.clone() };
            let original = base.and_then(|base| Some(&base.cases[base.position(case, setup)?]));
            match (self.position(case, setup), original) {
                (Some(index), Some(original)) if self.cases[index] == *original => {
                    self.cases[index] = merged;
                }
                (None, None) => self.cases.push(merged),
                _ => {}
            }
        }
    }

    /// The index of the saved case that makes the same run as `case` does with the seed, fakes and
    /// options of `setup`.
    fn position(&self, case: &Case, setup: &Setup) -> Option<usize> {
        self.iter().position(|(own, own_setup)| {
            own.inputs == case.inputs
                && own.schedule.is_some() == case.schedule.is_some()
                && own_setup.runs_like(setup)
        })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::super::case::Outcome::{self, Accepted, Fail, Pass};
    use super::*;

    fn cases(seed: u64, all: &[(u8, Outcome)]) -> Cases {
        let case =
            |&(n, outcome): &(u8, Outcome)| Case { outcome, ..Case::unsaved(&json!({ "n": n })) };
        let setup = Setup { seed, ..Setup::default() };
        Cases { setup, platform: None, cases: all.iter().map(case).collect() }
    }

    #[test]
    fn a_merge_keeps_what_each_side_has_added_accepted_or_dropped() {
        let base = cases(0, &[(1, Fail), (2, Fail), (3, Pass)]);
        let theirs = cases(0, &[(1, Accepted), (2, Fail), (3, Pass), (4, Pass), (5, Pass)]);
        let mut ours = cases(0, &[(1, Fail), (2, Pass), (5, Pass), (6, Pass)]);
        ours.merge(Some(&base), &theirs);
        assert_eq!(ours, cases(0, &[(1, Accepted), (2, Pass), (5, Pass), (6, Pass), (4, Pass)]));
    }

    #[test]
    fn a_merged_case_keeps_its_setup() {
        let mut ours = cases(1, &[(1, Pass)]);
        ours.merge(None, &cases(2, &[(1, Fail)]));
        let seeds: Vec<_> = ours.iter().map(|(case, setup)| (case.outcome, setup.seed)).collect();
        assert_eq!(seeds, [(Pass, 1), (Fail, 2)]);
    }
}
