//! A cache of the answers to queries, so that no query is solved twice.

use super::{Answer, Query};
use crate::expr::Map;

const MAX_ENTRIES: usize = 1 << 18;

/// The two hashes under which the answer to a solver query is cached.
#[derive(Clone, Copy, Debug)]
pub struct CacheKeys {
    /// Identifies the query's exact conditions. See [`Query::key`].
    pub key: u64,
    /// A hash of a solver query's conditions that ignores which variables they are on. None if
    /// [`Query::shape`] has not been computed.
    pub shape: Option<u64>,
}

#[derive(Default)]
pub struct Cache {
    by_key: Map<u64, Answer>,
    /// The solvers' cached answers that carry no solution, such as `Impossible`, by a hash that
    /// ignores the query's variables. They also hold for the same conditions on other variables.
    by_shape: Map<u64, Answer>,
}

impl Cache {
    pub fn by_key(&self, query: &Query) -> Option<Answer> {
        self.by_key.get(&query.key).cloned()
    }

    pub fn by_shape(&self, shape: u64) -> Option<Answer> {
        self.by_shape.get(&shape).cloned()
    }

    pub fn insert(&mut self, CacheKeys { key, shape }: CacheKeys, answer: &Answer) {
        let is_general = !matches!(answer, Answer::Found(_) | Answer::ForSolver);
        for (known, name) in
            [(&mut self.by_key, Some(key)), (&mut self.by_shape, shape.filter(|_| is_general))]
        {
            let name = name.filter(|name| known.len() < MAX_ENTRIES || known.contains_key(name));
            known.extend(name.map(|name| (name, answer.clone())));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::expr::{Kind, Op};

    /// A solver query for `byte * factor == 7`, with its cache keys. `byte` is a variable of at most
    /// `max` that `key` identifies.
    fn query(key: u64, factor: u64, max: u64) -> (Query, CacheKeys) {
        let mut query = Query { key, ..Query::default() };
        let byte = query.arena.variable(key, Kind::Unsigned, 8, max, key % max);
        let product = query.arena.by(Op::Mul, byte, factor);
        query.conditions.push((query.arena.by(Op::Eq, product, 7), true));
        let shape = Some(query.shape());
        (query, CacheKeys { key, shape })
    }

    #[test]
    fn a_refusal_holds_for_other_variables_and_a_solution_does_not() {
        let mut cache = Cache::default();
        cache.insert(query(1, 6, 255).1, &Answer::Impossible);
        cache.insert(query(2, 7, 255).1, &Answer::Found(vec![(2, 1)]));
        let known = |factor, max| cache.by_shape(query(3, factor, max).0.shape());
        assert_eq!(known(6, 255), Some(Answer::Impossible));
        assert_eq!([known(7, 255), known(5, 255), known(6, 200)], [None, None, None]);
        assert_eq!(cache.by_key(&query(2, 7, 255).0), Some(Answer::Found(vec![(2, 1)])));
    }
}
