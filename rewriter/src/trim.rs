//! Tests run a small part of their binary. Marks tell the host which part, so that the next build
//! need not compile the rest.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use rayon::prelude::*;
use walrus::ir::{BinaryOp, VisitorMut, dfs_pre_order_mut};
use walrus::{FunctionId as Id, Module, ValType};

use crate::editing::exported_global;
use crate::ids::{FunctionId, Switch};
use crate::{abi, usage};

/// Puts one function for each type in the place of those that are left out, also in `functions`.
pub(crate) fn leave_out(
    module: &mut Module,
    functions: &mut [Id],
    left_out: &BTreeSet<FunctionId>,
) {
    if left_out.is_empty() {
        return;
    }
    let missed = exported_global(module, abi::MISSED, ValType::I64);
    let (mut of_type, mut redirects) = (HashMap::new(), StubRedirects(HashMap::new()));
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
            redirects.0.insert(function, stub);
            functions[id.index()] = stub;
        }
    }
    module.funcs.par_iter_local_mut().for_each(|(_, body)| {
        dfs_pre_order_mut(&mut &redirects, body, body.entry_block());
    });
    usage::outside_code(module, |function| (&redirects).visit_function_id_mut(function));
}

struct StubRedirects(HashMap<Id, Id>);

impl VisitorMut for &StubRedirects {
    fn visit_function_id_mut(&mut self, function: &mut Id) {
        *function = self.0.get(function).copied().unwrap_or(*function);
    }
}

/// This comes after the trampolines, since a function whose mole answers is needed all the same.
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
        code.instrs_mut().rotate_right(4);
    }
}
