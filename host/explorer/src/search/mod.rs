//! The search. Three methods take turns: flipping decisions by the built-in ways, asking Z3 for the
//! flips that those leave, and mutating inputs. The first two alone can show that no path is left.
//!
//! Each goes in rounds, whose parts are worked on in parallel and taken in order, and whose cost is
//! counted in work. So the number of cores changes nothing but the time.

mod budget;
mod feedback;
mod findings;
mod frontier;
mod mutation;
mod polish;
mod progress;
mod races;
mod round;
mod run;
mod schedule;
mod tree;
mod turns;

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

pub use budget::Budget;
pub use findings::{Exploration, Found};
use molerun_host::tooling::prelude::*;
use molerun_host::{Error, ErrorKind, Instance, Settings};
pub use run::Modules;
use serde::Serialize;
use serde_json::Value as Json;

use crate::mutate::Mutator;
use crate::race::SavedSchedule;
use crate::solve::{Cache, Z3};
use crate::subject::{NO_ARGUMENT, Subject, Verdict};
use findings::Candidates;
use frontier::{Frontier, Queue};
use progress::Progress;
use schedule::Schedule;
use tree::Tree;
use turns::Idleness;

/// How many queries Z3 may be given at once.
const SOLVERS: usize = 8;

/// Where a search stops.
#[derive(Clone, Debug)]
pub struct Bounds {
    /// For the whole search.
    pub time: Duration,
    /// For the whole search.
    pub runs: u64,
    /// Runs in a row that get nowhere new.
    pub patience: u64,
    /// Decisions on inputs in one run.
    pub path_length: usize,
    /// Of a string or a list.
    pub length: u32,
    /// For one query.
    pub solver_time: Duration,
    /// Bytes of paths that wait to be flipped.
    pub memory: u64,
    /// For each input that starts threads, with the ordinary run. They have as much time again.
    pub schedules: u32,
    /// Whether the first failure ends it.
    pub fail_fast: bool,
    /// What it shares with other searches.
    pub budget: Option<Budget>,
}

/// The bound that ended a search.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[expect(missing_docs, reason = "each is named for its option")]
pub enum Bound {
    MaxTime,
    MaxRuns,
    Patience,
    FailFast,
    Interrupted,
}

/// The ways in which paths were lost, each with how often.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Losses {
    /// Runs that were too long to follow, or ran out of time.
    pub path_length: u64,
    /// Flips that need a longer string or list.
    pub length: u64,
    /// Queries that the solver did not answer.
    pub solver_time: u64,
    /// Flips that need the solver, when there is none.
    pub no_solver: u64,
    /// Runs whose flips were dropped to save memory.
    pub memory: u64,
    /// Runs in which an input was taken at its value.
    pub concretised: u64,
    /// Runs that did not go where their inputs were solved for.
    pub diverged: u64,
    /// Cases that ended otherwise in an ordinary run.
    pub unconfirmed: u64,
}

/// How far a search has come.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Statistics {
    /// Traced and mutated runs.
    pub runs: u64,
    /// The latter.
    pub mutated_runs: u64,
    /// The schedules that inputs with threads have run under, besides.
    pub schedules: u64,
    /// What it is taken to have cost, in units of about a nanosecond of one core.
    pub work: u64,
    /// Distinct sequences of decisions, among the traced runs.
    pub paths: u64,
    /// Those that passed.
    pub passing_paths: u64,
    /// Those that failed.
    pub failing_paths: u64,
    /// Decisions for which other inputs were sought.
    pub flips: u64,
    /// Those for which the solver was not asked.
    pub flips_without_solver: u64,
    /// Queries sent to the solver.
    pub solver_queries: u64,
    /// Flips that were never tried.
    pub waiting: u64,
    /// The paths that were lost.
    pub lost: Losses,
}

/// A saved case.
pub struct Known {
    /// The case's index among its subject's saved cases, which comes back in [`Found::saved`].
    pub index: usize,
    /// By name.
    pub inputs: Json,
    /// Whether it is meant to fail, so that it does not end a search that stops at the first failure.
    pub is_accepted: bool,
    /// The one that it fails under, if it needs one.
    pub schedule: Option<SavedSchedule>,
}

/// Explores the subjects of one module.
pub struct Explorer<'a> {
    /// The module, with and without labels.
    pub modules: &'a Modules,
    /// For each instance.
    pub settings: &'a Settings,
    /// Attaches the user's moles to an instance.
    pub prepare: &'a (dyn Fn(&mut Instance) -> Result<(), Error> + Sync),
    /// Where to stop.
    pub bounds: Bounds,
    /// The Z3 program.
    pub solver: &'a Path,
    /// Whether every flip goes to the solver, to measure what the rest saves.
    pub only_solver: bool,
    /// Threads to use.
    pub workers: usize,
    /// Ends the search when it is set, keeping what was found.
    pub interrupted: &'a AtomicBool,
}

struct Search<'a> {
    explorer: &'a Explorer<'a>,
    subject: &'a Subject,
    known: &'a [Known],
    started: Instant,
    tree: Tree,
    frontier: Frontier,
    progress: Progress,
    candidates: Candidates,
    cache: Cache,
    /// A query's place in its round picks its solver, since an answer depends on earlier queries.
    solvers: Vec<Mutex<Z3>>,
    statistics: Statistics,
    /// The flips that wait for Z3, and those that it has failed on in a brief try.
    for_solver: Queue,
    for_retry: Queue,
    mutator: Option<Mutator<'a>>,
    /// Inputs from elsewhere that wait to be traced, and to be offered to the mutator.
    untraced: Vec<Json>,
    unadopted: Vec<Json>,
    /// Inputs whose mutated runs were cut short.
    too_costly: Vec<Json>,
    schedule: Schedule,
    /// How many runs have shown something new in the present round.
    finds: u64,
    idleness: Idleness,
    has_inputs: bool,
    has_sequences: bool,
    has_needed_solver: bool,
    /// Whether the mutator has had nothing to start from.
    cannot_mutate: bool,
}

impl Explorer<'_> {
    /// Explores a subject, and tells `watch` after each round. It starts from the `known` inputs too,
    /// and each of those that still fits the subject stays a case.
    ///
    /// # Errors
    /// When a function cannot be run, as when an argument cannot be made. A test or a program that
    /// cannot be run is not skipped in that way: it has no cases, which is a failure.
    pub fn explore(
        &self,
        subject: &Subject,
        known: &[Known],
        watch: impl FnMut(&Statistics),
    ) -> Result<Exploration, Error> {
        match self.search(subject, known, watch) {
            Err(error) if subject.function().is_none() => Ok(Exploration::refused(&error)),
            searched => searched,
        }
    }

    fn search(
        &self,
        subject: &Subject,
        known: &[Known],
        mut watch: impl FnMut(&Statistics),
    ) -> Result<Exploration, Error> {
        let solver = |_| Mutex::new(Z3::new(self.solver, self.bounds.solver_time));
        let mut search = Search {
            explorer: self,
            subject,
            known,
            started: Instant::now(),
            tree: Tree::default(),
            frontier: Frontier::default(),
            progress: Progress::default(),
            candidates: Candidates::default(),
            cache: Cache::default(),
            solvers: (0..SOLVERS).map(solver).collect(),
            statistics: Statistics::default(),
            for_solver: Queue::default(),
            for_retry: Queue::default(),
            mutator: None,
            untraced: Vec::new(),
            unadopted: Vec::new(),
            too_costly: Vec::new(),
            schedule: Schedule::default(),
            finds: 0,
            idleness: Idleness::default(),
            has_inputs: false,
            has_sequences: false,
            has_needed_solver: false,
            cannot_mutate: false,
        };
        search.take_run(self.trace(subject, Default::default())?, None);
        search.run_saved_cases()?;
        let stopped = loop {
            match search.take_turn()? {
                ControlFlow::Continue(()) => watch(&search.statistics),
                ControlFlow::Break(stopped) => break stopped,
            }
        };
        search.end_mutating()?;
        let exploration = search.finish(stopped)?;
        match &exploration.rejection {
            Some(reason) if exploration.cases.is_empty() && reason.starts_with(NO_ARGUMENT) => {
                Err(Error::new(ErrorKind::Mismatch, reason))
            }
            _ => Ok(exploration),
        }
    }

    /// Does `work` for each item on all workers.
    fn in_parallel<I: Sync, T: Send>(
        &self,
        items: &[I],
        work: impl Fn(usize, &I) -> T + Sync,
    ) -> Result<Vec<T>, Error> {
        crate::parallel::in_parallel(items, self.workers, work)
    }
}

impl Search<'_> {
    fn is_interrupted(&self) -> bool {
        self.explorer.interrupted.load(Ordering::Relaxed)
    }

    fn has_failed_fast(&self) -> bool {
        let is_accepted = |inputs: &Json| {
            self.known.iter().any(|known| known.is_accepted && known.inputs == *inputs)
        };
        let mut failures = self.candidates.kept.iter().filter(|kept| kept.verdict == Verdict::Fail);
        self.explorer.bounds.fail_fast && failures.any(|kept| !is_accepted(&kept.inputs))
    }

    /// The bounds that end a round in its middle.
    fn urgent_bound(&self) -> Option<Bound> {
        let is_late = self.started.elapsed() >= self.explorer.bounds.time;
        self.is_interrupted().then_some(Bound::Interrupted).or(is_late.then_some(Bound::MaxTime))
    }
}
