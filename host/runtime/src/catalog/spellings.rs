//! The names under which a user may refer to a function, and an index from those names to functions.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use molerun_rewriter::{FunctionId, names};

/// The ways to write a function's name: in full, without type arguments, and for a trait's method
/// as `Type::method`.
pub(super) fn spellings(name: String) -> impl Iterator<Item = String> {
    let path = names::without_generics(&name);
    // `<f as FnMut>::call_mut` is no part of the function `f`.
    let of_type = names::split_trait_impl(&path)
        .filter(|parts| !parts.1.starts_with("core::ops::function::Fn"));
    let short = of_type.map(|(owner, _, rest)| format!("{owner}::{rest}"));
    [name, path].into_iter().chain(short)
}

/// An index of a module's functions by every way in which a user may write their names, such as with
/// or without type arguments.
#[derive(Debug)]
pub(super) struct SpellingIndex {
    /// The ways in which a user may write each function's name, indexed by function id.
    by_function: Vec<Vec<String>>,
    /// The hash of each way to write a function's name, paired with that function and sorted for
    /// binary search. A map would hold each long name twice.
    by_hash: Vec<(u64, FunctionId)>,
    hasher: RandomState,
}

impl SpellingIndex {
    pub fn new(by_function: Vec<Vec<String>>) -> Self {
        let (hasher, mut by_hash) = (RandomState::default(), Vec::new());
        for (names, id) in by_function.iter().zip(FunctionId::all()) {
            by_hash.extend(names.iter().map(|name| (hasher.hash_one(name.as_str()), id)));
        }
        by_hash.sort_unstable();
        by_hash.dedup();
        SpellingIndex { by_function, by_hash, hasher }
    }

    /// The functions for which `name` is exactly one of the ways to write their name, in the order of
    /// their ids.
    pub fn named(&self, name: &str) -> Vec<FunctionId> {
        let hash = self.hasher.hash_one(name);
        let first = self.by_hash.partition_point(|&(other, _)| other < hash);
        let candidates = self.by_hash[first..].iter().take_while(|&&(other, _)| other == hash);
        let is_named = |id: &FunctionId| self.by_function[id.index()].iter().any(|it| it == name);
        candidates.map(|&(_, id)| id).filter(is_named).collect()
    }

    /// The functions for which `is_wanted` accepts some way to write their name, in the order of
    /// their ids.
    pub fn filter(&self, is_wanted: impl Fn(&str) -> bool) -> Vec<FunctionId> {
        let all = self.by_function.iter().zip(FunctionId::all());
        all.filter(|(names, _)| names.iter().any(|it| is_wanted(it))).map(|(_, id)| id).collect()
    }

    /// Every way to write the name of every function in the module.
    pub fn all(&self) -> impl Iterator<Item = &str> {
        self.by_function.iter().flatten().map(String::as_str)
    }
}
