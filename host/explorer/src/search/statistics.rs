//! The counts of what a search has done, and of what it may have missed.

use serde::Serialize;

/// Counts of the ways in which a search for inputs may have missed execution paths. A search with any
/// such loss is not exhaustive.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Losses {
    /// The number of runs that were too long to trace to their end, or that exceeded a limit.
    pub path_length: u64,
    /// The number of times that reversing a branch would have needed a string or a list longer than
    /// `--max-length`.
    pub length: u64,
    /// The number of queries that Z3 gave up on or did not answer in time.
    pub solver_time: u64,
    /// The number of times that reversing a branch needed Z3 while Z3 was not available.
    pub no_solver: u64,
    /// The number of runs whose branches the explorer did not try to reverse, so as to stay within
    /// `--search-memory`.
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
    /// The number of runs in a search for inputs, counting both symbolically traced runs and the
    /// fuzzer's.
    pub runs: u64,
    /// How many of a search's runs the fuzzer has made.
    pub mutated_runs: u64,
    /// The number of runs under thread schedules, which do not count among `runs`.
    pub schedules: u64,
    /// The search's estimated cost, in units of about one nanosecond of one core.
    pub work: u64,
    /// The number of distinct execution paths, which are sequences of input-dependent branches, among
    /// the symbolically traced runs.
    pub paths: u64,
    /// How many of the distinct execution paths that the explorer has traced ended in a pass.
    pub passing_paths: u64,
    /// How many of the distinct execution paths that the explorer has traced ended in a failure.
    pub failing_paths: u64,
    /// The number of branches of earlier runs for which the search has tried to find inputs that go
    /// the other way.
    pub flips: u64,
    /// How many of the attempts to solve for inputs that reverse a branch were answered without Z3.
    pub flips_without_solver: u64,
    /// The number of queries that were sent to Z3.
    pub solver_queries: u64,
    /// The number of branches that still waited to be reversed by a solver when the search ended.
    pub waiting: u64,
    /// The ways in which the search may have missed execution paths.
    pub lost: Losses,
}
