//! The guest's requests to attach a mole, to find one and to take one off.

use molerun_values::{Convention, Receiver, Type};
use moles_abi::{Deferral, Request, flag};

use super::async_fn::{boxed_output, has_own_body};
use super::receivers::fake_at;
use super::unnamed::is_unnamed;
use super::{calls, entry, futures, instantiations, readers, resolve, sharing};
use crate::catalog::SourceFunction;
use crate::error::Error;
use crate::ids::Address;
use crate::machine::Guest;
use crate::module::ModuleInfo;
use crate::moles::{ClosureKey, EntryPoint, INDEX_ENTRY, Mole, MoleId, ReceiverId, Stage, Target};
use crate::values::NO_TYPES;

pub fn attach(guest: &mut Guest<'_>, address: Address) -> Result<u32, Error> {
    let (request, targets, instance) = read_request(guest, address)?;
    guest.limiter().count_record(INDEX_ENTRY * targets.len())?;
    let mut entries = Vec::new();
    for &target in &targets {
        entries.push(route(guest, target, &request, address)?);
    }
    entries.dedup_by_key(|entry| std::mem::discriminant(entry));
    let [entry] = entries[..] else {
        return Err(Error::unmoleable("the functions of this name are not all async in one way"));
    };
    tracing::debug!(function = targets[0].name(guest.module()), ?instance, "attaching a mole");
    let (mole, replaced) =
        guest.moles_mut().registry.attach(Mole::new(request, entry, targets, instance));
    instantiations::watch(guest, mole)?;
    replaced.into_iter().try_for_each(|other| calls::detach(guest, other))?;
    Ok(mole.handle())
}

/// Intercepts the calls of a function that a test has asked to mole, and works out how those calls
/// will reach the mole's closure.
fn route(
    guest: &mut Guest<'_>,
    target: Target,
    request: &Request<u32>,
    address: Address,
) -> Result<EntryPoint, Error> {
    let module = guest.module().clone();
    let name = target.name(&module);
    let refuse = |reason| Error::unmoleable(format!("cannot give `{name}` this mole: {reason}"));
    let declared = module.layout(guest.function_at(request.shim)?);
    let has_unnamed = declared.is_some_and(|it| it.ty.params.iter().any(|it| is_unnamed(&it.ty)));
    let is_typed =
        target.first_copy(&module).and_then(|id| module.convention(id)) == Some(Convention::Rust);
    let entry = match request.start {
        0 if !has_unnamed => {
            EntryPoint::Shim(guest.pointee(resolve::shim_for(guest, target, request)?)?)
        }
        _ if !is_typed => {
            return Err(refuse(
                "its types are not known to be Rust's. Use a plain closure, and no `_`",
            ));
        }
        0 => EntryPoint::PartialShim(guest.pointee(request.shim)?),
        _ if has_own_body(&module, target) => {
            return futures::route(guest, target).map(|()| EntryPoint::FirstPoll);
        }
        _ if target.layout(&module).is_some_and(|layout| is_pinned_concrete(&layout.ty.result)) => {
            return Err(refuse(
                "it pins a future of a known type. Use a plain closure that returns one",
            ));
        }
        _ => EntryPoint::Deferred(Deferral::from_words(
            guest.words(address + 4 * Request::WORDS as u32)?,
        )),
    };
    entry::route(guest, target)?;
    readers::route(guest, target).map(|()| entry)
}

/// Whether `future` is a `Pin` of a concrete future type. Code can poll the future inside such a pin
/// directly, which would bypass the dummy future that the host returns for an async mole.
fn is_pinned_concrete(future: &Type) -> bool {
    future.path() == "core::pin::Pin" && boxed_output(future).is_none()
}

pub fn attached(guest: &mut Guest<'_>, request: Address) -> Result<u32, Error> {
    let (_, targets, instance) = read_request(guest, request)?;
    let newest = |&target: &Target| {
        let at = |stage| guest.moles().registry.newest(target, stage, instance);
        at(Stage::Call).max(at(Stage::FirstPoll))
    };
    Ok(targets.iter().rev().find_map(newest).map_or(0, MoleId::handle))
}

pub fn detach(guest: &mut Guest<'_>, handle: u32) -> Result<u32, Error> {
    let mole = guest.moles().registry.id_of(handle)?;
    calls::detach(guest, mole)?;
    Ok(guest.moles().registry[mole].is_in_use().into())
}

pub fn end_scoped(guest: &mut Guest<'_>, handle: u32) -> Result<(), Error> {
    let mole = guest.moles().registry.id_of(handle)?;
    calls::detach(guest, mole)?;
    sharing::wait_until_unused(guest, ClosureKey::Mole(mole))?;
    // No panic would do: it could be caught, and the future would then use what the scope lent.
    match guest.moles().registry[mole].is_in_use() {
        false => Ok(()),
        true => Err(Error::unmoleable(
            "a future of a scoped mole outlives its scope: finish or drop it inside",
        )),
    }
}

pub fn calls(guest: &mut Guest<'_>, handle: u32) -> Result<u32, Error> {
    let registry = &guest.moles().registry;
    Ok(registry[registry.id_of(handle)?].calls())
}

pub fn closure(guest: &mut Guest<'_>) -> Result<u32, Error> {
    Ok(guest.moles().registry[calls::innermost(guest)?.mole].request.closure)
}

/// Refuses a request to attach a mole if the `moles` crate of this molerun's version could not have
/// made it, rather than misread it.
fn check_sdk(request: &Request<u32>) -> Result<(), Error> {
    const KNOWN_FLAGS: u32 = flag::SCOPED | flag::DEFERRAL | flag::SHORT_LOAN | flag::SHARED;
    let (is_async, has_deferral) = (request.start != 0, request.flags & flag::DEFERRAL != 0);
    if request.flags & !KNOWN_FLAGS == 0 && is_async == has_deferral {
        return Ok(());
    }
    Err(Error::unmoleable(concat!(
        "the test was built with a `moles` SDK that does not go with this molerun (",
        env!("CARGO_PKG_VERSION"),
        "): update both to the same version"
    )))
}

/// A test's request to attach a mole, the functions that it names, and the only receiver object that
/// the mole applies to, if it is limited to one.
type Resolved = (Request<u32>, Vec<Target>, Option<ReceiverId>);

fn read_request(guest: &mut Guest<'_>, address: Address) -> Result<Resolved, Error> {
    let request = Request::from_words(guest.words(address)?);
    check_sdk(&request)?;
    let targets = resolve::targets(guest, &request)?;
    if request.instance == 0 {
        return Ok((request, targets, None));
    }
    let layout = guest.module().layout(guest.function_at(request.shim)?);
    let first = layout
        .as_ref()
        .and_then(|layout| layout.ty.params.first())
        .ok_or_else(|| Error::unmoleable(NO_TYPES))?;
    let receiver = Receiver::of(guest.module().debug(), &first.ty);
    let refuse = |reason| {
        Error::unmoleable(format!("cannot mole one instance of `{}`: {reason}", first.ty.name))
    };
    let instance = match (
        fake_at(guest, receiver.ty.as_deref(), Address(request.instance)),
        receiver,
    ) {
        (Some(fake), _) if guest.moles().fakes[fake].identity.has_only_public_room() => {
            return Err(refuse(
                "each field that could hold the fake's mark is public, so code may read or set it. Build a real value, and tell it by its data in a mole for all instances",
            ));
        }
        (Some(fake), _) if guest.moles().fakes.is_ambiguous(fake) => {
            return Err(refuse(
                "the type has no field that could tell its fakes apart. Mole all instances",
            ));
        }
        (Some(_), Receiver { ty: Some(ty), .. })
            if ty.size == 0 && can_be_real(guest.module(), &ty) =>
        {
            return Err(refuse(
                "the type has no size here, so a real value cannot be told from the fake. Mole all instances",
            ));
        }
        (Some(fake), _) => ReceiverId::Fake(fake),
        (None, Receiver { instance_offset: None, .. }) => {
            return Err(refuse(
                "it is passed by value, and so has moved. Use `moles::fake`, which keeps its identity",
            ));
        }
        (None, Receiver { ty: Some(ty), .. }) if ty.size == 0 => {
            return Err(refuse("it has no size, and so no address of its own. Mole all instances"));
        }
        (None, _) => ReceiverId::At(Address(request.instance)),
    };
    Ok((request, targets, Some(instance)))
}

/// Whether the Wasm module may make a real value of the zero-sized type `ty`, which could not be told
/// from a `moles::fake` of it. DWARF omits a zero-sized result, so any function counts that has no
/// result and can see the type's fields.
fn can_be_real(module: &ModuleInfo, ty: &Type) -> bool {
    let home = ty.path().rsplit_once("::").map_or("", |(home, _)| home);
    let may_make = |source_fn: &SourceFunction| {
        let is_plain = !source_fn.is_generated() && !source_fn.is_destructor();
        let result = || Some(module.layout(*source_fn.members.first()?)?.ty.result.clone());
        is_plain
            && source_fn.is_within(home)
            && (!source_fn.path.contains('<') || source_fn.is_within(ty.path()))
            && result().is_some_and(|result| result.size == 0 || result.name.contains(&ty.name))
    };
    ty.is_std() || !ty.has_private_fields() || module.catalog().source_fns().iter().any(may_make)
}
