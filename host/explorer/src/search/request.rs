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

/// The limits on one subject's search.
#[derive(Clone, Debug)]
pub struct Bounds {
    /// The real time that the whole search may take.
    pub time: Duration,
    /// The most traced and mutated runs that the whole search may make.
    pub runs: u64,
    /// The search stops after this many runs in a row make no progress.
    pub patience: u64,
    /// The most decisions that are traced in one run.
    pub path_length: usize,
    /// The greatest length of a string or a list among the inputs.
    pub length: u32,
    /// The real time that Z3 may take for one query.
    pub solver_time: Duration,
    /// The most bytes of memory for the paths whose flips are waiting.
    pub memory: u64,
    /// How many thread schedules each input that starts threads is run under, counting its ordinary
    /// run. That search for races gets its own `time`.
    pub schedules: u32,
    /// Whether the search ends at the first failure that has not been accepted.
    pub fail_fast: bool,
    /// The budget of work that the search shares with those of other functions. None if it is the only
    /// search.
    pub budget: Option<Budget>,
}

/// The limit or the event that ended a search before every path had been run.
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
    /// The case's index among its subject's saved cases, which comes back in [`Found::saved`](super::Found::saved).
    pub index: usize,
    /// The case's inputs, as a JSON object with a key for each input's name.
    pub inputs: Json,
    /// Whether the case is an accepted failure, which does not end a search under `--fail-fast`.
    pub is_accepted: bool,
    /// The thread schedule under which the case fails or once failed. None unless the case is a race.
    pub schedule: Option<SavedSchedule>,
}

/// Explores the subjects of one module.
pub struct Explorer<'a> {
    /// The module in each of the instrumented forms that a search runs.
    pub modules: &'a Modules,
    /// The settings that each instance is made with.
    pub settings: &'a Settings,
    /// Attaches the user's moles to an instance.
    pub prepare: &'a (dyn Fn(&mut Instance) -> Result<(), Error> + Sync),
    /// The limits on each subject's search.
    pub bounds: Bounds,
    /// The path or the name of the Z3 executable.
    pub solver: &'a Path,
    /// Whether every flip goes to Z3 and nothing is mutated, to measure what the other methods save.
    pub only_solver: bool,
    /// How many host threads a search may use.
    pub workers: usize,
    /// A flag that Ctrl-C sets. The search then ends early, and keeps what it has found.
    pub interrupted: &'a AtomicBool,
}

impl Explorer<'_> {
    /// Calls `work` for each item on the explorer's threads, and returns the results in the order of
    /// the items.
    pub(super) fn in_parallel<I: Sync, T: Send>(
        &self,
        items: &[I],
        work: impl Fn(usize, &I) -> T + Sync,
    ) -> Result<Vec<T>, Error> {
        crate::parallel::in_parallel(items, self.workers, work)
    }
}
