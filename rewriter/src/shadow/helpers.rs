//! The helper functions that the shadow pass adds to a module, and their indices.

use std::collections::HashMap;

use wasm_encoder::MemArg;

use super::layout::{self, Regions};
use crate::ids::FunctionId;

/// `log2` of the size in bytes of a `v128`, which is the widest access.
pub(super) const VECTOR_LOG_SIZE: u32 = 4;

/// A Wasm function that the rewriter adds to a module, for the instrumentation for coverage and the
/// explorer to call.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Helper {
    /// An added Wasm function that passes its arguments to the host callback in this slot of the
    /// instrumentation's table.
    Hook(u32),
    /// An added Wasm function that finds the label (the taint tag that ties a value to an input) of a
    /// loaded value of 2^n bytes. Its type is `(address, offset, label of address, code offset and
    /// access bits) -> label`.
    Load(u32),
    /// An added Wasm function that gives the 2^n bytes of a store their value's label (the taint tag
    /// that ties it to an input). It takes `(address, offset, label of address, code offset and
    /// access bits, label of value)`.
    Store(u32),
    /// An added Wasm function `(to, from, length)` that copies the labels (taint tags that tie bytes
    /// to inputs) of the bytes that a `memory.copy` has moved.
    Copy,
    /// An added Wasm function `(address, length)` that removes the labels (taint tags that tie bytes
    /// to inputs) from a range of memory.
    Clear,
    /// An added Wasm function `(a: i64, b: i64, address of the distance)` that records the least
    /// distance between a comparison's operands, to guide the explorer.
    Distance,
    /// An added Wasm function `(address of the counter)` that increments a coverage counter, which
    /// wraps from 255 to 1.
    Count,
    /// An added Wasm function `(kind of operands, a: i64, b: i64, address of the distances)` that
    /// records the least and the greatest distance between a comparison's operands, to guide fuzzing.
    /// It also passes the operands to the host, if the host has asked for them.
    Compare,
    /// An added Wasm function `(address, length)` that flags the pages which a bulk memory operation
    /// writes, to be restored between fuzzing runs. In proportion to the length, it also burns the
    /// fuel that ends a hanging run.
    MarkWritten,
}

/// Every helper function that the instrumentation for coverage and the explorer adds to a module, in
/// the order in which they are declared.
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

/// The indices, in the module that walrus has emitted, of the functions, memories, table and global
/// that the instrumentation for coverage and the explorer refers to.
#[derive(Clone, Debug, Default)]
pub(crate) struct Indices {
    pub(super) regions: Regions,
    /// The Wasm function index and type index of each helper function that the instrumentation adds,
    /// in the order of [`all`].
    pub(super) helpers: Vec<(u32, u32)>,
    /// The index of the added Wasm memory that holds the instrumentation's data, such as coverage
    /// counters and taint labels.
    pub(super) memory: u32,
    pub(super) hooks: u32,
    /// The index of the module's own first memory, whose bytes the explorer's taint tracking follows.
    /// `None` if there is no memory or it has 64-bit addresses.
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

    /// The immediate operand of a Wasm load or store at `offset` in the added memory that holds the
    /// instrumentation's data.
    pub(super) fn at(&self, offset: u32) -> MemArg {
        MemArg { offset: offset.into(), align: 0, memory_index: self.memory }
    }
}

impl Helper {
    /// The Wasm parameter types and result types of a helper function that the instrumentation adds.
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
