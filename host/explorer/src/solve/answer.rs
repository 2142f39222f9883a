//! The answers that solvers give.

/// A solver's solution: for each symbolic variable that the query mentions, the hash that identifies
/// it and its new value.
pub type Changes = Vec<(u64, u64)>;

/// The result of trying to solve a query.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Answer {
    Found(Changes),
    Impossible,
    /// A solution needs a string or a list that is longer than `--max-length`.
    TooLong,
    /// Z3 gave up, crashed or ran out of time.
    Unknown,
    /// The query needs Z3, which is not installed or does not start.
    NoSolver,
    /// The built-in solvers found no answer, and Z3 has not been asked yet.
    ForSolver,
    /// Z3 found no answer in a brief try, and may find one with more time.
    Slow,
}
