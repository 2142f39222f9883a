//! The fuzzing loop: cheap runs of mutated inputs, without tracing, guided by coverage and by
//! comparisons.
//!
//! A round has a fixed number of lanes, each with its own instance and its own share of the work. The
//! lanes run in parallel and their reports are applied in order, so the number of cores does not change
//! the result.

mod bytes;
mod corpus;
mod edits;
mod features;
mod hints;
mod input;
mod lane;
mod log;
mod numbers;
mod probes;
mod runner;
mod sample;
#[cfg(test)]
mod tests;
mod trim;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use fastrand::Rng;
use molerun_host::tooling::guest::Saved;
use molerun_host::{Error, Module};
use molerun_support::lock;
pub use runner::Target;
pub use sample::{SAMPLES, accepted_input};
use serde_json::Value as Json;

use crate::parallel::in_parallel;
use crate::subject::Verdict;
use crate::work::{MILLISECOND, Work};
use corpus::Corpus;
use features::Kind;
use input::InputSource;
use lane::{Job, Lane, Report};
use runner::Runner;

/// How many lanes (parallel workers, each with its own Wasm instance) a round of fuzzing has. It is
/// fixed, so that a search does not depend on the number of cores.
const LANES: usize = 8;
/// The estimated cost that one of the fuzzer's parallel workers spends on mutating in one round, if
/// it has no queued job.
const LANE_WORK: Work = MILLISECOND;
/// The least number of loop iterations that a fuzzer's run is allowed before it is cut short.
pub const LEAST_FUEL: u32 = 100_000;
/// A fuzzer's run is allowed this many times the loop iterations of the first passing run, if that is
/// more than `LEAST_FUEL`.
const FUEL_FACTOR: u32 = 16;
/// One in this many of the fuzzer's parallel workers mutates inputs even while other jobs are queued,
/// so that those jobs cannot starve mutation.
const MUTATING_LANE_PERIOD: u64 = 4;

/// Inputs from the fuzzer that may become a saved case, since they take a new branch arm in the
/// explored code itself or end in a new way.
pub struct Discovery {
    pub inputs: Json,
    /// Whether the mutated run was cut short for its loops or its memory, so that an ordinary run of
    /// these inputs may take long.
    pub is_too_costly: bool,
}

/// What one round of the fuzzer's runs has cost and found.
#[derive(Default)]
pub struct RoundResult {
    pub runs: u64,
    pub work: Work,
    pub discoveries: Vec<Discovery>,
    /// The fuzzer's inputs that reach new code only in the standard library. They do not become saved
    /// cases, but running them symbolically may lead further.
    pub leads: Vec<Json>,
    /// Whether any of the fuzzer's runs made progress in the explored code itself, if only by coming
    /// nearer to satisfying a comparison.
    pub has_advanced: bool,
}

/// The fuzzer for one explored test, function or program, with its corpus and the Wasm instances of
/// its parallel workers.
pub struct Mutator<'a> {
    target: Target<'a>,
    runners: Vec<Mutex<Runner>>,
    corpus: Corpus,
    /// The fuzzer's two queues of inputs to run or to study: first the urgent ones, which may lead to
    /// a saved case, and then the others.
    jobs: [VecDeque<Job>; 2],
    random: Rng,
    workers: usize,
}

impl<'a> Mutator<'a> {
    /// A fuzzer with an empty corpus. The parameter `first` has the inputs of a passing run, if there
    /// is one, whose loop iterations set how long the fuzzer's runs may be.
    pub fn new(
        mut target: Target<'a>,
        first: Option<&Json>,
        workers: usize,
    ) -> Result<Self, Error> {
        let mut runners: Vec<_> = (0..LANES).map(|_| Runner::default()).collect();
        if let Some(first) = first {
            let fuel = std::mem::replace(&mut target.fuel, u32::MAX);
            let study = runners[0].study(&target, Arc::new(Saved(first.clone())))?;
            target.fuel = fuel.max(study.outcome.fuel_used.saturating_mul(FUEL_FACTOR));
        }
        Ok(Mutator {
            runners: runners.into_iter().map(Mutex::new).collect(),
            corpus: Corpus::new(features::places(target.map)),
            jobs: Default::default(),
            random: Rng::with_seed(target.subject.setup.seed),
            target,
            workers,
        })
    }

    /// Switches the fuzzer to another compilation of the same Wasm module, such as an optimised one.
    /// The corpus stays.
    pub fn move_to(&mut self, module: &'a Module) {
        self.target.module = module;
        self.runners.fill_with(Mutex::default);
    }

    /// Queues inputs that the solver or a saved case has supplied. A later round runs them, and keeps
    /// them if they show something new.
    pub fn adopt(&mut self, inputs: Json) {
        self.jobs[0].push_back(Job::Adopt(inputs));
    }

    /// Whether any mutated run has taken this arm of the branch at the offset `site` of the original
    /// module.
    pub fn has_taken(&self, site: u32, arm: u32) -> bool {
        let place = features::place_of_arm(self.target.map, site, arm);
        place.is_some_and(|place| self.corpus.has_reached(place))
    }

    /// Runs one round of fuzzing, with at most as many runs as the parameter `max_runs` allows. It
    /// makes no run if the corpus and the queues of jobs are empty.
    pub fn round(
        &mut self,
        max_runs: u64,
        must_stop: &(dyn Fn() -> bool + Sync),
    ) -> Result<RoundResult, Error> {
        let can_mutate = self.corpus.weigh();
        let lanes = max_runs.min(LANES as u64);
        let plans: Vec<_> = (0..lanes)
            .map(|lane| {
                let is_reserved = can_mutate && (lane + 1).is_multiple_of(MUTATING_LANE_PERIOD);
                let job = (!is_reserved).then(|| self.next_job()).flatten();
                (job, self.random.u64(..), max_runs / lanes)
            })
            .collect();
        let (target, corpus, runners) = (&self.target, &self.corpus, &self.runners);
        let done = in_parallel(&plans, self.workers, |index, (job, seed, max_runs)| {
            let runner = &mut *lock(&runners[index]);
            (runner.runs, runner.work) = (0, 0);
            let (random, max_runs, (reports, reported)) =
                (Rng::with_seed(*seed), *max_runs, Default::default());
            let mut lane =
                Lane { target, corpus, runner, random, max_runs, must_stop, reports, reported };
            job.iter().try_for_each(|job| lane.work_on(job))?;
            lane.mutate(if can_mutate && job.is_none() { LANE_WORK } else { 0 })?;
            Ok::<_, Error>((lane.reports, runner.runs, runner.work))
        })?;
        let mut round = RoundResult::default();
        for lane in done {
            let (reports, runs, work) = lane?;
            (round.runs, round.work) = (round.runs + runs, round.work + work);
            reports.into_iter().for_each(|report| self.take(report, &mut round));
        }
        Ok(round)
    }

    fn next_job(&mut self) -> Option<Job> {
        let is_due = |job: &Job| match job {
            Job::Triage(index) => !self.corpus.entries[*index].is_superseded(),
            Job::Adopt(_) => true,
        };
        let [urgent, other] = &mut self.jobs;
        std::iter::from_fn(|| urgent.pop_front().or_else(|| other.pop_back())).find(is_due)
    }

    /// Applies to the fuzzer's corpus a change that one of its workers has proposed, and adds to
    /// `round` any input that may become a saved case.
    fn take(&mut self, report: Report, round: &mut RoundResult) {
        match report {
            Report::Interesting(input, outcome, features) => {
                let Some(index) = self.corpus.offer(input, outcome, &features) else { return };
                let entry = &self.corpus.entries[index];
                round.has_advanced |= outcome.verdict != Verdict::Rejected
                    && entry
                        .features
                        .iter()
                        .any(|feature| feature.is_own && feature.kind != Kind::Far);
                match (entry.may_become_case || entry.has_new_arm, outcome.verdict) {
                    (true, Verdict::Fail) => self.jobs[0].push_front(Job::Triage(index)),
                    (true, _) => self.jobs[0].push_back(Job::Triage(index)),
                    (false, _) => self.jobs[1].push_back(Job::Triage(index)),
                }
            }
            Report::Smaller(index, input) => {
                let entry = &mut self.corpus.entries[index];
                if input.root.size() < entry.input.root.size() {
                    entry.input = input;
                }
            }
            Report::Studied(studied) => {
                let lane::Studied { index, input, json, outcome, hints, words } = *studied;
                let entry = &self.corpus.entries[index];
                if entry.may_become_case && outcome.verdict != Verdict::Rejected {
                    let is_too_costly = outcome.is_too_costly;
                    round.discoveries.push(Discovery { inputs: json, is_too_costly });
                } else if entry.has_new_arm && outcome.verdict != Verdict::Fail {
                    round.leads.push(json);
                }
                self.corpus.admit(index, input, outcome.work, hints, words);
            }
            Report::Picked(index, arms) => self.corpus.note_pick(index, &arms),
            Report::Extreme(input) => self.corpus.add_extreme(input),
        }
    }

    /// Returns the inputs that may become saved cases and that the fuzzer has not yet got round to
    /// shortening. Call it when the search ends.
    pub fn flush(&mut self) -> Result<Vec<Discovery>, Error> {
        let (runner, mut discoveries) = (&mut *lock(&self.runners[0]), Vec::new());
        for job in self.jobs[0].drain(..) {
            let Job::Triage(index) = job else { continue };
            let entry = &self.corpus.entries[index];
            if entry.may_become_case && entry.outcome.verdict != Verdict::Rejected {
                runner.allow_like(&entry.outcome);
                let given = InputSource::new(entry.input.clone(), self.target.max_length);
                let inputs = runner.study(&self.target, given)?.json;
                discoveries.push(Discovery { inputs, is_too_costly: entry.outcome.is_too_costly });
            }
        }
        Ok(discoveries)
    }

    /// Simplifies each of several inputs by fuzzing, within the estimated cost that is given beside
    /// it. Failing inputs keep the same failure, and other inputs keep the branch arms that they take
    /// in the explored code itself.
    pub fn simplify(
        &self,
        all: &[(&Json, Work)],
        must_stop: &(dyn Fn() -> bool + Sync),
    ) -> Result<Vec<Json>, Error> {
        let (target, runners) = (&self.target, &self.runners);
        let done = in_parallel(runners, self.workers, |lane, runner| {
            let runner = &mut *lock(runner);
            let own = all.iter().skip(lane).step_by(LANES);
            own.map(|&(inputs, work)| simplify(target, runner, inputs, work, must_stop)).collect()
        })?;
        let mut lanes: Vec<VecDeque<_>> = done.into_iter().collect::<Result<_, Error>>()?;
        Ok((0..all.len()).filter_map(|index| lanes[index % LANES].pop_front()).collect())
    }
}

fn simplify(
    target: &Target<'_>,
    runner: &mut Runner,
    inputs: &Json,
    work: Work,
    must_stop: &(dyn Fn() -> bool + Sync),
) -> Result<Json, Error> {
    if work == 0 || must_stop() {
        return Ok(inputs.clone());
    }
    runner.allow_long(target);
    let study = runner.study(target, Arc::new(Saved(inputs.clone())))?;
    runner.allow_like(&study.outcome);
    let is_failure = study.outcome.verdict == Verdict::Fail;
    let needed = if is_failure { Vec::new() } else { features::own_arms(&runner.features) };
    let (mut input, mut failure) = (study.input.clone(), None);
    runner.work = 0;
    trim::simplify(&mut input, &mut |simpler| {
        let ran =
            (runner.work < work && !must_stop()).then(|| runner.run(target, simpler.clone()))?;
        let (outcome, _) = ran.map_err(|error| failure = Some(error)).ok()?;
        Some(
            features::has_arms(&runner.features, &needed)
                && outcome.signature == study.outcome.signature,
        )
    });
    failure.map_or(Ok(()), Err)?;
    if input == study.input {
        return Ok(inputs.clone());
    }
    Ok(runner.study(target, InputSource::new(input, target.max_length))?.json)
}
