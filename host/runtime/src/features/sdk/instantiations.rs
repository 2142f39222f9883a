//! Fails a test whose mole on a generic function was never called while another instantiation of
//! that function was. Such a mole has the wrong type arguments, and so checks nothing.

use std::sync::Arc;

use molerun_rewriter::{FunctionId, Switch};

use super::calls;
use super::describe::describe_mole;
use super::receivers::receiver_of;
use crate::dispatch::{Handler, Layer, Observer};
use crate::error::Error;
use crate::machine::Guest;
use crate::moles::{CallArguments, INDEX_ENTRY, MoleId, Moles, Target};

/// For a new mole on a generic function, watches the instantiations that the mole does not replace,
/// so that a mole with the wrong type arguments can be reported.
pub(super) fn watch(guest: &mut Guest<'_>, mole: MoleId) -> Result<(), Error> {
    let (module, own) = (guest.module().clone(), guest.moles().registry[mole].targets.clone());
    let Some(first) = own.first() else { return Ok(()) };
    let mut siblings = first.instantiations(&module);
    siblings.retain(|sibling| !own.contains(sibling));
    for &sibling in &siblings {
        let Moles { missed_calls, registry, .. } = guest.moles_mut();
        missed_calls.watch(registry, mole, sibling);
        for &id in sibling.source_fn(&module).iter().flat_map(|source_fn| &source_fn.members) {
            guest.route(id, Layer::Instantiation, sibling_handler(sibling, id))?;
        }
    }
    match siblings.len() {
        0 => Ok(()),
        count => guest.limiter().count_record(INDEX_ENTRY * count),
    }
}

/// Makes an interceptor for `function`, a compiled copy of `sibling`, which is another instantiation
/// of a moled generic function. It notes the calls that run real code, and answers none.
fn sibling_handler(sibling: Target, function: FunctionId) -> Arc<dyn Handler> {
    Arc::new(Observer(move |guest: &mut Guest<'_>, args: &[u64]| {
        if !guest.are_moles_on() || calls::is_calling_original(guest, sibling) {
            return Ok(());
        }
        let args = CallArguments::Registers(args.into());
        if !calls::is_moled(guest, sibling, &args) {
            let needs_receiver = guest.moles().missed_calls.needs_receiver(sibling);
            let layout = needs_receiver.then(|| guest.module().layout(function)).flatten();
            let receiver = layout.and_then(|layout| receiver_of(guest, &layout, &args));
            let Moles { missed_calls, registry, .. } = guest.moles_mut();
            missed_calls.note_real_call(registry, sibling, receiver);
        }
        // A function such as `Vec::push` should not leave the guest on each call for longer than needed.
        let Moles { missed_calls, registry, .. } = guest.moles_mut();
        if !missed_calls.is_watched(registry, sibling) {
            guest.set_handler(Switch::of(function), Layer::Instantiation, None)?;
        }
        Ok(())
    }))
}

/// Fails the test if a mole on a generic function has taken no call, while another instantiation of
/// that function ran its real code.
pub(super) fn verify(guest: &Guest<'_>) -> Result<(), Error> {
    let Moles { missed_calls, registry, .. } = guest.moles();
    let Some((mole, called)) = missed_calls.first_useless_mole(registry) else { return Ok(()) };
    Err(Error::unmoleable(format!(
        "the mole on {} was never called, but `{}` was, and ran its real code. Name the type arguments that the caller uses, or give the function's path as a string with `_` for the argument, which takes every instantiation",
        describe_mole(guest, &registry[mole]),
        called.name(guest.module())
    )))
}
