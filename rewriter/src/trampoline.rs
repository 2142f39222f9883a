//! The prologue that offers a call to the host. It is inside the function, so it catches direct
//! calls, calls through a table and calls of an export alike.

use walrus::ir::UnaryOp;
use walrus::{FunctionBuilder, FunctionKind, InstrSeqBuilder, Module, ValType};

use crate::abi;
use crate::ids::{FunctionId, Switch};
use crate::rec_groups::hook_type;
use crate::switches::Switches;

/// Adds a trampoline, the prologue through which the host can intercept calls, to one Wasm function.
/// Returns false if the function is an import whose type walrus cannot give to a wrapper.
pub(crate) fn add(
    module: &mut Module,
    switches: &mut Switches,
    function: walrus::FunctionId,
    id: FunctionId,
    type_index: u32,
) -> bool {
    if !wrap_if_imported(module, function) {
        return false;
    }
    let (params, results) = module.types.params_results(module.funcs.get(function).ty());
    let (hook_params, results) = ([params, &[ValType::I32]].concat(), results.to_vec());
    let ask = hook_type(module, &hook_params, &[ValType::I32]);
    let answer = hook_type(module, &hook_params, &results);
    let switch = switches.declare(module, Switch::of(id));

    let body = module.funcs.get_mut(function).kind.unwrap_local_mut();
    let args = body.args.clone();
    let call_hook = |code: &mut InstrSeqBuilder<'_>, ty, slot: u32| {
        for &arg in &args {
            code.local_get(arg);
        }
        code.i32_const(id.0 as i32).i32_const(slot as i32).call_indirect(ty, switches.hooks);
    };
    let mut code = body.builder_mut().func_body();
    switch.around(&mut code, |armed| {
        let original = armed.id();
        call_hook(armed, ask, abi::ask_slot(type_index));
        armed.unop(UnaryOp::I32Eqz).br_if(original);
        call_hook(armed, answer, abi::answer_slot(type_index));
        armed.return_();
    });
    code.instrs_mut().rotate_right(1);
    true
}

/// If the function is an import, turns it into a local function that calls the import. The function
/// keeps its id, so that its callers and table entries reach the wrapper. Returns false if no
/// wrapper can be made.
fn wrap_if_imported(module: &mut Module, function: walrus::FunctionId) -> bool {
    let FunctionKind::Import(imported) = &module.funcs.get(function).kind else { return true };
    let (import, ty) = (imported.import, imported.ty);
    let (params, results) = module.types.params_results(ty);
    let (params, results) = (params.to_vec(), results.to_vec());
    // walrus builds functions of plain types only, and a wrapper of another type would fail the
    // casts and indirect calls that the import passes.
    if module.types.add(&params, &results) != ty {
        return false;
    }
    let real = module.funcs.add_import(ty, import);
    module.imports.get_mut(import).kind = real.into();

    let args: Vec<_> = params.iter().map(|&param| module.locals.add(param)).collect();
    let mut wrapper = FunctionBuilder::new(&mut module.types, &params, &results);
    let mut code = wrapper.func_body();
    for &arg in &args {
        code.local_get(arg);
    }
    code.call(real);
    module.funcs.get_mut(function).kind = FunctionKind::Local(wrapper.local_func(args));
    true
}
