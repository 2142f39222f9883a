//! The helper functions that the shadow pass adds to a module, and their indices.

use std::collections::HashMap;

use wasm_encoder::MemArg;

use super::layout::{self, Regions};
use crate::ids::FunctionId;

/// `log2` of the size in bytes of a `v128`, which is the widest access.
pub(super) const VECTOR_LOG_SIZE: u32 = 4;

/// A function that the shadow pass adds to the module, for instrumented code to call.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Helper {
    /// Passes its arguments to the host's hook in this slot of the shadow pass's table.
    Hook(u32),
    /// `(address, offset, label of address, site and access) -> label`. Finds the label of a loaded
    /// value of 2^n bytes.
    Load(u32),
    /// `(address, offset, label of address, site and access, label of value)`. Labels the 2^n bytes
    /// that a store writes.
    Store(u32),
    /// `(to, from, length)`. Copies the labels of the bytes that a `memory.copy` has moved.
    Copy,
    /// `(address, length)`. Removes the labels of a range of the guest's memory.
    Clear,
    /// `(a: i64, b: i64, address of the distance)`. Records the least distance between a
    /// comparison's operands.
    Distance,
    /// `(address of the counter)`. Increments a coverage counter, which wraps from 255 to 1.
    Count,
    /// `(kind of operands, a: i64, b: i64, address of the comparison's slot)`. Records a
    /// comparison's least and greatest distance as feedback, and passes the operands to the host
    /// while logging is on.
    Compare,
    /// `(address, length)`. Marks the pages that a bulk operation writes, and burns fuel in
    /// proportion to the length.
    MarkWritten,
}

/// Every helper function, in the order in which they are declared.
pub(super) fn all() -> impl Iterator<Item = Helper> {
    let sized = (0..=VECTOR_LOG_SIZE).flat_map(|size| [Helper::Load(size), Helper::Store(size)]);
    (0..layout::HOOK_COUNT).map(Helper::Hook).chain(sized).chain([
        Helper::Copy,
        Helper::Clear,
        Helper::Distance,
        Helper::Count,
        Helper::Compare,
        Helper::MarkWritten,
    ])
}

/// The indices, in the module that walrus has emitted, of the items that the shadow pass's code
/// refers to.
#[derive(Clone, Debug, Default)]
pub(crate) struct Indices {
    pub(super) regions: Regions,
    /// The function index and the type index of each helper, in the order of [`all`].
    pub(super) helpers: Vec<(u32, u32)>,
    /// The index of the shadow memory.
    pub(super) memory: u32,
    pub(super) hooks: u32,
    /// The index of the guest's first memory, whose bytes get labels. `None` if there is no memory
    /// or it has 64-bit addresses.
    pub(super) guest_memory: Option<u32>,
    pub(super) stack_pointer: Option<u32>,
    /// Maps a function's index in the emitted module to its id in the original. Functions that the
    /// rewriter added are absent.
    pub(super) originals: HashMap<u32, FunctionId>,
}

impl Indices {
    pub(super) fn entry(&self, helper: Helper) -> (u32, u32) {
        self.helpers[all().take_while(|&other| other != helper).count()]
    }

    pub(super) fn function(&self, helper: Helper) -> u32 {
        self.entry(helper).0
    }

    pub(super) fn helper_at(&self, index: u32) -> Option<Helper> {
        all()
            .zip(&self.helpers)
            .find(|(_, (function, _))| *function == index)
            .map(|(helper, _)| helper)
    }

    /// The immediate operand of a load or store at this offset in the shadow memory.
    pub(super) fn at(&self, offset: u32) -> MemArg {
        MemArg { offset: offset.into(), align: 0, memory_index: self.memory }
    }
}

impl Helper {
    /// The helper's parameter types and result types.
    pub(super) fn signature(self) -> (Vec<walrus::ValType>, Vec<walrus::ValType>) {
        use walrus::ValType::{I32, I64};
        let (narrow, wide, results) = match self {
            Helper::Hook(layout::OPERATE) => (4, 2, 1),
            Helper::Hook(layout::SELECT) => (5, 2, 1),
            Helper::Hook(layout::NOTE) => (4, 0, 0),
            Helper::Hook(layout::ACCESS) | Helper::Load(_) => (4, 0, 1),
            Helper::Hook(layout::COMPARE) => return (vec![I32, I64, I64], Vec::new()),
            Helper::Compare => return (vec![I32, I64, I64, I32], Vec::new()),
            Helper::Hook(_) | Helper::Copy => (3, 0, 0),
            Helper::Store(_) => (5, 0, 0),
            Helper::Clear | Helper::MarkWritten => (2, 0, 0),
            Helper::Distance => return (vec![I64, I64, I32], Vec::new()),
            Helper::Count => (1, 0, 0),
        };
        ([vec![I32; narrow], vec![I64; wide]].concat(), vec![I32; results])
    }
}
