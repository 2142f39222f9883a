//! The host functions through which trampolines, probes and imports reach the dispatcher.

use std::mem::MaybeUninit;

use molerun_rewriter::{FunctionId, Switch, abi};
use wasmtime::{AsContextMut, Caller, Extern, Func, Ref, ValRaw};

use super::handler::{Call, Dispatcher, Layer};
use crate::error::Error;
use crate::machine::{Guest, State};
use crate::numbers::registers;

/// Installs the host functions `ask` and `answer` for the signature of `function`, unless they are
/// there. The prologue that the rewriter has added to `function` calls them through a Wasm table, to
/// offer its calls to the host.
pub(super) fn install(guest: &mut Guest<'_>, function: FunctionId) -> Result<(), Error> {
    let module = guest.module().clone();
    let type_index = module.symbols().functions[function.index()].type_index;
    if guest.state::<Dispatcher>().is_hook_filled(abi::ask_slot(type_index)) {
        return Ok(());
    }
    let types = guest.code().hook_types(type_index, module.symbols().signature(function));
    let [ask_type, answer_type] = types.ok_or_else(|| {
        Error::unmoleable(format!(
            "`{}` has a GC reference in its signature",
            module.catalog().name(function)
        ))
    })?;
    let params = ask_type.params().len() - 1;
    // SAFETY: both hooks go by the signature of the function whose id they are given. Only the
    // trampolines of functions with this signature call them.
    let (ask, answer) = unsafe {
        (
            Func::new_unchecked(&mut guest.0, ask_type, move |caller, slots| {
                ask(caller, slots, params)
            }),
            Func::new_unchecked(&mut guest.0, answer_type, move |caller, slots| {
                answer(caller, slots, params)
            }),
        )
    };
    set_hook(guest, abi::ask_slot(type_index), ask)?;
    set_hook(guest, abi::answer_slot(type_index), answer)?;
    guest.state::<Dispatcher>().note_hook_filled(abi::ask_slot(type_index));
    Ok(())
}

/// Puts a host function in a slot of the Wasm table that the rewriter has added so that rewritten
/// code can call the host.
pub(crate) fn set_hook(guest: &mut Guest<'_>, slot: u32, hook: Func) -> Result<(), Error> {
    let table = guest.export_at(guest.code().hooks).and_then(Extern::into_table);
    let table = table.ok_or_else(|| Error::unmoleable("the module has no table of hooks"))?;
    table
        .set(&mut guest.0, slot.into(), Ref::Func(Some(hook)))
        .map_err(|error| guest.explain(error))
}

/// Installs the host function by which an inlined copy of an intercepted function reports that it was
/// reached, unless it is installed already.
pub(super) fn install_probe(guest: &mut Guest<'_>) -> Result<(), Error> {
    if guest.state::<Dispatcher>().is_hook_filled(abi::PROBE_SLOT) {
        return Ok(());
    }
    guest.state::<Dispatcher>().note_hook_filled(abi::PROBE_SLOT);
    let hook = Func::wrap(&mut guest.0, probe);
    set_hook(guest, abi::PROBE_SLOT, hook)
}

/// In wasmtime's buffer for a host call, zeroes the slots after the first `arguments`, which are
/// there for results, so that the whole buffer can be read.
fn initialise(slots: &mut [MaybeUninit<ValRaw>], arguments: usize) -> &mut [ValRaw] {
    slots[arguments..].fill(MaybeUninit::new(ValRaw::u64(0)));
    // SAFETY: wasmtime has written the arguments, and the rest were written just now.
    unsafe { slots.assume_init_mut() }
}

/// The host function by which a rewritten function's prologue asks whether any handler, such as a
/// mole, takes the current call. The guest passes the call's arguments, followed by the function's
/// id.
fn ask(
    mut caller: Caller<'_, State>,
    slots: &mut [MaybeUninit<ValRaw>],
    params: usize,
) -> wasmtime::Result<()> {
    let (mut guest, slots) = (Guest(caller.as_context_mut()), initialise(slots, params + 1));
    let function = FunctionId(slots[params].get_u32());
    let args = registers(slots, &guest.module().symbols().signature(function).params);
    let is_original = guest.thread_moles_mut().replace_bypassed(None) == Some(function);
    // An exception is thrown on by `answer`, since the function's body must not run.
    let decided = match if is_original { Ok(None) } else { guest.decide(function, &args, None) } {
        Err(error) if !error.is_unwinding() => return Err(error.into()),
        decided => decided.transpose(),
    };
    slots[0] = ValRaw::u32(decided.is_some().into());
    guest.state::<Dispatcher>().set_pending(decided);
    guest.set_register_labels(true, 1, &[]);
    Ok(())
}

/// The host function that a rewritten function's prologue calls after `ask` has said that a handler,
/// such as a mole, takes the current call. It runs that handler.
fn answer(
    mut caller: Caller<'_, State>,
    slots: &mut [MaybeUninit<ValRaw>],
    params: usize,
) -> wasmtime::Result<()> {
    let (mut guest, slots) = (Guest(caller.as_context_mut()), initialise(slots, params + 1));
    let decided = guest.state::<Dispatcher>().take_pending();
    let mut call = Call::new(guest, FunctionId(slots[params].get_u32()), slots);
    let answered = decided.transpose().and_then(|decided| call.carry_out(decided));
    conclude(&mut call, answered)
}

/// Turns the outcome of an intercepted guest call into what wasmtime expects of a host function. A
/// guest's exception goes on unwinding through the guest, and any other error is a trap.
fn conclude(call: &mut Call<'_>, answered: Result<(), Error>) -> wasmtime::Result<()> {
    let Err(error) = answered else { return Ok(()) };
    call.guest.propagate(error)?;
    Ok(call.answer(&[])?)
}

/// The host function that an inlined copy of an intercepted function calls when it is reached. It
/// fails the test if a handler, such as a mole, should have seen that call.
fn probe(mut caller: Caller<'_, State>, switch: u32) -> wasmtime::Result<()> {
    let switch = Switch(switch);
    let mut guest = Guest(caller.as_context_mut());
    let chain = guest.state::<Dispatcher>().chain(switch).cloned().unwrap_or_default();
    let Some((layer, _)) =
        chain.iter().find(|(_, handler)| handler.refuses_inlined_copy(&mut guest, switch))
    else {
        return Ok(());
    };
    let what = match layer {
        Layer::Behavior => "behaviour of",
        _ => "mole on",
    };
    let catalog = guest.module().catalog();
    let name = catalog.probed_by(switch).map_or("", |source_fn| &source_fn.name);
    let holder = guest.stack().first().and_then(|&offset| catalog.symbols.function_at(offset));
    let holder_is_std = holder.and_then(|id| catalog.source_fn(id)).is_some_and(|g| g.is_std());
    let holder = holder.map_or_else(String::new, |id| catalog.name(id));
    let fix = match holder_is_std {
        true if holder.starts_with("std::io::stdio::") => {
            "The standard library comes that way: for the console, use `moles::process`".to_owned()
        }
        true => format!("The standard library comes that way: mole `{holder}` too"),
        false => {
            format!("Build with `molerun test`, which keeps such calls, or mole `{holder}` too")
        }
    };
    let cause =
        format!("the {what} `{name}` was bypassed: a copy of it is inlined into `{holder}`");
    Err(Error::unmoleable(format!("{cause}. {fix}")).into())
}

/// Makes the host function that implements an import of the module. It offers each call to the
/// import's handlers, such as moles, before the import's default behaviour.
pub(crate) fn import_stub(
    id: FunctionId,
) -> impl Fn(Caller<'_, State>, &mut [MaybeUninit<ValRaw>]) -> wasmtime::Result<()> + Send + Sync {
    move |mut caller, slots| {
        let guest = Guest(caller.as_context_mut());
        let slots = initialise(slots, guest.module().symbols().signature(id).params.len());
        let mut call = Call::new(guest, id, slots);
        let answered = call.proceed();
        conclude(&mut call, answered)
    }
}
