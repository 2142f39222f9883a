//! Typed indices for functions and switches.

use serde::{Deserialize, Serialize};

/// A function's index in the original module, before any rewriting.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct FunctionId(pub u32);

impl FunctionId {
    /// Every function id from zero upwards, to be zipped with a list that has an item for each
    /// function.
    pub fn all() -> impl Iterator<Item = FunctionId> + Clone {
        (0..u32::MAX).map(FunctionId)
    }

    /// A Wasm function's index as a `usize`, for a list that has an item for each function.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl std::fmt::Display for FunctionId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

/// The number of a bit in a rewritten module's globals, which the host sets to turn on a piece of
/// added code: the interception of a function's calls, the reports of its branches, or the report
/// that a range of code was reached.
///
/// Interception uses the function's index, and branch reports the numbers from 2^31 up. Ranges of
/// code may use any number between those two.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Switch(pub u32);

impl Switch {
    /// Added to a function's index to number the flag that turns on the reports of its branches. The
    /// index alone numbers the flag that turns on the interception of its calls.
    const BRANCHES: u32 = 1 << 31;

    /// The flag in a rewritten module that the host sets to intercept the calls of `function`.
    pub fn of(function: FunctionId) -> Switch {
        Switch(function.0)
    }

    /// The flag in a rewritten module that the host sets to be told of each conditional branch in
    /// `function`.
    pub fn of_branches(function: FunctionId) -> Switch {
        Switch(Switch::BRANCHES | function.0)
    }

    /// The mask that selects one instrumentation flag's bit in the `i64` Wasm global that holds it.
    pub fn mask(self) -> i64 {
        1 << (self.0 % i64::BITS)
    }

    /// Which of a rewritten module's `i64` globals of instrumentation flags holds this flag. Each
    /// global holds 64.
    pub(crate) fn word(self) -> u32 {
        self.0 / i64::BITS
    }
}
