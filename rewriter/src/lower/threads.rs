//! Adds the checks that let threads share one instance. Each loop counts its iterations, so that
//! the host can preempt a thread. Each new frame is checked against a limit, because a thread's
//! stack lies in the heap and has no guard page.

use walrus::ir::{BinaryOp, Instr, UnaryOp};
use walrus::{ExportItem, GlobalId, LocalFunction, Module, TableId, TypeId, ValType};

use super::common::{grows_stack, unrepresentable};
use crate::Error;
use crate::abi::threads as abi;
use crate::editing::{exported_global, sequences};
use crate::rec_groups::hook_type;

pub(super) struct ThreadChecks {
    pub hooks: TableId,
    hook: TypeId,
    pub budget: GlobalId,
    stack_limit: GlobalId,
    pub stack_pointer: GlobalId,
}

impl ThreadChecks {
    pub fn declare(
        module: &mut Module,
        hooks: TableId,
        stack_pointer: Option<GlobalId>,
    ) -> Result<Self, Error> {
        let tls_base = module.exports.iter().find_map(|export| match export.item {
            ExportItem::Global(global) if export.name == abi::TLS_BASE => Some(global),
            _ => None,
        });
        let tls_base = tls_base.ok_or_else(|| unrepresentable("it exports no `__tls_base`"))?;
        module.globals.get_mut(tls_base).mutable = true;
        let stack_pointer = stack_pointer.filter(|&id| module.globals.get(id).ty == ValType::I32);
        Ok(ThreadChecks {
            hooks,
            hook: hook_type(module, &[], &[]),
            budget: exported_global(module, abi::BUDGET, ValType::I64),
            stack_limit: exported_global(module, abi::STACK_LIMIT, ValType::I32),
            stack_pointer: stack_pointer
                .ok_or_else(|| unrepresentable("it has no stack pointer"))?,
        })
    }

    pub fn add(&self, function: &mut LocalFunction) {
        for sequence in sequences(function) {
            let instrs = &function.block(sequence).instrs;
            let loops: Vec<_> = (instrs.iter())
                .filter_map(
                    |(instr, _)| if let Instr::Loop(l) = instr { Some(l.seq) } else { None },
                )
                .collect();
            let makes_frame = |&at: &usize| grows_stack(instrs, at, self.stack_pointer);
            for at in (0..instrs.len()).rev().filter(makes_frame).collect::<Vec<_>>() {
                function.builder_mut().instr_seq(sequence).block_at(at + 1, None, |check| {
                    let fits = check.id();
                    check.global_get(self.stack_pointer).global_get(self.stack_limit);
                    check.binop(BinaryOp::I32GeU).br_if(fits).unreachable();
                });
            }
            for body in loops {
                function.builder_mut().instr_seq(body).block_at(0, None, |count| {
                    let goes_on = count.id();
                    count.global_get(self.budget).i64_const(1).binop(BinaryOp::I64Sub);
                    count.global_set(self.budget).global_get(self.budget).unop(UnaryOp::I64Eqz);
                    count.unop(UnaryOp::I32Eqz).br_if(goes_on);
                    count.i32_const(crate::abi::PREEMPT_SLOT as i32);
                    count.call_indirect(self.hook, self.hooks);
                });
            }
        }
    }
}
