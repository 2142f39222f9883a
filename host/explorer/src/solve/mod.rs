//! Finds inputs that keep a path's decisions up to some point, and then go the other way.
//!
//! The ways to an answer are tried from the cheapest: the cache, proofs that there is none, changes
//! to the present inputs, and only then Z3.

mod climb;
mod order;
mod query;
mod ranges;
mod repair;
mod shrink;
mod smt;
mod text;
mod z3;

pub use query::Query;
pub use shrink::{shrink, simplest};
pub use z3::{INSTALL_HINT, Z3};

use crate::expr::Map;
use crate::tracer::Path;

/// New values for some variables, by key.
pub type Changes = Vec<(u64, u64)>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Answer {
    Found(Changes),
    Impossible,
    /// It takes a string or a list that is longer than the bound.
    TooLong,
    /// Z3 gave up, crashed or ran out of time.
    Unknown,
    /// It takes Z3, and there is none.
    NoSolver,
}

/// Answers by [`Query::key`].
pub type Cache = Map<u64, Answer>;

/// What is left of a flip after the cheap ways have been tried.
pub enum Attempt {
    Answered(u64, Answer),
    ForSolver(Box<Query>),
}

/// Tries to flip a path's decision. `excluded` are the values that a pin has had already.
pub fn attempt(
    path: &Path,
    index: usize,
    excluded: &[u64],
    max_length: u64,
    cache: &Cache,
    seed: u64,
) -> Attempt {
    let query = Query::flip(path, index, excluded, max_length, false);
    let answer = cache.get(&query.key).cloned().or_else(|| without_solver(&query, seed));
    match answer {
        // The slice knows nothing of the rest of a string, whose encoding the changes may break.
        Some(Answer::Found(changes)) if !text::stays_valid(path, &changes) => {
            let whole = Query::flip(path, index, excluded, max_length, true);
            let answer = cache
                .get(&whole.key)
                .cloned()
                .or_else(|| text::mend(&whole, &changes).map(Answer::Found));
            answer.or_else(|| ranges::refute(&whole)).map_or_else(
                || Attempt::ForSolver(Box::new(whole.clone())),
                |answer| Attempt::Answered(whole.key, answer),
            )
        }
        Some(answer) => Attempt::Answered(query.key, answer),
        None => Attempt::ForSolver(Box::new(query)),
    }
}

fn without_solver(query: &Query, seed: u64) -> Option<Answer> {
    let mut random = fastrand::Rng::with_seed(seed ^ query.key);
    let found = |values: Vec<u64>| Answer::Found(query.changes(&values));
    (ranges::refute(query).or_else(|| order::refute(query)))
        .or_else(|| ranges::enumerate(query))
        .or_else(|| order::arrange(query).map(found))
        .or_else(|| repair::search(query, &mut random).map(|values| found(simplest(query, values))))
        .or_else(|| climb::search(query).map(found))
}

/// Asks Z3, again with the encoding of strings if its first answer breaks one.
pub fn ask(z3: &mut Z3, path: &Path, query: &Query, whole: impl FnOnce() -> Query) -> Answer {
    match z3.solve(query) {
        Answer::Found(changes) if !text::stays_valid(path, &changes) => {
            let whole = whole();
            text::mend(&whole, &changes).map_or_else(|| z3.solve(&whole), Answer::Found)
        }
        answer => answer,
    }
}
