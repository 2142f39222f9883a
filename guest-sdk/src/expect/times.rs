//! How many calls an expectation must get.

use std::fmt;
use std::ops::{
    Bound, Range, RangeBounds, RangeFrom, RangeFull, RangeInclusive, RangeTo, RangeToInclusive,
};

/// A number of calls, or a range of numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Times {
    pub(super) least: usize,
    pub(super) most: usize,
}

impl Times {
    fn within(range: impl RangeBounds<usize>) -> Self {
        let least = match range.start_bound() {
            Bound::Included(&least) => least,
            _ => 0,
        };
        assert!(range.contains(&least), "no number of calls is in this range");
        let most = match range.end_bound() {
            Bound::Included(&most) => most,
            Bound::Excluded(&beyond) => beyond - 1,
            Bound::Unbounded => usize::MAX,
        };
        Times { least, most }
    }
}

impl From<usize> for Times {
    fn from(exactly: usize) -> Self {
        Times { least: exactly, most: exactly }
    }
}

macro_rules! from_ranges {
    ($($range:ty),*) => {$(
        impl From<$range> for Times {
            fn from(range: $range) -> Self {
                Times::within(range)
            }
        }
    )*};
}

from_ranges!(
    Range<usize>,
    RangeInclusive<usize>,
    RangeFrom<usize>,
    RangeTo<usize>,
    RangeToInclusive<usize>,
    RangeFull
);

impl fmt::Display for Times {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let calls = |count| if count == 1 { "1 call".to_owned() } else { format!("{count} calls") };
        match (self.least, self.most) {
            (0, 0) => f.write_str("no calls"),
            (0, usize::MAX) => f.write_str("any number of calls"),
            (least, usize::MAX) => write!(f, "at least {}", calls(least)),
            (0, most) => write!(f, "at most {}", calls(most)),
            (least, most) if least == most => f.write_str(&calls(most)),
            (least, most) => write!(f, "{least} to {most} calls"),
        }
    }
}
