//! Tells the host of each atomic access before it happens, so that another thread may run first.

use walrus::ir::{BinaryOp, Instr, MemArg};
use walrus::{GlobalId, LocalFunction, LocalId, Module, TableId, TypeId, ValType};

use super::threads::ThreadChecks;
use crate::abi;
use crate::editing::replace_instructions;
use crate::rec_groups::hook_type;

pub(super) struct SwitchPoints {
    hooks: TableId,
    hook: TypeId,
    budget: GlobalId,
    stack_pointer: GlobalId,
    address: LocalId,
    /// Scratch locals that save an atomic instruction's operands, other than its address, while the
    /// host is asked whether to switch threads: two `i32`, and then two `i64`.
    operands: [[LocalId; 2]; 2],
}

/// The memory argument and the operands of an atomic Wasm instruction, before which the host may
/// switch threads.
struct Access {
    arg: MemArg,
    /// How many operands an atomic Wasm instruction takes besides its address. One that takes any may
    /// write to memory.
    operands: usize,
    is_wide: bool,
}

impl Access {
    fn of(instr: &Instr) -> Option<Access> {
        use walrus::ir::AtomicWidth::{I32, I32_8, I32_16};
        use walrus::ir::StoreKind as Store;
        let (arg, operands, is_narrow) = match instr {
            Instr::Load(load) if load.kind.atomic() => (load.arg, 0, true),
            Instr::Store(store) if store.kind.atomic() => {
                let kind = store.kind;
                let is_narrow =
                    matches!(kind, Store::I32 { .. } | Store::I32_8 { .. } | Store::I32_16 { .. });
                (store.arg, 1, is_narrow)
            }
            Instr::AtomicRmw(it) => (it.arg, 1, matches!(it.width, I32 | I32_8 | I32_16)),
            Instr::Cmpxchg(it) => (it.arg, 2, matches!(it.width, I32 | I32_8 | I32_16)),
            _ => return None,
        };
        Some(Access { arg, operands, is_wide: !is_narrow })
    }
}

impl SwitchPoints {
    pub fn declare(module: &mut Module, checks: &ThreadChecks) -> Self {
        SwitchPoints {
            hooks: checks.hooks,
            hook: hook_type(module, &[ValType::I32; 4], &[]),
            budget: checks.budget,
            stack_pointer: checks.stack_pointer,
            address: module.locals.add(ValType::I32),
            operands: [ValType::I32, ValType::I64]
                .map(|ty| [ty; 2].map(|ty| module.locals.add(ty))),
        }
    }

    pub fn add(&self, function: &mut LocalFunction) {
        replace_instructions(function, Access::of, |code, access, instr, location| {
            let first = code.instrs().len();
            let site = if location.is_default() { 0 } else { location.data() };
            let operands = &self.operands[usize::from(access.is_wide)][..access.operands];
            for &operand in operands.iter().rev() {
                code.local_set(operand);
            }
            code.local_tee(self.address).block(None, |point| {
                // The budget is above zero only when there are threads, and then the hook is set.
                let skip = point.id();
                point.global_get(self.budget).i64_const(0).binop(BinaryOp::I64LeS).br_if(skip);
                point.local_get(self.address).i32_const(access.arg.offset as i32);
                point.binop(BinaryOp::I32Add).i32_const(site as i32);
                point.global_get(self.stack_pointer).i32_const((access.operands > 0).into());
                point.i32_const(abi::POINT_SLOT as i32).call_indirect(self.hook, self.hooks);
            });
            for &operand in operands {
                code.local_get(operand);
            }
            code.instr(instr);
            // A backtrace from the hook then names the access.
            code.instrs_mut()[first].1 = location;
        });
    }
}
