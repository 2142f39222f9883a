//! Utilities that the lowering passes share.

use walrus::GlobalId;
use walrus::ir::{BinaryOp, Instr, InstrLocId};

use crate::Error;

/// Whether the Wasm instruction at a given index of a sequence allocates a stack frame, by setting
/// the stack pointer to the result of a subtraction.
pub(super) fn grows_stack(
    instrs: &[(Instr, InstrLocId)],
    at: usize,
    stack_pointer: GlobalId,
) -> bool {
    /// When recognising the Wasm code that allocates a stack frame, how many instructions before the
    /// stack pointer's `global.set` are searched for the subtraction.
    const MAX_DISTANCE: usize = 6;
    // A frame is made by subtracting, and an aligned one by masking too.
    let subtracts = |(instr, _): &(Instr, _)| match instr {
        Instr::Binop(binop) => matches!(binop.op, BinaryOp::I32Sub | BinaryOp::I32And),
        _ => false,
    };
    matches!(&instrs[at].0, Instr::GlobalSet(set) if set.global == stack_pointer)
        && instrs[at.saturating_sub(MAX_DISTANCE)..at].iter().any(subtracts)
}

pub(super) fn unrepresentable(what: &str) -> Error {
    Error::Unrepresentable(format!("it is for the Linux platform, but {what}"))
}
