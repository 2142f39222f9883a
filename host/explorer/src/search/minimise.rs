//! Minimises the inputs of the cases, so that they are short and easy to read.

use std::time::Duration;

use molerun_host::Error;
use serde_json::Value as Json;

use super::candidates::Candidate;
use super::findings::Found;
use super::flips::assignment;
use super::state::Search;
use crate::solve::shrink;
use crate::subject::{Ending, Verdict};
use crate::work::{MILLISECOND, Work};

/// How long after `--max-time` a search may go on minimising its cases.
const SHRINKING_TIME: Duration = Duration::from_secs(2);
/// The estimated cost that the fuzzer may spend on minimising all the failing cases of one explored
/// test or function.
const WORK_FOR_FAILURES: Work = 400 * MILLISECOND;
/// The estimated cost that the fuzzer may spend on minimising all the passing cases of one explored
/// test or function.
const WORK_FOR_OTHERS: Work = 400 * MILLISECOND;
/// The greatest estimated cost that the fuzzer may spend on minimising one case.
const MOST_FOR_ONE: Work = 60 * MILLISECOND;

impl Search<'_> {
    /// Minimises the inputs of each candidate case, and returns them in the same order, each with how
    /// an ordinary run of them ends.
    pub(super) fn minimise(&self, kept: Vec<Candidate>) -> Result<Vec<Found>, Error> {
        let (explorer, subject) = (self.explorer, self.subject);
        let unconfirmed = |_, kept: &Candidate| {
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
        self.minimise_by_mutating(&mut cases)?;
        let simpler = explorer.in_parallel(&cases, |_, found| self.minimise_along_path(found))?;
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

    /// Minimises the inputs of the cases with the fuzzer. Unlike solving, this can remove parts of an
    /// input and so change its execution path.
    fn minimise_by_mutating(&self, cases: &mut [Found]) -> Result<(), Error> {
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
            self.replacement_for(found, inputs.clone(), is_failure(found))
        })?;
        for (index, simpler) in order.into_iter().zip(confirmed) {
            if let Some(simpler) = simpler? {
                cases[index] = simpler;
            }
        }
        Ok(())
    }

    /// Solves for simpler inputs that take the same branches as a case. None if there are none. This
    /// is slow, so when the fuzzer has run it is done only for failures.
    fn minimise_along_path(&self, found: &Found) -> Result<Option<Found>, Error> {
        let (explorer, subject) = (self.explorer, self.subject);
        let is_wanted = self.mutator.is_none() || found.ending.verdict == Verdict::Fail;
        if !is_wanted || found.ending.is_cut_short() || self.is_overdue() {
            return Ok(None);
        }
        let path = explorer.trace_saved(subject, &found.inputs)?.path;
        let Some(changes) = shrink(&path, explorer.bounds.length.into()) else { return Ok(None) };
        self.replacement_for(
            found,
            explorer.trace(subject, assignment(&path, &changes))?.inputs,
            false,
        )
    }

    /// While a case is minimised, runs simpler inputs and returns them as a case if they can replace
    /// it. They must end in the same way, and must cover as much unless the flag `may_cover_less` is
    /// set.
    fn replacement_for(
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
