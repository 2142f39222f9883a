//! Makes the inputs of the cases short and plain.

use std::time::Duration;

use molerun_host::Error;
use serde_json::Value as Json;

use super::Search;
use super::findings::{Found, Kept};
use super::round::assignment;
use crate::solve::shrink;
use crate::subject::{Ending, Verdict};
use crate::work::{MILLISECOND, Work};

/// How long after its time is up a search still makes its cases simpler.
const SHRINKING_TIME: Duration = Duration::from_secs(2);
/// What mutated runs may spend on the cases that fail, and on the others.
const WORK_FOR_FAILURES: Work = 400 * MILLISECOND;
const WORK_FOR_OTHERS: Work = 400 * MILLISECOND;
const MOST_FOR_ONE: Work = 60 * MILLISECOND;

impl Search<'_> {
    /// Each of the inputs that were kept, as simple as it can be made and with its ordinary run.
    pub(super) fn polish(&self, kept: Vec<Kept>) -> Result<Vec<Found>, Error> {
        let (explorer, subject) = (self.explorer, self.subject);
        let unconfirmed = |_, kept: &Kept| {
            kept.confirmed.is_none().then(|| explorer.confirm(subject, &kept.inputs)).transpose()
        };
        let mut cases = Vec::new();
        for (ending, kept) in explorer.in_parallel(&kept, unconfirmed)?.into_iter().zip(kept) {
            let inputs = kept.inputs;
            cases.extend(ending?.or(kept.confirmed).map(|ending| Found {
                inputs,
                ending,
                race: None,
                saved: None,
            }));
        }
        self.polish_by_mutating(&mut cases)?;
        let simpler = explorer.in_parallel(&cases, |_, found| self.along_its_path(found))?;
        for (found, simpler) in cases.iter_mut().zip(simpler) {
            if let Some(simpler) = simpler? {
                *found = simpler;
            }
        }
        Ok(cases)
    }

    fn is_overdue(&self) -> bool {
        self.is_interrupted()
            || self.started.elapsed() > self.explorer.bounds.time.saturating_add(SHRINKING_TIME)
    }

    /// This can drop parts of an input, which changes its path.
    fn polish_by_mutating(&self, cases: &mut [Found]) -> Result<(), Error> {
        let Some(mutator) = &self.mutator else { return Ok(()) };
        let is_failure = |found: &Found| found.ending.verdict == Verdict::Fail;
        let failures = cases.iter().filter(|found| is_failure(found)).count() as u64;
        let share = |found: &Found| match is_failure(found) {
            _ if found.ending.is_cut_short() => 0,
            true => WORK_FOR_FAILURES / failures,
            false if self.has_failed_fast() => 0,
            false => WORK_FOR_OTHERS / (cases.len() as u64 - failures),
        };
        // The failures come first, in case the time runs out.
        let mut order: Vec<_> = (0..cases.len()).collect();
        order.sort_by_key(|&index| !is_failure(&cases[index]));
        let asked: Vec<_> = (order.iter().map(|&index| &cases[index]))
            .map(|found| (&found.inputs, share(found).min(MOST_FOR_ONE)))
            .collect();
        let simpler = mutator.simplify(&asked, &|| self.is_overdue())?;
        let confirmed = self.explorer.in_parallel(&simpler, |at, inputs| {
            let found = &cases[order[at]];
            self.in_place_of(found, inputs.clone(), is_failure(found))
        })?;
        for (index, simpler) in order.into_iter().zip(confirmed) {
            if let Some(simpler) = simpler? {
                cases[index] = simpler;
            }
        }
        Ok(())
    }

    /// Simpler inputs that make the same decisions. It is slow, so beside mutated runs it is kept
    /// for failures.
    fn along_its_path(&self, found: &Found) -> Result<Option<Found>, Error> {
        let (explorer, subject) = (self.explorer, self.subject);
        let is_wanted = self.mutator.is_none() || found.ending.verdict == Verdict::Fail;
        if !is_wanted || found.ending.is_cut_short() || self.is_overdue() {
            return Ok(None);
        }
        let path = explorer.trace_saved(subject, &found.inputs)?.path;
        let Some(changes) = shrink(&path, explorer.bounds.length.into()) else { return Ok(None) };
        self.in_place_of(found, explorer.trace(subject, assignment(&path, &changes))?.inputs, false)
    }

    /// A case of other inputs, if an ordinary run of them ends as that of `found` does, and covers
    /// as much unless it `may_cover_less`.
    fn in_place_of(
        &self,
        found: &Found,
        inputs: Json,
        may_cover_less: bool,
    ) -> Result<Option<Found>, Error> {
        if inputs == found.inputs {
            return Ok(None);
        }
        let ending = self.explorer.confirm(self.subject, &inputs)?;
        let outcome =
            |ending: &Ending| (ending.verdict, ending.signature(&self.explorer.modules.plain));
        let is_hit =
            |hit: &(u32, u8)| ending.hits.binary_search_by_key(&hit.0, |own| own.0).is_ok();
        let is_as_good = outcome(&ending) == outcome(&found.ending)
            && (may_cover_less || found.ending.hits.iter().all(is_hit));
        Ok(is_as_good.then_some(Found { inputs, ending, race: None, saved: None }))
    }
}
