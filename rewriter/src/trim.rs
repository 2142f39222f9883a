//! Trims a module to the functions that its tests run, which are a small part of a test binary. A
//! marked function sets a bit when it is called, and from those bits the host learns which
//! functions the next build can leave out.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use rayon::prelude::*;
use walrus::ir::{BinaryOp, VisitorMut, dfs_pre_order_mut};
use walrus::{FunctionId as Id, Module, ValType};

use crate::editing::exported_global;
use crate::ids::{FunctionId, Switch};
use crate::{abi, usage};

/// Replaces the Wasm functions that are not expected to run by stubs that set the global
/// [`abi::MISSED`] and trap. Functions of one type share a stub, and the parameter `functions` is
/// updated to hold the stubs' ids.
pub(crate) fn leave_out(
    module: &mut Module,
    functions: &mut [Id],
    left_out: &BTreeSet<FunctionId>,
) {
    if left_out.is_empty() {
        return;
    }
    let missed = exported_global(module, abi::MISSED, ValType::I64);
    let (mut of_type, mut stubs) = (HashMap::new(), TrapStubs(HashMap::new()));
    for id in left_out {
        let function = functions[id.index()];
        let stub = *of_type.entry(module.funcs.get(function).ty()).or_insert(function);
        if stub == function {
            let body = module.funcs.get_mut(function).kind.unwrap_local_mut();
            let mut code = body.builder_mut().func_body();
            code.instrs_mut().clear();
            code.i64_const(1).global_set(missed).unreachable();
        } else {
            module.funcs.delete(function);
            stubs.0.insert(function, stub);
            functions[id.index()] = stub;
        }
    }
    module.funcs.par_iter_local_mut().for_each(|(_, body)| {
        dfs_pre_order_mut(&mut &stubs, body, body.entry_block());
    });
    usage::visit_references_outside_code(module, |function| {
        (&stubs).visit_function_id_mut(function)
    });
}

/// Maps each Wasm function that was deleted, because it is not expected to run, to the stub that
/// traps in its place.
struct TrapStubs(HashMap<Id, Id>);

impl VisitorMut for &TrapStubs {
    fn visit_function_id_mut(&mut self, function: &mut Id) {
        *function = self.0.get(function).copied().unwrap_or(*function);
    }
}

/// Makes each of the given Wasm functions set its bit in a global when it is called, so that later
/// builds can leave out those that never run. Call this after adding the prologues that intercept
/// calls, so that the bit is set first: a function must be compiled even if a mole answers all its
/// calls.
pub(crate) fn mark(
    module: &mut Module,
    functions: &[Id],
    marked: impl Iterator<Item = FunctionId>,
) {
    let mut words = BTreeMap::new();
    for id in marked {
        let bit = Switch::of(id);
        let declare = || exported_global(module, &abi::mark_export(bit.word()), ValType::I64);
        let word = *words.entry(bit.word()).or_insert_with(declare);
        let body = module.funcs.get_mut(functions[id.index()]).kind.unwrap_local_mut();
        let mut code = body.builder_mut().func_body();
        code.global_get(word).i64_const(bit.mask()).binop(BinaryOp::I64Or).global_set(word);
        // Moves the four new instructions from the end of the function to its start.
        code.instrs_mut().rotate_right(4);
    }
}
