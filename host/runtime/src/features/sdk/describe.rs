//! Puts the guest's moles and their calls into words.

use molerun_rewriter::names;
use moles_abi::flag;

use super::identity::Fakes;
use super::moles::{self, Mole, Moles};
use super::subject::{Arguments, Subject};
use crate::catalog::SourceFunction;
use crate::error::Error;
use crate::ids::Address;
use crate::machine::Guest;

pub fn describe_call(guest: &mut Guest<'_>, buffer: Address, capacity: u32) -> Result<u32, Error> {
    let (mole, running) = moles::innermost(guest)?;
    let function = mole.signature_id(guest, running.target);
    let layout = function.and_then(|function| guest.module().layout(function));
    let params = layout.iter().flat_map(|layout| &layout.ty.params);
    let mut reader = molerun_values::Reader::brief(guest.module().debug(), guest.bytes());
    let values = match (&running.args, function) {
        (Arguments::Registers(args), Some(function)) => {
            guest.arguments(function, layout.as_deref(), args, false)
        }
        (Arguments::Captured(addresses), _) => (params.zip(addresses))
            .map(|(param, &at)| (None, reader.read(&param.ty, guest.bytes_of(&param.ty, at))))
            .collect(),
        (Arguments::Copied(values), _) => {
            params.zip(values).map(|(param, bytes)| (None, reader.read(&param.ty, bytes))).collect()
        }
        _ => Vec::new(),
    };
    let values: Vec<_> = values.iter().map(|(_, value)| value.to_string()).collect();
    let text = format!("{}({})", running.target.name(guest.module()), values.join(", "));
    guest.write(buffer, &text.as_bytes()[..text.len().min(capacity as usize)])?;
    Ok(text.len() as u32)
}

/// A mole as messages name it: "`f` (src/lib.rs:7)".
pub(super) fn describe_mole(guest: &Guest<'_>, mole: &Mole) -> String {
    let name = mole.targets.first().map(|target| target.name(guest.module())).unwrap_or_default();
    let file = guest.text(Address(mole.request.file), mole.request.file_length).unwrap_or_default();
    format!("`{name}` ({file}:{})", mole.request.line)
}

/// For a test that has failed: the moles that took no call, and what may have been called instead.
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
        let is_in_public_field = |fake: usize| {
            guest.peek::<Fakes>().is_some_and(|fakes| fakes.all[fake].identity.is_public())
        };
        let cause = match mole.instance {
            Some(Subject::At(_)) => Some(
                "it is for the instance at one address, so it does not follow a value that moves",
            ),
            Some(Subject::Fake(fake)) if is_in_public_field(fake) => Some(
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
    let all = guest.peek::<Moles>().map_or(&[][..], |moles| &moles.all);
    all.iter()
        .filter(|mole| mole.calls == 0 && mole.prohibitions == 0)
        .filter(|mole| mole.is_attached || mole.request.flags & flag::SCOPED != 0)
        .take(MAX_LISTED)
        .filter_map(describe)
        .collect()
}
