//! Finds the functions that an exception can leave.

use std::collections::{HashMap, HashSet};

use rayon::prelude::*;
use walrus::ir::Instr;
use walrus::{FunctionId, FunctionKind, Module};

use crate::editing::sequences;

/// Returns every function that an exception can leave. `throwing` holds the functions that are
/// already known to throw, and their callers are added.
pub(super) fn functions(module: &Module, mut throwing: HashSet<FunctionId>) -> HashSet<FunctionId> {
    // Returns `None` for a function that may throw whatever its callees do.
    let callees = |function: &walrus::Function| {
        let FunctionKind::Local(body) = &function.kind else { return None };
        let mut callees = Vec::new();
        for (instr, _) in sequences(body).into_iter().flat_map(|id| &body.block(id).instrs) {
            match instr {
                Instr::Call(call) => callees.push(call.func),
                Instr::ReturnCall(call) => callees.push(call.func),
                Instr::Throw(_) | Instr::ThrowRef(_) => return None,
                Instr::CallIndirect(_) | Instr::ReturnCallIndirect(_) => return None,
                _ => {}
            }
        }
        Some(callees)
    };
    let graph: Vec<_> = module.funcs.par_iter().map(|f| (f.id(), callees(f))).collect();
    let mut callers = HashMap::<_, Vec<_>>::new();
    for (caller, callees) in graph {
        throwing.extend(callees.is_none().then_some(caller));
        for callee in callees.into_iter().flatten() {
            callers.entry(callee).or_default().push(caller);
        }
    }
    let mut pending: Vec<_> = throwing.iter().copied().collect();
    while let Some(callee) = pending.pop() {
        let callers = callers.remove(&callee).into_iter().flatten();
        pending.extend(callers.filter(|&caller| throwing.insert(caller)));
    }
    throwing
}
