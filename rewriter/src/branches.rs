//! Tells the host which way each conditional branch of a function goes.

use walrus::ir::Instr;
use walrus::{FunctionKind, Module, ValType};

use crate::abi;
use crate::editing::replace_instructions;
use crate::ids::{FunctionId, Switch};
use crate::rec_groups::hook_type;
use crate::switches::Switches;

/// Adds a call to the host before each conditional branch of a Wasm function, to report which way it
/// goes. The calls happen only while the host has set that function's flag for watching branches.
pub(crate) fn add(
    module: &mut Module,
    switches: &mut Switches,
    function: walrus::FunctionId,
    id: FunctionId,
) {
    let hook = hook_type(module, &[ValType::I32; 3], &[]);
    let (switch, condition) =
        (switches.declare(module, Switch::of_branches(id)), module.locals.add(ValType::I32));
    let FunctionKind::Local(body) = &mut module.funcs.get_mut(function).kind else { return };
    let last_arm = |instr: &Instr| match instr {
        Instr::BrIf(_) | Instr::IfElse(_) => Some(1),
        Instr::BrTable(table) => Some(table.blocks.len() as i32),
        _ => None,
    };
    replace_instructions(body, last_arm, |code, last_arm, instr, location| {
        // A branch without a location was added by the rewriter.
        if !location.is_default() {
            code.local_tee(condition);
            switch.around(code, |armed| {
                armed.i32_const(location.data() as i32).local_get(condition).i32_const(last_arm);
                armed.i32_const(abi::BRANCH_SLOT as i32).call_indirect(hook, switches.hooks);
            });
        }
        code.instrs_mut().push((instr, location));
    });
}
