//! What a caller gives a search: the module, the bounds, and the saved cases to start from.

use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use molerun_host::{Error, Instance, Settings};
use serde::Serialize;
use serde_json::Value as Json;

use super::budget::Budget;
use super::modules::Modules;
use crate::race::SavedSchedule;

/// The limits on the search for the inputs of one test, function or program.
#[derive(Clone, Debug)]
pub struct Bounds {
    /// The real time that the whole search may take.
    pub time: Duration,
    /// The most runs that the whole search for inputs may make, counting both symbolically traced
    /// runs and the fuzzer's.
    pub runs: u64,
    /// The search stops after this many runs in a row make no progress.
    pub patience: u64,
    /// The most input-dependent branches that symbolic tracing records in one run.
    pub path_length: usize,
    /// The greatest length of a string or a list among the inputs.
    pub length: u32,
    /// The real time that Z3 may take for one query.
    pub solver_time: Duration,
    /// The most bytes of memory for the recorded execution paths whose branches still wait to be
    /// reversed by a solver.
    pub memory: u64,
    /// How many thread schedules each input that starts threads is run under, counting the default
    /// one. This search for races gets the whole time limit anew.
    pub schedules: u32,
    /// Whether the search ends at the first failure that has not been accepted.
    pub fail_fast: bool,
    /// The budget of estimated cost that the search for inputs shares with those of other functions.
    /// None if it is the only search.
    pub budget: Option<Budget>,
}

/// The limit or the event that ended a search for inputs before every execution path had been run.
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

/// A saved case that a search starts from.
pub struct Known {
    /// A saved case's index among those of its test or function, which comes back in
    /// [`Found::saved`](super::Found::saved).
    pub index: usize,
    /// The case's inputs, as a JSON object with a key for each input's name.
    pub inputs: Json,
    /// Whether the case is an accepted failure, which does not end a search under `--fail-fast`.
    pub is_accepted: bool,
    /// The thread schedule under which a saved case fails or once failed. None unless the failure
    /// depends on the order of threads.
    pub schedule: Option<SavedSchedule>,
}

/// Searches for the inputs of the tests, functions or program of one Wasm module.
pub struct Explorer<'a> {
    /// The Wasm module in each of the forms that the explorer runs: for ordinary runs, for symbolic
    /// tracing and for fuzzing.
    pub modules: &'a Modules,
    /// The settings that each Wasm instance is made with.
    pub settings: &'a Settings,
    /// Attaches the user's moles to a new Wasm instance.
    pub prepare: &'a (dyn Fn(&mut Instance) -> Result<(), Error> + Sync),
    /// The limits on the search for the inputs of each test, function or program.
    pub bounds: Bounds,
    /// The path or the name of the Z3 executable.
    pub solver: &'a Path,
    /// Whether every branch to reverse goes to Z3 and nothing is fuzzed, to measure what the built-in
    /// solvers and the fuzzer save.
    pub only_solver: bool,
    /// How many host threads a search may use.
    pub workers: usize,
    /// A flag that Ctrl-C sets. The search then ends early, and keeps what it has found.
    pub interrupted: &'a AtomicBool,
}

impl Explorer<'_> {
    /// Calls a closure for each item on the explorer's threads, and returns the results in the order
    /// of the items.
    pub(super) fn in_parallel<I: Sync, T: Send>(
        &self,
        items: &[I],
        work: impl Fn(usize, &I) -> T + Sync,
    ) -> Result<Vec<T>, Error> {
        crate::parallel::in_parallel(items, self.workers, work)
    }
}
