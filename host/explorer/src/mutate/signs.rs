//! What a run has shown: the arms that it took, how often, and how its comparisons went.

use molerun_rewriter::shadow::layout::feedback::{DISTANCE_SHIFT, ENTERED, FLAGS, SLOT};
use molerun_rewriter::shadow::{FeedbackMap, Watch};

/// The bits of a distance that tell apart those of one magnitude.
const FRACTION_BITS: u32 = f32::MANTISSA_DIGITS - 1 - DISTANCE_SHIFT;
/// A greatest distance counts as further once it has 2^n more bits.
const FAR_STEP_BITS: u32 = 2;
/// The least counts of the classes in which counts are told apart.
const CLOSE_CLASSES: [u8; 12] = [1, 2, 3, 4, 5, 7, 9, 13, 17, 25, 33, 65];
const LIBRARY_CLASSES: [u8; 4] = [1, 2, 4, 16];
const KEYWORD_PLACES: u32 = 1 << 13;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A function was entered or an arm was taken. The level has the bit of the count's class.
    Arm,
    /// The level is higher the nearer a comparison's operands came.
    Near,
    /// The level is higher the further apart they were, which keeps inputs with large numbers.
    Far,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sign {
    /// Below [`places`].
    pub place: u32,
    pub level: u16,
    pub kind: Kind,
    /// Whether it is from the subject's own code, and neither from the standard library nor from
    /// making a function's arguments.
    pub is_own: bool,
}

/// The parts of a run whose signs are kept apart.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    Call,
    Arguments,
}

impl Sign {
    /// Whether it adds to the level that its place has had.
    pub fn exceeds(self, known: u16) -> bool {
        if self.kind == Kind::Arm { self.level & !known != 0 } else { self.level > known }
    }

    pub fn added_to(self, known: u16) -> u16 {
        if self.kind == Kind::Arm { self.level | known } else { self.level.max(known) }
    }

    /// Whether a run with these signs has it too.
    pub fn is_among(self, signs: &[Sign]) -> bool {
        signs.iter().any(|other| other.place == self.place && !self.exceeds(other.level))
    }
}

/// The places of the arms of the subject's own code among some signs.
pub fn own_arms(signs: &[Sign]) -> Vec<u32> {
    signs
        .iter()
        .filter(|sign| sign.is_own && sign.kind == Kind::Arm)
        .map(|sign| sign.place)
        .collect()
}

/// Whether a run has taken all the [`own_arms`] of another.
pub fn has_arms(signs: &[Sign], arms: &[u32]) -> bool {
    // The signs of two runs are in the same order.
    let mut places = signs.iter().map(|sign| sign.place);
    arms.iter().all(|arm| places.any(|place| place == *arm))
}

pub fn places(map: &FeedbackMap) -> usize {
    2 * (map.end - FLAGS) as usize + KEYWORD_PLACES as usize
}

/// The sign of an outcome of a comparison with a keyword.
pub fn keyword(map: &FeedbackMap, digest: u64) -> Sign {
    let place = 2 * (map.end - FLAGS) + digest as u32 % KEYWORD_PLACES;
    Sign { place, level: 1, kind: Kind::Arm, is_own: false }
}

/// The place of an arm of the branch at an original offset, if that has a counter.
pub fn place_of_arm(map: &FeedbackMap, site: u32, arm: u32) -> Option<u32> {
    Some(map.branches.get(&site)? + arm - FLAGS)
}

/// Moves the signs out of a shadow memory, and gives the sum of its counts.
pub fn harvest(memory: &mut [u8], map: &FeedbackMap, phase: Phase, signs: &mut Vec<Sign>) -> u64 {
    const CLASSES: [[u16; 256]; 2] = [classes(&LIBRARY_CLASSES), classes(&CLOSE_CLASSES)];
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
            signs.push(Sign { place: first_place + at, level, kind, is_own });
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
