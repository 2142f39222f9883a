//! One fuzz target for all the puzzles: the variable `PUZZLE` names one.

#![no_main]

use std::sync::LazyLock;

use libfuzzer_sys::arbitrary::{Arbitrary, Unstructured};
use puzzles::Input;

// Text and bytes are decoded as slices, so that they lie in libFuzzer's input as the puzzle sees them.
macro_rules! targets {
    ($($name:ident($($input:ident: $ty:ty),*))*) => {
        [$((stringify!($name), |data| {
            if let Ok(($($input,)*)) = <($(<$ty as Input>::Lent<'_>,)*)>::arbitrary_take_rest(Unstructured::new(data)) {
                puzzles::$name($($input),*);
            }
        })),*]
    };
}

type Target = fn(&[u8]);

const TARGETS: &[(&str, Target)] = &puzzles::with_puzzles!(targets);

static TARGET: LazyLock<Target> = LazyLock::new(|| {
    let puzzle = std::env::var("PUZZLE").expect("PUZZLE names a puzzle");
    let (_, target) = TARGETS.iter().find(|(name, _)| *name == puzzle).expect("no such puzzle");
    puzzles::time_first_panic();
    *target
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| TARGET(data));
