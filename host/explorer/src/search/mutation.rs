//! Connects the search to the fuzzer, and takes in the inputs that come from mutated runs or saved
//! cases.

use std::time::Instant;

use molerun_host::tooling::prelude::*;
use molerun_host::{Error, ErrorKind};
use serde_json::Value as Json;

use super::state::Search;
use crate::mutate::{Discovery, LEAST_FUEL, Mutator, Target};
use crate::subject::{Ending, Verdict};
use crate::work::{self, Work};

impl Search<'_> {
    /// Runs one round of fuzzing with at most `max_runs` runs, and returns its estimated cost.
    pub(super) fn mutate(&mut self, max_runs: u64) -> Result<Work, Error> {
        let mut mutator = self.mutator.take().map_or_else(|| self.start_mutating(), Ok)?;
        self.for_corpus.drain(..).for_each(|inputs| mutator.adopt(inputs));
        let round = mutator.round(max_runs, &|| self.urgent_bound().is_some())?;
        let feedback = &self.explorer.modules.feedback;
        if feedback.note_work(round.work) {
            mutator.move_to(self.untimed(|| feedback.module())?);
        }
        self.mutator = Some(mutator);
        self.untraced.extend(round.leads);
        self.cannot_mutate = round.runs == 0;
        self.statistics.runs += round.runs;
        self.statistics.mutated_runs += round.runs;
        if round.has_advanced {
            self.note_progress();
        }
        Ok(round.work + self.run_discoveries(round.discoveries)?)
    }

    /// Calls the closure `work` without counting its time towards `--max-time`. It is used for
    /// compiling the fuzzer's Wasm module, since compiling does not count for the explorer's other
    /// modules either.
    fn untimed<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let (started, result) = (Instant::now(), work());
        self.started += started.elapsed();
        result
    }

    fn run_discoveries(&mut self, discoveries: Vec<Discovery>) -> Result<Work, Error> {
        let (costly, others): (Vec<_>, Vec<_>) =
            discoveries.into_iter().partition(|discovery| discovery.is_too_costly);
        self.too_costly.extend(costly.into_iter().map(|discovery| discovery.inputs));
        self.run_candidates(others.into_iter().map(|discovery| discovery.inputs).collect())
    }

    /// Gives each of the inputs an ordinary run, and returns the estimated cost. Inputs that have new
    /// coverage or end in a new way become candidates for cases, and are queued for symbolic tracing.
    pub(super) fn run_candidates(&mut self, all: Vec<Json>) -> Result<Work, Error> {
        let (explorer, subject) = (self.explorer, self.subject);
        let endings = explorer.in_parallel(&all, |_, inputs| explorer.confirm(subject, inputs))?;
        let work = 2 * work::INSTANCE * all.len() as u64;
        for (inputs, ending) in all.into_iter().zip(endings) {
            let ending = ending?;
            let is_traceable = !ending.is_cut_short();
            if !ending.is_stale()
                && self.candidates.consider_confirmed(&explorer.modules.plain, &inputs, ending)
            {
                self.finds += 1;
                self.note_progress();
                self.untraced.extend(is_traceable.then_some(inputs));
            }
        }
        Ok(work)
    }

    /// Runs each saved case at the start of a search, and keeps those whose inputs still fit the
    /// explored code, whatever they cover.
    pub(super) fn run_saved_cases(&mut self) -> Result<(), Error> {
        let (explorer, subject, known) = (self.explorer, self.subject, self.known);
        let endings = explorer.in_parallel(known, |_, it| explorer.confirm(subject, &it.inputs))?;
        for (known, ending) in known.iter().zip(endings) {
            let ending = ending?;
            self.for_corpus.push(known.inputs.clone());
            if ending.is_stale() || ending.verdict == Verdict::Rejected {
                continue;
            }
            let is_traceable = !ending.is_cut_short();
            if self.candidates.keep_saved(&explorer.modules.plain, known, ending) {
                self.finds += 1;
                self.note_progress();
                self.untraced.extend(is_traceable.then(|| known.inputs.clone()));
            }
        }
        Ok(())
    }

    /// At the end of a search, runs the promising inputs that the fuzzer has not reported yet. Those
    /// that were too costly for the fuzzer come last, since an ordinary run of them may last until
    /// its time limit.
    pub(super) fn end_mutating(&mut self) -> Result<(), Error> {
        let waiting = self.mutator.as_mut().map(Mutator::flush).transpose()?;
        self.run_discoveries(waiting.unwrap_or_default())?;
        let has_hang = |search: &Self| {
            let mut endings = search.candidates.kept.iter().flat_map(|kept| &kept.confirmed);
            endings.any(Ending::is_cut_short)
        };
        while !(self.is_interrupted() || self.has_failed_fast() || has_hang(self))
            && let Some(inputs) = self.too_costly.pop()
        {
            self.run_candidates(vec![inputs])?;
        }
        Ok(())
    }
}

impl<'a> Search<'a> {
    fn start_mutating(&mut self) -> Result<Mutator<'a>, Error> {
        let (explorer, subject) = (self.explorer, self.subject);
        let module = self.untimed(|| explorer.modules.feedback.module())?;
        let map = module.info().catalog().shadow.as_ref().and_then(|map| map.feedback.as_ref());
        let target = Target {
            subject,
            module,
            map: map.ok_or_else(|| Error::new(ErrorKind::InvalidModule, "it has no feedback"))?,
            settings: subject.settings(explorer.settings),
            prepare: explorer.prepare,
            max_length: explorer.bounds.length,
            fuel: LEAST_FUEL,
            image: Default::default(),
        };
        let passing = self.candidates.kept.iter().find(|kept| kept.verdict == Verdict::Pass);
        Mutator::new(target, passing.map(|kept| &kept.inputs), explorer.workers)
    }
}
