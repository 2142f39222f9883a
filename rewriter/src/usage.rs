//! Finds the references to functions in a module, and deletes the functions that have none.

use std::collections::HashSet;

use walrus::ir::{Visitor, dfs_in_order};
use walrus::{
    ConstExpr, ElementItems, ExportItem, FunctionId, FunctionKind, GlobalKind, LocalFunction,
    Module,
};

/// The functions that a body calls or takes a reference to.
pub(crate) fn named_in(function: &LocalFunction) -> Vec<FunctionId> {
    struct Collector(Vec<FunctionId>);
    impl Visitor<'_> for Collector {
        fn visit_function_id(&mut self, function: &FunctionId) {
            self.0.push(*function);
        }
    }
    let mut collector = Collector(Vec::new());
    dfs_in_order(&mut collector, function, function.entry_block());
    collector.0
}

/// Visits each reference to a function in the module's element segments, exports, globals and start
/// section. The module must not use GC, whose constant expressions are not searched.
pub(crate) fn visit_references_outside_code(
    module: &mut Module,
    mut visit: impl FnMut(&mut FunctionId),
) {
    fn function_in(expression: &mut ConstExpr) -> Option<&mut FunctionId> {
        if let ConstExpr::RefFunc(function) = expression { Some(function) } else { None }
    }
    for element in module.elements.iter_mut() {
        match &mut element.items {
            ElementItems::Functions(all) => all.iter_mut().for_each(&mut visit),
            ElementItems::Expressions(_, all) => {
                all.iter_mut().filter_map(function_in).for_each(&mut visit);
            }
        }
    }
    for export in module.exports.iter_mut() {
        if let ExportItem::Function(function) = &mut export.item {
            visit(function);
        }
    }
    for global in module.globals.iter().map(walrus::Global::id).collect::<Vec<_>>() {
        if let GlobalKind::Local(value) = &mut module.globals.get_mut(global).kind {
            function_in(value).into_iter().for_each(&mut visit);
        }
    }
    module.start.iter_mut().for_each(visit);
}

/// Deletes the functions that cannot be reached from an export, a table, a global or the start
/// function. Imports stay, since the host identifies them by position.
pub(crate) fn delete_unused(module: &mut Module) {
    let (mut pending, mut used) = (Vec::new(), HashSet::new());
    visit_references_outside_code(module, |function| pending.push(*function));
    while let Some(id) = pending.pop() {
        if let FunctionKind::Local(function) = &module.funcs.get(id).kind
            && used.insert(id)
        {
            pending.extend(named_in(function));
        }
    }
    let unused = module.funcs.iter_local().map(|(id, _)| id).filter(|id| !used.contains(id));
    unused.collect::<Vec<_>>().into_iter().for_each(|id| module.funcs.delete(id));
}
