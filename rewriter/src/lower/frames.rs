//! Makes every call that can be part of a recursion use the guest's own stack.
//!
//! A guest has two stacks: its own in linear memory, and the machine stack, which holds return
//! addresses and WebAssembly locals. The size of a machine frame depends on the compiler tier, so a
//! recursion must be ended by the guest's stack, or its verdict would depend on the tier too. A
//! function that keeps all its variables in locals uses none of the guest's stack. This pass gives
//! such a function the smallest frame that it could have natively.

use std::collections::HashSet;

use walrus::ir::{BinaryOp, Instr, InstrLocId, LoadKind, MemArg, Value};
use walrus::{FunctionId, FunctionKind, GlobalId, LocalFunction, MemoryId, Module, TableId, ir};

use super::common::grows_stack;
use crate::editing::sequences;

/// The size in bytes of the smallest native frame: a return address, padded to the stack's
/// alignment.
const MIN_FRAME: i32 = 16;

pub(super) struct MinimumFrames {
    stack_pointer: GlobalId,
    memory: MemoryId,
    hooks: TableId,
    imports: HashSet<FunctionId>,
}

impl MinimumFrames {
    /// Prepares the pass that gives Wasm functions without a stack frame a minimal one, so that
    /// endless recursion overflows the stack in linear memory. `None` for a module without a 32-bit
    /// memory, which has no such stack.
    pub fn new(module: &Module, hooks: TableId, stack_pointer: GlobalId) -> Option<Self> {
        let memory = module.memories.iter().next().filter(|memory| !memory.memory64)?.id();
        let imports = module.funcs.iter().filter(|it| matches!(it.kind, FunctionKind::Import(_)));
        let imports = imports.map(walrus::Function::id).collect();
        Some(MinimumFrames { stack_pointer, memory, hooks, imports })
    }

    /// Gives a Wasm function that calls others, and has no stack frame in linear memory, a minimal
    /// one, so that endless recursion overflows that stack.
    ///
    /// An exception leaves the function without releasing the frame. That is true of the compiler's
    /// frames too: the function that catches an exception restores the stack pointer.
    pub fn add(&self, function: &mut LocalFunction) {
        if !self.needs_frame(function) {
            return;
        }
        let release = self.move_pointer(BinaryOp::I32Add);
        for sequence in sequences(function) {
            let instrs = &mut function.block_mut(sequence).instrs;
            for at in (0..instrs.len()).rev() {
                if returns(&instrs[at].0) {
                    instrs.splice(at..at, added(release.clone()));
                }
            }
        }
        // The main thread's stack ends at address zero, so its overflow shows only as an access
        // that is out of bounds. The frame is read to make that access.
        let kind = LoadKind::I32 { atomic: false };
        let read: [Instr; 3] = [
            ir::GlobalGet { global: self.stack_pointer }.into(),
            ir::Load { memory: self.memory, kind, arg: MemArg { align: 1, offset: 0 } }.into(),
            ir::Drop {}.into(),
        ];
        let reserve = self.move_pointer(BinaryOp::I32Sub);
        let body = &mut function.block_mut(function.entry_block()).instrs;
        body.splice(0..0, added(reserve.into_iter().chain(read)));
        body.extend(added(release));
    }

    /// Whether a Wasm function calls other Wasm code and has no stack frame in linear memory. The
    /// answer must not depend on which function is called, because calls of functions that are left
    /// out of a build are redirected to stubs.
    fn needs_frame(&self, function: &LocalFunction) -> bool {
        let (entry, mut calls) = (function.entry_block(), false);
        for sequence in sequences(function) {
            let instrs = &function.block(sequence).instrs;
            for (at, (instr, _)) in instrs.iter().enumerate() {
                // LLVM never returns by a branch, which would skip the release of the frame.
                if grows_stack(instrs, at, self.stack_pointer) || branches_to(instr, entry) {
                    return false;
                }
                // A call that cannot return starts a panic, and is no step of a recursion.
                let can_return = !matches!(instrs.get(at + 1), Some((Instr::Unreachable(_), _)));
                calls |= can_return && self.calls_guest_code(instr);
            }
        }
        calls
    }

    fn calls_guest_code(&self, instr: &Instr) -> bool {
        match instr {
            Instr::Call(call) => !self.imports.contains(&call.func),
            Instr::CallIndirect(call) => call.table != self.hooks,
            _ => false,
        }
    }

    fn move_pointer(&self, op: BinaryOp) -> [Instr; 4] {
        [
            ir::GlobalGet { global: self.stack_pointer }.into(),
            ir::Const { value: Value::I32(MIN_FRAME) }.into(),
            ir::Binop { op }.into(),
            ir::GlobalSet { global: self.stack_pointer }.into(),
        ]
    }
}

/// Pairs new instructions with the default location, which says that they have no offset in the
/// original module.
fn added(instrs: impl IntoIterator<Item = Instr>) -> impl Iterator<Item = (Instr, InstrLocId)> {
    instrs.into_iter().map(|instr| (instr, InstrLocId::default()))
}

fn returns(instr: &Instr) -> bool {
    matches!(
        instr,
        Instr::Return(_)
            | Instr::ReturnCall(_)
            | Instr::ReturnCallIndirect(_)
            | Instr::ReturnCallRef(_)
    )
}

fn branches_to(instr: &Instr, target: ir::InstrSeqId) -> bool {
    match instr {
        Instr::Br(branch) => branch.block == target,
        Instr::BrIf(branch) => branch.block == target,
        Instr::BrTable(table) => table.default == target || table.blocks.contains(&target),
        _ => false,
    }
}
