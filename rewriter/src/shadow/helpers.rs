//! The functions, memory and table that the second pass adds.

use std::collections::HashMap;

use wasm_encoder::MemArg;

use super::layout::{self, Regions};
use crate::ids::FunctionId;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Helper {
    /// Calls the hook in this slot.
    Hook(u32),
    /// `(address, offset, label of address, site and access) -> label`, for 2^n bytes.
    Load(u32),
    /// The same with the value's label last, and no result.
    Store(u32),
    /// `(to, from, length)`.
    Copy,
    /// `(address, length)`.
    Clear,
    /// `(a: i64, b: i64, address of the distance)`.
    Distance,
    /// `(address of the counter)`.
    Count,
    /// `(kind of operands, a: i64, b: i64, address of the comparison's slot)`.
    Compare,
    /// `(address, length)`.
    MarkWritten,
}

pub(super) fn all() -> impl Iterator<Item = Helper> {
    let sized = (0..=4).flat_map(|size| [Helper::Load(size), Helper::Store(size)]);
    (0..layout::HOOK_COUNT).map(Helper::Hook).chain(sized).chain([
        Helper::Copy,
        Helper::Clear,
        Helper::Distance,
        Helper::Count,
        Helper::Compare,
        Helper::MarkWritten,
    ])
}

/// The same, as it was emitted.
#[derive(Clone, Debug, Default)]
pub(crate) struct Indices {
    pub(super) regions: Regions,
    pub(super) helpers: Vec<(u32, u32)>,
    pub(super) memory: u32,
    pub(super) hooks: u32,
    /// The memory that has labels.
    pub(super) guest_memory: Option<u32>,
    pub(super) stack_pointer: Option<u32>,
    /// The original index of each function that has one.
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

    /// An access of the shadow memory.
    pub(super) fn at(&self, offset: u32) -> MemArg {
        MemArg { offset: offset.into(), align: 0, memory_index: self.memory }
    }
}

impl Helper {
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
