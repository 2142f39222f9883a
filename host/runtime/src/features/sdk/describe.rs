//! Puts the guest's moles and their calls into words.

use molerun_rewriter::names;

use super::calls;
use super::choices::name_at;
use crate::catalog::SourceFunction;
use crate::error::Error;
use crate::ids::Address;
use crate::machine::Guest;
use crate::moles::{CallArguments, Mole, ReceiverId};

pub fn describe_call(guest: &mut Guest<'_>, buffer: Address, capacity: u32) -> Result<u32, Error> {
    let call = calls::innermost(guest)?;
    let function = guest.moles().registry[call.mole].signature_id(guest.module(), call.target);
    let layout = function.and_then(|function| guest.module().layout(function));
    let params = layout.iter().flat_map(|layout| &layout.ty.params);
    let mut reader = molerun_values::Reader::brief(guest.module().debug(), guest.bytes());
    let values = match (&call.args, function) {
        (CallArguments::Registers(args), Some(function)) => {
            guest.arguments(function, layout.as_deref(), args, false)
        }
        (CallArguments::InFuture(addresses), _) => (params.zip(addresses))
            .map(|(param, &at)| (None, reader.read(&param.ty, guest.bytes_of(&param.ty, at))))
            .collect(),
        (CallArguments::Copied(values), _) => {
            params.zip(values).map(|(param, bytes)| (None, reader.read(&param.ty, bytes))).collect()
        }
        _ => Vec::new(),
    };
    let values: Vec<_> = values.iter().map(|(_, value)| value.to_string()).collect();
    let text = format!("{}({})", call.target.name(guest.module()), values.join(", "));
    guest.write(buffer, &text.as_bytes()[..text.len().min(capacity as usize)])?;
    Ok(text.len() as u32)
}

/// Names a mole for a message by its function and the place that attached it: "`f` (src/lib.rs:7)".
pub(super) fn describe_mole(guest: &Guest<'_>, mole: &Mole) -> String {
    let name = mole.targets.first().map(|target| target.name(guest.module())).unwrap_or_default();
    let file =
        name_at(guest, Address(mole.request.file), mole.request.file_length).unwrap_or_default();
    format!("`{name}` ({file}:{})", mole.request.line)
}

/// Makes notes for a failed test's report: one for each mole that took no call, with what may have
/// been called instead.
pub(crate) fn unused_moles(guest: &Guest<'_>) -> Vec<String> {
    const MAX_LISTED: usize = 8;
    let module = guest.module();
    let source_fns = module.catalog().source_fns().iter();
    let describe = |mole: &Mole| {
        let name = mole.targets.first()?.name(module);
        let mut note = format!("the mole on {} was never called", describe_mole(guest, mole));
        let place = mole.targets[0]
            .source_fn(module)
            .map(|source_fn| names::without_generics(&source_fn.path));
        let is_sibling = |source_fn: &&SourceFunction| {
            *source_fn.name != *name
                && !source_fn.members.is_empty()
                && Some(names::without_generics(&source_fn.path)) == place
        };
        let siblings: Vec<_> = source_fns
            .clone()
            .filter(is_sibling)
            .take(MAX_LISTED)
            .map(|source_fn| &*source_fn.name)
            .collect();
        if !siblings.is_empty() {
            note +=
                &format!("; the function's other instantiations are `{}`", siblings.join("`, `"));
        }
        let cause = match mole.instance {
            Some(ReceiverId::At(_)) => Some(
                "it is for the instance at one address, so it does not follow a value that moves",
            ),
            Some(ReceiverId::Fake(fake)) if guest.moles().fakes[fake].identity.is_public() => Some(
                "its fake is marked in a public field, so setting that field makes it a real value",
            ),
            _ => None,
        };
        if let Some(cause) = cause {
            note += &format!("; {cause}: mole all instances, and tell this one by its data");
        }
        if mole.targets[0].source_fn(module).is_some_and(SourceFunction::is_on_console) {
            note += "; std has other ways to the console, and `moles::process` covers them all";
        }
        Some(note)
    };
    (guest.moles().registry.iter())
        .filter(|mole| mole.calls() == 0 && !mole.is_forbidding())
        .filter(|mole| mole.is_attached() || mole.is_scoped())
        .take(MAX_LISTED)
        .filter_map(describe)
        .collect()
}
