//! Hashing that gives the same results in every run, so that a search repeats exactly.

use std::hash::{BuildHasher, Hash};

/// A hasher with a fixed seed, so that maps iterate in the same order in every run and a search repeats
/// exactly.
pub type Stable = foldhash::fast::FixedState;
pub type Map<K, V> = std::collections::HashMap<K, V, Stable>;
pub type Set<T> = std::collections::HashSet<T, Stable>;

/// A 64-bit hash of a value, which is the same in every run of one molerun binary.
pub fn digest(value: impl Hash) -> u64 {
    foldhash::quality::FixedState::default().hash_one(value)
}
