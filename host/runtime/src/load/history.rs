//! Which functions the tests of a binary have run, in this build and in those before it.
//!
//! It is only ever a guess at what to compile: a test that needs more is started again.

use std::collections::HashMap;
use std::hash::BuildHasher;
use std::sync::Mutex;

use blake3::Hash;
use molerun_rewriter::{FunctionId, Symbols};
use smallvec::SmallVec;

use super::function_set::FunctionSet;
use crate::cache::Cache;
use crate::support::lock;

/// A function's hashed symbol and its size, as bytes.
const RECORD: usize = 12;

/// The entry of the cache that all the builds at one path share.
pub(super) struct History {
    cache: Cache,
    entry: Hash,
    build: Hash,
    /// What has run in this process, if anything has.
    seen: Mutex<Option<FunctionSet>>,
}

/// What earlier runs say of this build's functions.
#[derive(Default)]
pub(super) struct Recalled {
    pub ran: FunctionSet,
    /// Those that are new, or of another size.
    pub edited: Vec<FunctionId>,
    is_same_build: bool,
}

impl History {
    pub fn new(cache: Cache, entry: Hash, build: Hash) -> History {
        History { cache, entry, build, seen: Mutex::default() }
    }

    /// Nothing if no build has run yet.
    pub fn recall(&self, symbols: &Symbols) -> Option<Recalled> {
        let [build, ran, records] = self.cache.get(&self.entry)?.sections();
        let ran = FunctionSet::from_bytes(ran.as_ref());
        if build.as_ref() == self.build.as_bytes() {
            return Some(Recalled { ran, edited: Vec::new(), is_same_build: true });
        }
        let mut earlier =
            HashMap::<_, (bool, SmallVec<[_; 1]>), foldhash::fast::RandomState>::default();
        for (record, id) in records.as_ref().as_chunks::<RECORD>().0.iter().zip(FunctionId::all()) {
            // Several functions may have one symbol.
            let (has_run, namesakes) = earlier.entry(&record[..8]).or_default();
            *has_run |= ran.contains(id);
            namesakes.push(record);
        }
        let mut recalled = Recalled::default();
        for id in symbols.ids() {
            let record = record(symbols, id);
            let found = earlier.get(&record[..8]);
            if found.is_some_and(|(has_run, _)| *has_run) {
                recalled.ran.insert(id);
            }
            if found.is_none_or(|(_, namesakes)| !namesakes.contains(&&record)) {
                recalled.edited.push(id);
            }
        }
        Some(recalled)
    }

    pub fn add(&self, words: impl Iterator<Item = (u32, u64)>) {
        let mut seen = lock(&self.seen);
        let seen = seen.get_or_insert_default();
        words.for_each(|(word, bits)| _ = seen.insert_word(word, bits));
    }

    /// Writes the entry, if this process has learnt anything.
    pub fn save(&self, symbols: &Symbols) {
        let Some(seen) = &*lock(&self.seen) else { return };
        let Recalled { mut ran, is_same_build, .. } = self.recall(symbols).unwrap_or_default();
        if ran.add_all(seen) || !is_same_build {
            let records: Vec<_> = symbols.ids().flat_map(|id| record(symbols, id)).collect();
            self.cache.put(&self.entry, &[self.build.as_bytes(), &ran.to_bytes(), &records]);
        }
    }
}

/// The linker pads the numbers that it fills in, so a function that only moves keeps its size.
fn record(symbols: &Symbols, id: FunctionId) -> [u8; RECORD] {
    let hash = foldhash::quality::FixedState::default().hash_one(symbols.symbol(id));
    let mut record = [0; RECORD];
    record[..8].copy_from_slice(&hash.to_le_bytes());
    record[8..].copy_from_slice(&(symbols.functions[id.index()].body.len() as u32).to_le_bytes());
    record
}
