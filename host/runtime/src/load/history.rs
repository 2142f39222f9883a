//! Remembers which functions the tests of a binary have run, in this build and in earlier ones.
//!
//! The history is only a guess at what to compile. A test that needs more is started again.

use std::collections::HashMap;
use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, OnceLock};

use blake3::Hash;
use fixedbitset::{Block, FixedBitSet};
use molerun_rewriter::{FunctionId, Symbols};
use molerun_support::cache::Cache;
use molerun_support::lock;
use smallvec::SmallVec;

/// The size in bytes of the record that identifies a function across builds: the hash of its
/// symbol, and then the size of its body.
const RECORD_SIZE: usize = HASH_SIZE + size_of::<u32>();
/// The size in bytes of the hash of a function's symbol.
const HASH_SIZE: usize = size_of::<u64>();
/// How many Wasm instances in a test run are always asked which functions they have executed. Asking
/// can take longer than a test, so later instances are asked only if no earlier run of the same build
/// had that many.
const ALWAYS_READ_INSTANCES: u64 = 200;

const _: () = assert!(Block::BITS == u64::BITS, "each word of marks is one block of a bit set");

/// The record of which functions a test binary has run, from which the next load guesses what to
/// compile. It is kept in one cache entry, which all builds of the binary at one file path share.
pub(super) struct History {
    cache: Cache,
    entry: Hash,
    build: Hash,
    /// The test binary's functions that have run in this molerun process. `None` until the first Wasm
    /// instance has reported its functions.
    seen: Mutex<Option<FixedBitSet>>,
    instances: AtomicU64,
    /// The greatest number of Wasm instances that an earlier run of this build of the test binary has
    /// created.
    earlier_instances: OnceLock<u64>,
}

/// What the cached record of a test binary's earlier runs says about the functions of its current
/// build: which have run, and which have changed.
#[derive(Default)]
pub(super) struct Recalled {
    /// The indices of the functions that have run before, in this build or under the same symbol in
    /// an earlier one.
    pub ran: FixedBitSet,
    /// The functions that are new, or whose size has changed, since the build of the test binary
    /// whose runs were last recorded in the cache.
    pub edited: Vec<FunctionId>,
    is_same_build: bool,
}

impl History {
    pub fn new(cache: Cache, entry: Hash, build: Hash) -> History {
        let (seen, instances, earlier_instances) = Default::default();
        History { cache, entry, build, seen, instances, earlier_instances }
    }

    /// Reads from the cache which functions a test binary has run before, and matches them to the
    /// current build's `symbols`. `None` if no build at the binary's file path has run yet.
    pub fn recall(&self, symbols: &Symbols) -> Option<Recalled> {
        let [build, ran, records, _] = self.cache.get(&self.entry)?.sections();
        let ran = from_bytes(ran.as_ref());
        if build.as_ref() == self.build.as_bytes() {
            return Some(Recalled { ran, edited: Vec::new(), is_same_build: true });
        }
        let mut earlier =
            HashMap::<_, (bool, SmallVec<[_; 1]>), foldhash::fast::RandomState>::default();
        for (record, id) in
            records.as_ref().as_chunks::<RECORD_SIZE>().0.iter().zip(FunctionId::all())
        {
            // Several functions may have one symbol.
            let (has_run, namesakes) = earlier.entry(&record[..HASH_SIZE]).or_default();
            *has_run |= ran.contains(id.index());
            namesakes.push(record);
        }
        let ran = FixedBitSet::with_capacity(symbols.functions.len());
        let mut recalled = Recalled { ran, ..Recalled::default() };
        for id in symbols.ids() {
            let record = record(symbols, id);
            let found = earlier.get(&record[..HASH_SIZE]);
            if found.is_some_and(|(has_run, _)| *has_run) {
                recalled.ran.insert(id.index());
            }
            if found.is_none_or(|(_, namesakes)| !namesakes.contains(&&record)) {
                recalled.edited.push(id);
            }
        }
        Some(recalled)
    }

    fn earlier_instances(&self) -> u64 {
        let read = || {
            let [build, _, _, count] = self.cache.get(&self.entry)?.sections();
            let count = u64::from_le_bytes(count.as_ref().try_into().ok()?);
            (build.as_ref() == self.build.as_bytes()).then_some(count)
        };
        *self.earlier_instances.get_or_init(|| read().unwrap_or(0))
    }

    /// Adds the functions that one instance has run. Each item of `words` is the index of a group
    /// of 64 functions, and a bit for each function of the group.
    pub fn add(&self, words: impl Iterator<Item = (u32, u64)>) {
        let index = self.instances.fetch_add(1, Ordering::Relaxed);
        if index >= ALWAYS_READ_INSTANCES && index < self.earlier_instances() {
            return;
        }
        let mut seen = lock(&self.seen);
        let seen = seen.get_or_insert_default();
        for (word, bits) in words {
            seen.grow((word as usize + 1) * Block::BITS as usize);
            seen.as_mut_slice()[word as usize] |= bits as Block;
        }
    }

    /// Writes the record of which functions a test binary has run to the cache, if this process has
    /// learnt anything new.
    pub fn save(&self, symbols: &Symbols) {
        let Some(seen) = &*lock(&self.seen) else { return };
        let Recalled { mut ran, is_same_build, .. } = self.recall(symbols).unwrap_or_default();
        let (instances, earlier) =
            (self.instances.load(Ordering::Relaxed), self.earlier_instances());
        if !seen.is_subset(&ran) || !is_same_build || instances > earlier {
            ran.union_with(seen);
            let ran: Vec<_> = ran.as_slice().iter().flat_map(|block| block.to_le_bytes()).collect();
            let records: Vec<_> = symbols.ids().flat_map(|id| record(symbols, id)).collect();
            let most = instances.max(earlier).to_le_bytes();
            self.cache.put(&self.entry, &[self.build.as_bytes(), &ran, &records, &most]);
        }
    }
}

/// Reads the set of functions that [`History::save`] has written.
fn from_bytes(bytes: &[u8]) -> FixedBitSet {
    let blocks = bytes.as_chunks().0.iter().copied().map(Block::from_le_bytes);
    FixedBitSet::with_capacity_and_blocks(8 * bytes.len(), blocks)
}

/// The bytes that identify function `id` across builds: the hash of its symbol, and its size. The
/// linker pads the addresses that it fills in, so a function that only moves keeps its size.
fn record(symbols: &Symbols, id: FunctionId) -> [u8; RECORD_SIZE] {
    let hash = foldhash::quality::FixedState::default().hash_one(symbols.symbol(id));
    let mut record = [0; RECORD_SIZE];
    record[..HASH_SIZE].copy_from_slice(&hash.to_le_bytes());
    record[HASH_SIZE..]
        .copy_from_slice(&(symbols.functions[id.index()].body.len() as u32).to_le_bytes());
    record
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_functions_of_several_runs_add_up() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache { folder: folder.path().to_owned(), max_size: 1 << 20 };
        let history = || History::new(cache.clone(), blake3::hash(b""), blake3::hash(b"build"));
        for marks in [[(2, 1 << 63), (0, 1)], [(0, 0b10), (0, 0)], [(3, 1), (0, 1)]] {
            let run = history();
            run.add(marks.into_iter());
            run.save(&Symbols::default());
        }
        let ran = history().recall(&Symbols::default()).unwrap().ran;
        assert_eq!(Vec::from_iter(ran.ones()), [0, 1, 191, 192]);
    }

    #[test]
    fn a_long_run_is_read_only_where_it_goes_further_than_before() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache { folder: folder.path().to_owned(), max_size: 1 << 20 };
        let read_of = |build: &[u8], instances| {
            let (history, mut read) =
                (History::new(cache.clone(), blake3::hash(b""), blake3::hash(build)), 0);
            (0..instances).for_each(|_| history.add([(0, 1)].into_iter().inspect(|_| read += 1)));
            history.save(&Symbols::default());
            read
        };
        assert_eq!([read_of(b"a", 300), read_of(b"a", 300), read_of(b"a", 350)], [300, 200, 250]);
        assert_eq!(read_of(b"b", 300), 300);
    }
}
