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

    /// The id as an index into a list that has an item for each function.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl std::fmt::Display for FunctionId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

/// The number of a bit in the rewritten module's globals. The host sets the bit to turn on a
/// trampoline, a probe or a function's branch hooks.
///
/// Trampolines use their function's index, and branch hooks the numbers from 2^31 up. Probes may
/// use any number between those two ranges.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Switch(pub u32);

impl Switch {
    /// The bit that tells the switch of a function's branch hooks from that of its trampoline.
    const BRANCHES: u32 = 1 << 31;

    /// The switch that turns on a function's trampoline.
    pub fn of(function: FunctionId) -> Switch {
        Switch(function.0)
    }

    /// The switch that turns on the hooks before a function's conditional branches.
    pub fn of_branches(function: FunctionId) -> Switch {
        Switch(Switch::BRANCHES | function.0)
    }

    /// The mask that selects this switch's bit in the `i64` global that holds it.
    pub fn mask(self) -> i64 {
        1 << (self.0 % i64::BITS)
    }

    /// The number of the `i64` global that holds this switch.
    pub(crate) fn word(self) -> u32 {
        self.0 / i64::BITS
    }
}
