//! The loop of mutated runs: cheap ones, without labels, guided by coverage and by comparisons.
//!
//! A round has a fixed number of lanes, each with an instance and a share of work of its own. They
//! run in parallel and their reports are taken in order, so the number of cores changes nothing.

mod bytes;
mod corpus;
mod edits;
mod hints;
mod input;
mod lane;
mod log;
mod numbers;
mod probes;
mod runner;
mod sample;
mod signs;
#[cfg(test)]
mod tests;
mod trim;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use fastrand::Rng;
use molerun_host::tooling::{Saved, lock};
use molerun_host::{Error, Module};
pub use runner::Target;
pub use sample::{SAMPLES, accepted_input};
use serde_json::Value as Json;

use crate::parallel::in_parallel;
use crate::subject::Verdict;
use crate::work::{MILLISECOND, Work};
use corpus::Corpus;
use input::Given;
use lane::{Job, Lane, Report};
use runner::Runner;
use signs::Kind;

const LANES: usize = 8;
/// What a lane does in a round, unless its jobs take more.
const LANE_WORK: Work = MILLISECOND;
/// A run may make this many iterations of loops, or this many times those of the first runs.
pub const LEAST_FUEL: u32 = 100_000;
const FUEL_FACTOR: u32 = 16;

/// Inputs that take a new arm of the subject's own code, or end in a new way.
pub struct Discovery {
    pub inputs: Json,
    /// Whether their run was cut short, so that an ordinary one may take long.
    pub is_too_costly: bool,
}

/// What a round has done.
#[derive(Default)]
pub struct Harvest {
    pub runs: u64,
    pub work: Work,
    pub discoveries: Vec<Discovery>,
    /// Inputs that are new only to the standard library's code, which the solver may still get on from.
    pub leads: Vec<Json>,
    /// Whether any run has got further in the subject's own code, if only nearer to a comparison.
    pub has_advanced: bool,
}

pub struct Mutator<'a> {
    target: Target<'a>,
    runners: Vec<Mutex<Runner>>,
    corpus: Corpus,
    /// The jobs that may lead to a case, and then the others.
    jobs: [VecDeque<Job>; 2],
    random: Rng,
    workers: usize,
}

impl<'a> Mutator<'a> {
    /// `first` are the inputs of a run that has ended by itself, if there is one.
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
            corpus: Corpus::new(signs::places(target.map)),
            jobs: Default::default(),
            random: Rng::with_seed(target.subject.setup.seed),
            target,
            workers,
        })
    }

    /// Goes on with another compiler's code for the same module.
    pub fn move_to(&mut self, module: &'a Module) {
        self.target.module = module;
        self.runners.fill_with(Mutex::default);
    }

    /// Has inputs from elsewhere run in a later round, and kept if they show something new.
    pub fn adopt(&mut self, inputs: Json) {
        self.jobs[0].push_back(Job::Adopt(inputs));
    }

    /// Whether a run has taken an arm of the branch at an original offset.
    pub fn has_taken(&self, site: u32, arm: u32) -> bool {
        let place = signs::place_of_arm(self.target.map, site, arm);
        place.is_some_and(|place| self.corpus.has_reached(place))
    }

    /// Makes at most `max_runs` runs, and none if it has nothing to start from.
    pub fn round(
        &mut self,
        max_runs: u64,
        must_stop: &(dyn Fn() -> bool + Sync),
    ) -> Result<Harvest, Error> {
        let can_mutate = self.corpus.weigh();
        let lanes = max_runs.min(LANES as u64);
        let plans: Vec<_> = (0..lanes)
            .map(|lane| {
                // Some lanes are kept for mutating, however many jobs wait.
                let job = (!can_mutate || lane % 4 != 3).then(|| self.next_job()).flatten();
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
        let mut harvest = Harvest::default();
        for lane in done {
            let (reports, runs, work) = lane?;
            (harvest.runs, harvest.work) = (harvest.runs + runs, harvest.work + work);
            reports.into_iter().for_each(|report| self.take(report, &mut harvest));
        }
        Ok(harvest)
    }

    fn next_job(&mut self) -> Option<Job> {
        let is_due = |job: &Job| match job {
            Job::Welcome(index) => !self.corpus.entries[*index].is_spent(),
            Job::Adopt(_) => true,
        };
        let [urgent, other] = &mut self.jobs;
        std::iter::from_fn(|| urgent.pop_front().or_else(|| other.pop_back())).find(is_due)
    }

    fn take(&mut self, report: Report, harvest: &mut Harvest) {
        match report {
            Report::Found(input, outcome, signs) => {
                let Some(index) = self.corpus.offer(input, outcome, &signs) else { return };
                let entry = &self.corpus.entries[index];
                harvest.has_advanced |= outcome.verdict != Verdict::Rejected
                    && entry.signs.iter().any(|sign| sign.is_own && sign.kind != Kind::Far);
                match (entry.is_news || entry.has_new_arm, outcome.verdict) {
                    (true, Verdict::Fail) => self.jobs[0].push_front(Job::Welcome(index)),
                    (true, _) => self.jobs[0].push_back(Job::Welcome(index)),
                    (false, _) => self.jobs[1].push_back(Job::Welcome(index)),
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
                if entry.is_news && outcome.verdict != Verdict::Rejected {
                    let is_too_costly = outcome.is_too_costly;
                    harvest.discoveries.push(Discovery { inputs: json, is_too_costly });
                } else if entry.has_new_arm && outcome.verdict != Verdict::Fail {
                    harvest.leads.push(json);
                }
                self.corpus.admit(index, input, outcome.work, hints, words);
            }
            Report::HadTurn(index, arms) => self.corpus.note_turn(index, &arms),
            Report::Brink(input) => self.corpus.add_brink(input),
        }
    }

    /// The discoveries that are still waiting to be studied when the search ends.
    pub fn flush(&mut self) -> Result<Vec<Discovery>, Error> {
        let (runner, mut discoveries) = (&mut *lock(&self.runners[0]), Vec::new());
        for job in self.jobs[0].drain(..) {
            let Job::Welcome(index) = job else { continue };
            let entry = &self.corpus.entries[index];
            if entry.is_news && entry.outcome.verdict != Verdict::Rejected {
                runner.allow_like(&entry.outcome);
                let given = Given::new(entry.input.clone(), self.target.max_length);
                let inputs = runner.study(&self.target, given)?.json;
                discoveries.push(Discovery { inputs, is_too_costly: entry.outcome.is_too_costly });
            }
        }
        Ok(discoveries)
    }

    /// For each of some inputs, the simplest that can be found with so much work. A failure stays the
    /// same failure, and any other run keeps the arms of the subject's own code.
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
    let needed = if is_failure { Vec::new() } else { signs::own_arms(&runner.signs) };
    let (mut input, mut failure) = (study.input.clone(), None);
    runner.work = 0;
    trim::simplify(&mut input, &mut |simpler| {
        let ran =
            (runner.work < work && !must_stop()).then(|| runner.run(target, simpler.clone()))?;
        let (outcome, _) = ran.map_err(|error| failure = Some(error)).ok()?;
        Some(
            signs::has_arms(&runner.signs, &needed) && outcome.signature == study.outcome.signature,
        )
    });
    failure.map_or(Ok(()), Err)?;
    if input == study.input {
        return Ok(inputs.clone());
    }
    Ok(runner.study(target, Given::new(input, target.max_length))?.json)
}
