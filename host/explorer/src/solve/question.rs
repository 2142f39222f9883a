//! Tries the cache and the built-in solvers on one flip, from the cheapest.

use super::answer::Answer;
use super::cache::{Cache, CacheKeys};
use super::query::Query;
use super::shrink::simplest;
use super::{climb, order, ranges, repair, text};
use crate::tracer::Path;
use crate::work::Work;

/// The answer to a solver query, with the query's cache keys and the estimated cost of answering.
pub struct Attempt {
    pub names: CacheKeys,
    pub answer: Answer,
    /// Whether the query had to include whole strings, to keep them valid UTF-8.
    pub whole_texts: bool,
    pub work: Work,
}

/// Asks the solvers for inputs that reverse one branch of an execution path, and keep the branches
/// before it.
#[derive(Clone, Copy)]
pub struct Question<'a> {
    pub path: &'a Path,
    pub index: usize,
    /// When solving for another value of an expression that must be concrete, such as an address, the
    /// values that earlier runs have had. A solution must avoid them.
    pub excluded: &'a [u64],
    pub max_length: u64,
}

impl Question<'_> {
    pub fn query(&self, whole_texts: bool) -> Query {
        Query::flip(self.path, self.index, self.excluded, self.max_length, whole_texts)
    }

    /// Tries to find inputs that reverse a branch with the cache of answers and the built-in solvers,
    /// from the cheapest, but not with Z3.
    pub fn attempt(&self, cache: &Cache, seed: u64) -> Attempt {
        let (query, mut shape) = (self.query(false), None);
        let mut random = fastrand::Rng::with_seed(seed ^ query.key);
        let found = |values: Vec<u64>| Answer::Found(query.changes(&values));
        let answer = (cache.by_key(&query))
            .or_else(|| order::refute(&query).or_else(|| ranges::refute(&query)))
            .or_else(|| cache.by_shape(*shape.insert(query.shape())))
            .or_else(|| ranges::enumerate(&query))
            .or_else(|| order::arrange(&query).map(found))
            .or_else(|| repair::search(&query, &mut random).map(|new| found(simplest(&query, new))))
            .or_else(|| climb::search(&query).map(found))
            .unwrap_or(Answer::ForSolver);
        let (names, work) = (CacheKeys { key: query.key, shape }, query.meter.work());
        self.keeping_texts(Attempt { names, answer, whole_texts: false, work }, cache)
    }

    /// Checks that a solver's answer leaves every string input valid UTF-8. A query normally has only
    /// the bytes that its branch depends on, so its answer may not. In that case the query is tried
    /// again with the whole strings.
    pub fn keeping_texts(&self, attempt: Attempt, cache: &Cache) -> Attempt {
        let changes = match &attempt.answer {
            Answer::Found(changes)
                if !attempt.whole_texts && !text::stays_valid(self.path, changes) =>
            {
                changes
            }
            _ => return attempt,
        };
        let (whole, mut shape) = (self.query(true), None);
        let answer = (cache.by_key(&whole))
            .or_else(|| text::complete_characters(&whole, changes).map(Answer::Found))
            .or_else(|| ranges::refute(&whole))
            .or_else(|| cache.by_shape(*shape.insert(whole.shape())))
            .unwrap_or(Answer::ForSolver);
        let (names, work) =
            (CacheKeys { key: whole.key, shape }, attempt.work + whole.meter.work());
        Attempt { names, answer, whole_texts: true, work }
    }
}
