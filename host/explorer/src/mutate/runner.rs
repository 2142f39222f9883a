//! Makes mutated runs: restores an instance from its snapshot, runs an input, and collects the run's
//! features.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};

use molerun_host::tooling::guest::{Guest, Inputs};
use molerun_host::tooling::prelude::*;
use molerun_host::{Error, ErrorKind, Instance, Module, Settings};
use molerun_rewriter::shadow::FeedbackMap;
use molerun_rewriter::shadow::layout::feedback::{FUEL, LOGGING};
use molerun_support::lock;
use serde_json::Value as Json;

use super::features::{Feature, Phase, drain_features, keyword};
use super::hints::Hint;
use super::input::{Input, InputSource, Recorder};
use super::log::{self, Log};
use crate::expr::digest;
use crate::subject::{Image, Repeater, Subject, Verdict};
use crate::work::{self, Work};

/// The fuzzer replaces a Wasm instance once its memory has grown by this many bytes. A run that wants
/// four times as much is cut short.
const MAX_GROWTH: usize = 16 << 20;
/// The fuzzer replaces a Wasm instance after this many runs, since each run may leave a host function
/// in the instance's wasmtime store.
const MAX_RUNS: u32 = 50_000;
/// When the fuzzer allows a long run, that gets this many times the usual loop iterations, which
/// tells a slow run from an endless one.
const LONG_RUN: u32 = 32;

/// The test, function or program that is fuzzed, and everything else that the fuzzer's runs of it
/// share.
pub struct Target<'a> {
    pub subject: &'a Subject,
    /// The Wasm module as it is instrumented for the fuzzer, with coverage counters and with calls
    /// that report the operands of comparisons.
    pub module: &'a Module,
    pub map: &'a FeedbackMap,
    pub settings: Settings,
    pub prepare: &'a (dyn Fn(&mut Instance) -> Result<(), Error> + Sync),
    pub max_length: u32,
    /// The number of loop iterations that every mutated run is allowed.
    pub fuel: u32,
    pub image: Image,
}

/// How one of the fuzzer's runs ended, and what it cost. The run's coverage features stay in its
/// [`Runner`].
#[derive(Clone, Copy, Debug)]
pub struct RunSummary {
    pub verdict: Verdict,
    pub signature: u64,
    /// Whether the run was cut short for its loop iterations or its memory. An ordinary run of the same
    /// input may still pass.
    pub is_too_costly: bool,
    pub fuel_used: u32,
    /// The estimated cost of the run.
    pub work: Work,
}

/// A mutated run during which the input values that it read and all of its comparisons were recorded.
pub struct Study {
    pub outcome: RunSummary,
    /// The fuzzer's input, reduced to the values that the run asked for.
    pub input: Input,
    pub json: Json,
    /// The operands of each distinct comparison of the run, in the order in which the comparisons
    /// were first made.
    pub comparisons: Vec<Hint>,
}

/// Makes the fuzzer's runs in a Wasm instance of its own. Earlier runs can affect the addresses that
/// a later run sees, so the runs that a runner gets must not depend on the number of threads.
#[derive(Default)]
pub struct Runner {
    repeater: Option<Repeater>,
    age: u32,
    log: Arc<Mutex<Log>>,
    /// The coverage features of the fuzzer's last run: the branch arms that it took, and the
    /// distances between compared operands.
    pub features: Vec<Feature>,
    /// The loop iterations that the fuzzer's next runs are allowed, if that is more than every run
    /// gets anyway.
    fuel: u32,
    /// How many runs the runner has made since the caller last reset this field.
    pub runs: u64,
    pub work: Work,
}

impl Runner {
    /// Allows the fuzzer's next runs four times the loop iterations of the run that gave `outcome`,
    /// unless that run was cut short.
    pub fn allow_like(&mut self, outcome: &RunSummary) {
        self.fuel = if outcome.is_too_costly { 0 } else { outcome.fuel_used.saturating_mul(4) };
    }

    /// Allows the fuzzer's next runs far more loop iterations than usual.
    pub fn allow_long(&mut self, target: &Target<'_>) {
        self.fuel = target.fuel.saturating_mul(LONG_RUN);
    }

    /// Makes one of the fuzzer's runs with an input. The input comes back inside the returned
    /// `InputSource`, which saves a clone.
    pub fn run(
        &mut self,
        target: &Target<'_>,
        input: Input,
    ) -> Result<(RunSummary, Arc<InputSource>), Error> {
        let given = InputSource::new(input, target.max_length);
        let mut outcome = self.run_with(target, given.clone(), false)?;
        let asking = work::CHOICE * u64::from(given.asked.load(Ordering::Relaxed));
        (outcome.work, self.work) = (outcome.work + asking, self.work + asking);
        Ok((outcome, given))
    }

    /// Runs the inputs of `source`, and records the values that the run reads and the comparisons that
    /// it makes.
    pub fn study(&mut self, target: &Target<'_>, source: Arc<dyn Inputs>) -> Result<Study, Error> {
        let recorder = Recorder::new(source, target.max_length);
        let mut outcome = self.run_with(target, recorder.clone(), true)?;
        let (input, json) = recorder.finish();
        let comparisons = std::mem::take(&mut lock(&self.log).comparisons);
        let asking = work::CHOICE * input.nodes().len() as u64;
        outcome.work += asking;
        self.work += outcome.work + work::LOGGED * comparisons.len() as u64;
        Ok(Study { outcome, input, json, comparisons })
    }

    fn run_with(
        &mut self,
        target: &Target<'_>,
        inputs: Arc<dyn Inputs>,
        is_logged: bool,
    ) -> Result<RunSummary, Error> {
        let mut repeater = self.repeater.take().map_or_else(|| self.start(target), Ok)?;
        let growth_before = repeater.growth();
        let fuel = self.fuel.clamp(target.fuel, target.fuel.saturating_mul(LONG_RUN));
        repeater.reset()?;
        (target.prepare)(&mut repeater.instance)?;
        set_word(&mut repeater.instance.guest(), FUEL, fuel);
        set_word(&mut repeater.instance.guest(), LOGGING, is_logged.into());

        self.features.clear();
        lock(&self.log).restart(is_logged);
        let mut counted = 0;
        let ending = repeater.run(target.subject, inputs, &mut |guest| {
            counted =
                drain_features(guest.feedback(), target.map, Phase::Arguments, &mut self.features);
        });
        let mut guest = repeater.instance.guest();
        counted += drain_features(guest.feedback(), target.map, Phase::Call, &mut self.features);
        self.features.extend(lock(&self.log).keywords.iter().map(|&it| keyword(target.map, it)));
        let fuel_left = guest.feedback()[FUEL as usize..].first_chunk().copied();
        let fuel_left = fuel_left.map_or(0, u32::from_le_bytes).min(fuel);
        let is_limit = ending.error.as_ref().is_some_and(|error| error.kind() == ErrorKind::Limit);
        let is_too_costly =
            ending.verdict == Verdict::Fail && (fuel_left == 0 || guest.was_refused_memory());

        let (fuel_used, growth) = (fuel - fuel_left, repeater.growth());
        let work = work::RESET
            + (work::ARM * counted).max(work::ITERATION * u64::from(fuel_used))
            + work::FEATURE * self.features.len() as u64
            + work::FAILURE * u64::from(ending.error.is_some())
            + work::LIMIT * u64::from(is_limit)
            + work::GROWTH * u64::from(growth > growth_before);
        (self.runs, self.work, self.age) = (self.runs + 1, self.work + work, self.age + 1);
        self.repeater = (growth < MAX_GROWTH && self.age < MAX_RUNS).then_some(repeater);
        let signature = match ending.verdict {
            _ if is_too_costly => digest((fuel_left == 0, fuel_used / LONG_RUN >= target.fuel)),
            Verdict::Rejected => 0,
            _ => ending.signature(target.module),
        };
        Ok(RunSummary { verdict: ending.verdict, signature, is_too_costly, fuel_used, work })
    }

    fn start(&mut self, target: &Target<'_>) -> Result<Repeater, Error> {
        let mut repeater = Repeater::new(target.subject, &target.image, || {
            let mut instance = target.module.instance_with(target.settings.clone())?;
            log::install(&mut instance.guest(), Arc::clone(&self.log))?;
            (target.prepare)(&mut instance).map(|()| instance)
        })?;
        let mut guest = repeater.instance.guest();
        guest.limit_growth(4 * MAX_GROWTH as u64);
        drain_features(guest.feedback(), target.map, Phase::Call, &mut self.features);
        (self.age, self.work) = (0, self.work + work::INSTANCE);
        Ok(repeater)
    }
}

fn set_word(guest: &mut Guest<'_>, address: u32, value: u32) {
    guest.feedback()[address as usize..][..4].copy_from_slice(&value.to_le_bytes());
}
