//! walrus moves code and drops DWARF, so backtraces need the way back to the original offsets.

use std::borrow::Cow;
use std::collections::HashMap;

use walrus::{CodeTransform, CustomSection, FunctionId, IdsToIndices};

/// Maps file offsets of the rewritten module to those of the original.
///
/// It is a sorted list of `(new, old)` pairs of little-endian `u32`, one for each run of code that
/// moved as a whole, so that a cached map is searched in place.
#[derive(Clone, Copy, Debug)]
pub struct OffsetMap<'a>(pub &'a [u8]);

impl OffsetMap<'_> {
    /// The original offset. Code that the rewriter added counts as the code before it, and a
    /// wrapper of an import has no original.
    pub fn original(self, offset: u32) -> Option<u32> {
        let runs = self.0.as_chunks::<8>().0;
        let split = |run: &[u8; 8]| {
            let pair = u64::from_le_bytes(*run);
            (pair as u32, (pair >> 32) as u32)
        };
        let next = runs.partition_point(|run| split(run).0 <= offset);
        let (new, old) = split(&runs[next.checked_sub(1)?]);
        let next_old = runs.get(next).map(|run| split(run).1).filter(|&next_old| next_old > old);
        let moved = old.saturating_add(offset - new);
        (old != 0).then(|| next_old.map_or(moved, |next_old| moved.min(next_old - 1)))
    }
}

/// walrus shows its code transform to custom sections alone. This one is emitted empty.
#[derive(Debug, Default)]
pub(crate) struct OffsetRecorder {
    pub original_starts: HashMap<FunctionId, u32>,
    pub map: std::sync::Arc<std::sync::OnceLock<Vec<u8>>>,
}

impl CustomSection for OffsetRecorder {
    fn name(&self) -> &str {
        "molerun"
    }

    fn data(&self, _: &IdsToIndices) -> Cow<'_, [u8]> {
        Cow::Borrowed(&[])
    }

    fn apply_code_transform(&mut self, transform: &CodeTransform) {
        let starts = transform.function_ranges.iter().map(|(function, range)| {
            (range.start as u32, self.original_starts.get(function).copied().unwrap_or(0))
        });
        let instructions =
            transform.instruction_map.iter().map(|(old, new)| (*new as u32, old.data()));
        let mut runs: Vec<_> = starts.chain(instructions).collect();
        runs.sort();
        runs.dedup_by_key(|(new, old)| (*old != 0, new.wrapping_sub(*old)));
        let pairs = runs.iter().map(|&(new, old)| u64::from(new) | u64::from(old) << 32);
        self.map.get_or_init(|| pairs.flat_map(u64::to_le_bytes).collect());
    }
}
