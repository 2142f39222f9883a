//! Finds the first of a fixed mole's `cases` that matches a call, without trying each in turn.

use std::collections::{BTreeMap, HashMap};
use std::sync::Mutex;

use molerun_support::lock;
use molerun_values::{Scalar, Value};
use serde_json::Value as Json;

use crate::numbers::bits_of;

/// In the `cases` of a mole that is given as JSON, the pattern that matches any argument.
const WILDCARD: &str = "_";

/// For a mole given as JSON that answers by argument, the `args` patterns of each entry of its
/// `cases`, in the order in which they were written.
pub(super) struct CasePatterns {
    patterns: Vec<Vec<Json>>,
    /// A lookup table of a JSON mole's argument patterns, for each list of argument types that a call
    /// has had. The types are needed because a number matches however it is spelled: `-1` and
    /// `4294967295` are the same `i32`.
    indexes: Mutex<Vec<(Vec<Option<Scalar>>, Index)>>,
}

/// A lookup table for the `cases` of a mole given as JSON. It groups the cases by the positions of
/// their argument patterns that are not wildcards. Each group maps the values at those positions to
/// the first case that has them.
type Index = BTreeMap<Vec<usize>, HashMap<Vec<Json>, usize>>;

impl CasePatterns {
    pub fn new(patterns: Vec<Vec<Json>>) -> Self {
        CasePatterns { patterns, indexes: Mutex::default() }
    }

    /// How many argument patterns each entry in a JSON mole's `cases` has.
    pub fn lengths(&self) -> impl Iterator<Item = usize> {
        self.patterns.iter().map(Vec::len)
    }

    /// The position of the first entry in a JSON mole's `cases` whose patterns match a call's
    /// `arguments`. None if no entry does.
    pub fn first_match(&self, arguments: &[Value]) -> Option<usize> {
        let scalar_type = |value: &Value| match *value {
            Value::Scalar(scalar, _) => Some(scalar),
            _ => None,
        };
        let types: Vec<_> = arguments.iter().map(scalar_type).collect();
        let mut indexes = lock(&self.indexes);
        let known = indexes.iter().position(|(known, _)| *known == types).unwrap_or_else(|| {
            indexes.push((types.clone(), self.index(&types)));
            indexes.len() - 1
        });
        let look_up = |(positions, cases): (&Vec<usize>, &HashMap<_, usize>)| {
            let values: Vec<_> = positions.iter().map(|&at| arguments[at].to_json()).collect();
            cases.get(&values).copied()
        };
        indexes[known].1.iter().filter_map(look_up).min()
    }

    fn index(&self, types: &[Option<Scalar>]) -> Index {
        let canonical = |wanted: &Json, scalar: Option<Scalar>| {
            let number = scalar.and_then(|scalar| Some(scalar.to_json(bits_of(scalar, wanted)?)));
            number.unwrap_or_else(|| wanted.clone())
        };
        let mut index = Index::new();
        for (case, pattern) in self.patterns.iter().enumerate() {
            let (positions, values) = (pattern.iter().zip(types).enumerate())
                .filter(|(_, (wanted, _))| *wanted != WILDCARD)
                .map(|(position, (wanted, &scalar))| (position, canonical(wanted, scalar)))
                .unzip();
            index.entry(positions).or_default().entry(values).or_insert(case);
        }
        index
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn first_match(patterns: Json, number: i32, text: &str) -> Option<usize> {
        let number = Value::Scalar(Scalar::Signed(4), (number as u32).into());
        CasePatterns::new(serde_json::from_value(patterns).unwrap())
            .first_match(&[number, Value::Text(text.to_owned())])
    }

    #[test]
    fn the_first_matching_case_wins_wherever_its_wildcards_are() {
        let patterns = || json!([[1, "a"], ["_", "b"], [1, "b"], [1, "_"], [1, "a"]]);
        assert_eq!(first_match(patterns(), 1, "a"), Some(0));
        assert_eq!(first_match(patterns(), 1, "b"), Some(1));
        assert_eq!(first_match(patterns(), 1, "c"), Some(3));
        assert_eq!(first_match(patterns(), 2, "a"), None);
    }

    #[test]
    fn a_number_matches_however_it_is_spelled() {
        for spelling in [json!(-1), json!(-1.0), json!(4_294_967_295_u32), json!("-1")] {
            assert_eq!(first_match(json!([[0, "_"], [spelling, "_"]]), -1, ""), Some(1));
        }
    }
}
