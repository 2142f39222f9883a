//! The features of a mutated run: which branch arms it took and how often, and how near its comparisons
//! came to being equal. A run with a feature that no earlier run had joins the corpus.

use molerun_rewriter::shadow::layout::feedback::{DISTANCE_SHIFT, ENTERED, FLAGS, SLOT};
use molerun_rewriter::shadow::{FeedbackMap, Watch};

/// In the fuzzer's stored distance between a comparison's operands, how many low bits are the
/// fraction, which tells apart distances of the same magnitude.
const FRACTION_BITS: u32 = f32::MANTISSA_DIGITS - 1 - DISTANCE_SHIFT;
/// For the fuzzer, the greatest distance between a comparison's operands counts as a new record only
/// once it has 2^`FAR_STEP_BITS` more bits.
const FAR_STEP_BITS: u32 = 2;
/// The lower bound of each bucket into which the fuzzer sorts the hit counts of branch arms in the
/// explored code itself.
const OWN_CLASSES: [u8; 12] = [1, 2, 3, 4, 5, 7, 9, 13, 17, 25, 33, 65];
/// The lower bound of each bucket into which the fuzzer sorts hit counts in the standard library,
/// where coarser buckets keep its corpus small.
const LIBRARY_CLASSES: [u8; 4] = [1, 2, 4, 16];
/// How many coverage slots the fuzzer has for the hashed outcomes of comparing a string with a
/// constant, such as a keyword.
const KEYWORD_PLACES: u32 = 1 << 13;

/// What a coverage feature of a fuzzer's run measures: a hit count, or the distance between a
/// comparison's operands. That decides the meaning of the feature's level.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A function was entered or a branch arm was taken. The level has one bit set, for the bucket of
    /// the hit count.
    Arm,
    /// A coverage feature for how near a comparison's operands came to each other. A higher level
    /// means nearer.
    Near,
    /// A coverage feature for how far apart a comparison's operands were. A higher level means
    /// further, which keeps inputs with large numbers in the fuzzer's corpus.
    Far,
}

/// One item of coverage feedback from a fuzzer's run: how often a branch arm was taken, or how near
/// or far apart a comparison's operands were.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Feature {
    /// Identifies the coverage counter or the comparison that the fuzzer's feedback is about, by an
    /// index that is less than [`places`].
    pub place: u32,
    pub level: u16,
    pub kind: Kind,
    /// Whether a coverage feature comes from the explored code itself, and not from the standard
    /// library or from building a function's arguments.
    pub is_own: bool,
}

/// The two parts of a fuzzed function's run, whose coverage is counted separately: the call itself,
/// and building its arguments.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    Call,
    Arguments,
}

impl Feature {
    /// Whether a coverage feature has a new bucket of hit counts or a new record distance, compared
    /// with the `known` level that earlier runs have reached at the same counter or comparison.
    pub fn exceeds(self, known: u16) -> bool {
        if self.kind == Kind::Arm { self.level & !known != 0 } else { self.level > known }
    }

    pub fn added_to(self, known: u16) -> u16 {
        if self.kind == Kind::Arm { self.level | known } else { self.level.max(known) }
    }

    /// Whether a run with the coverage `features` does at least as well as this feature, at the same
    /// counter or comparison.
    pub fn is_among(self, features: &[Feature]) -> bool {
        features.iter().any(|other| other.place == self.place && !self.exceeds(other.level))
    }
}

/// The indices of the counters among a run's coverage features that are for branch arms in the
/// explored code itself.
pub fn own_arms(features: &[Feature]) -> Vec<u32> {
    features
        .iter()
        .filter(|feature| feature.is_own && feature.kind == Kind::Arm)
        .map(|feature| feature.place)
        .collect()
}

/// Whether a run's coverage features include all the branch `arms`, which [`own_arms`] has listed for
/// another run.
pub fn has_arms(features: &[Feature], arms: &[u32]) -> bool {
    // The features of two runs are in the same order.
    let mut places = features.iter().map(|feature| feature.place);
    arms.iter().all(|arm| places.any(|place| place == *arm))
}

/// How many coverage slots the fuzzer needs for a Wasm module's counters and comparisons. Every
/// feature's `place` is less than this.
pub fn places(map: &FeedbackMap) -> usize {
    2 * (map.end - FLAGS) as usize + KEYWORD_PLACES as usize
}

/// The fuzzer's coverage feature for one outcome of comparing a string with a constant, such as a
/// keyword. `digest` is a hash of that outcome.
pub fn keyword(map: &FeedbackMap, digest: u64) -> Feature {
    let place = 2 * (map.end - FLAGS) + digest as u32 % KEYWORD_PLACES;
    Feature { place, level: 1, kind: Kind::Arm, is_own: false }
}

/// The index of the fuzzer's coverage slot for one arm of the branch at the offset `site` of the
/// original Wasm module. None if that branch has no counters.
pub fn place_of_arm(map: &FeedbackMap, site: u32, arm: u32) -> Option<u32> {
    Some(map.branches.get(&site)? + arm - FLAGS)
}

/// Appends to a list the coverage features in the memory where a fuzzed Wasm instance keeps its
/// counters, and clears that memory for the next run. Returns the sum of the hit counts.
pub fn drain_features(
    memory: &mut [u8],
    map: &FeedbackMap,
    phase: Phase,
    features: &mut Vec<Feature>,
) -> u64 {
    const CLASSES: [[u16; 256]; 2] = [classes(&LIBRARY_CLASSES), classes(&OWN_CLASSES)];
    let memory = &mut memory[FLAGS as usize..map.end as usize];
    let (first_place, mut total) = (if phase == Phase::Call { 0 } else { memory.len() as u32 }, 0);
    let mut index = 0;
    while let Some(skipped) = memchr::memchr(ENTERED, &memory[index..map.functions.len()]) {
        index += skipped;
        memory[index] = 0;
        let function = &map.functions[index];
        let is_close = function.watch == Watch::CodeUnderTest;
        let (is_own, classes) = (is_close && phase == Phase::Call, &CLASSES[usize::from(is_close)]);
        let mut note = |at: u32, level, kind| {
            features.push(Feature { place: first_place + at, level, kind, is_own });
        };
        if is_close {
            note(index as u32, 1, Kind::Arm);
        }
        let [counters, slots, end] =
            [function.counters.start, function.comparisons.start, function.comparisons.end]
                .map(|address| address - FLAGS);
        for (at, count) in (counters..).zip(&mut memory[counters as usize..slots as usize]) {
            if *count != 0 {
                total += u64::from(*count);
                note(at, classes[usize::from(std::mem::take(count))], Kind::Arm);
            }
        }
        let comparisons =
            memory[slots as usize..end as usize].as_chunks_mut::<{ SLOT as usize }>().0;
        for (at, slot) in (slots..).step_by(SLOT as usize).zip(comparisons) {
            if *slot != [0; SLOT as usize] {
                let both = u32::from_le_bytes(std::mem::take(slot));
                note(at, both as u16, Kind::Near);
                note(at + 2, (both >> 16 >> (FRACTION_BITS + FAR_STEP_BITS)) as u16, Kind::Far);
            }
        }
    }
    total
}

/// A table from each hit count to the bit of its bucket, given the lower bound of each bucket.
const fn classes(least: &[u8]) -> [u16; 256] {
    let (mut table, mut count, mut class) = ([0; 256], 1, 0);
    while count < table.len() {
        if class + 1 < least.len() && least[class + 1] as usize == count {
            class += 1;
        }
        table[count] = 1 << class;
        count += 1;
    }
    table
}
