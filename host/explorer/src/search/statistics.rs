//! The counts of what a search has done, and of what it may have missed.

use serde::Serialize;

/// Counts of the ways in which a search may have missed paths. A search with any such loss is not
/// exhaustive.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Losses {
    /// The number of runs that were too long to trace to their end, or that exceeded a limit.
    pub path_length: u64,
    /// The number of flips that need a string or a list longer than `--max-length`.
    pub length: u64,
    /// The number of queries that Z3 gave up on or did not answer in time.
    pub solver_time: u64,
    /// The number of flips that need Z3 while Z3 is not available.
    pub no_solver: u64,
    /// The number of runs whose flips were dropped to stay within `--search-memory`.
    pub memory: u64,
    /// The number of runs that used an input in a way that the tracer cannot model, and so treated it
    /// as a constant.
    pub concretised: u64,
    /// The number of runs that did not take the branch that their inputs were solved for.
    pub diverged: u64,
    /// The number of candidate cases that ended differently when they were run again without tracing.
    pub unconfirmed: u64,
}

/// Counts of what a search has done so far.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Statistics {
    /// The number of runs, both traced and mutated.
    pub runs: u64,
    /// How many of the runs were mutated runs.
    pub mutated_runs: u64,
    /// The number of runs under thread schedules, which do not count among `runs`.
    pub schedules: u64,
    /// The search's estimated cost, in units of about one nanosecond of one core.
    pub work: u64,
    /// The number of distinct paths, which are sequences of decisions, among the traced runs.
    pub paths: u64,
    /// How many of the distinct paths passed.
    pub passing_paths: u64,
    /// How many of the distinct paths failed.
    pub failing_paths: u64,
    /// The number of decisions for which the search has tried to find inputs that go the other way.
    pub flips: u64,
    /// How many of the flips were answered without Z3.
    pub flips_without_solver: u64,
    /// The number of queries that were sent to Z3.
    pub solver_queries: u64,
    /// The number of flips that were still untried when the search ended.
    pub waiting: u64,
    /// The ways in which the search may have missed paths.
    pub lost: Losses,
}
