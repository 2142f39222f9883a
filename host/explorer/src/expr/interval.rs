//! Intervals of unsigned values.

use super::bits::mask;

/// An interval of unsigned values that includes both ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Range {
    pub low: u64,
    pub high: u64,
}

impl Range {
    pub fn exactly(value: u64) -> Range {
        Range { low: value, high: value }
    }

    pub fn up_to(high: u64) -> Range {
        Range { low: 0, high }
    }

    pub fn is_exact(self) -> bool {
        self.low == self.high
    }

    pub fn intersect(self, other: Range) -> Option<Range> {
        Some(Range { low: self.low.max(other.low), high: self.high.min(other.high) })
            .filter(|range| range.low <= range.high)
    }

    /// The interval with the sign bit of each value flipped. Comparing such values without sign
    /// compares the originals with sign.
    pub(super) fn biased(self, bits: u8) -> Range {
        let sign = 1 << (bits - 1);
        if (self.low ^ self.high) & sign == 0 {
            Range { low: self.low ^ sign, high: self.high ^ sign }
        } else {
            Range::up_to(mask(bits))
        }
    }

    /// The interval from `low` to `high` after wrapping to `bits` bits. If the two ends wrap around a
    /// different number of times, the result is the full range.
    pub(super) fn wrapped(low: i128, high: i128, bits: u8) -> Range {
        match low >> bits == high >> bits {
            true => Range { low: low as u64 & mask(bits), high: high as u64 & mask(bits) },
            false => Range::up_to(mask(bits)),
        }
    }
}
