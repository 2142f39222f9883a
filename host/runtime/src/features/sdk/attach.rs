//! The guest's requests to attach a mole, to find one and to take one off.

use molerun_values::{Convention, Receiver, Type};
use moles_abi::{Deferral, Request, flag};

use super::async_fn::{boxed_output, has_own_body};
use super::identity::{self, Fakes};
use super::moles::{self, Entry, Mole, Moles};
use super::subject::Subject;
use super::target::Target;
use super::unnamed::is_unnamed;
use super::{entry, futures, instantiations, readers, resolve, sharing};
use crate::catalog::SourceFunction;
use crate::error::Error;
use crate::ids::Address;
use crate::machine::Guest;
use crate::module::ModuleInfo;
use crate::scheduler::Turn;
use crate::values::NO_TYPES;

pub fn attach(guest: &mut Guest<'_>, address: Address) -> Result<u32, Error> {
    let (request, targets, instance) = read_request(guest, address)?;
    guest.limiter().count_record(0)?;
    let mut entries = Vec::new();
    for &target in &targets {
        entries.push(route(guest, target, &request, address)?);
    }
    entries.dedup_by_key(|entry| std::mem::discriminant(entry));
    let [entry] = entries[..] else {
        return Err(Error::unmoleable("the functions of this name are not all async in one way"));
    };
    let moles = guest.state::<Moles>();
    let (index, mut replaced) = (moles.all.len(), Vec::new());
    for &target in &targets {
        let attached = moles.attached.entry(target).or_default();
        if request.flags & flag::SCOPED == 0 {
            replaced
                .extend(attached.iter().filter(|&&other| moles.all[other].instance == instance));
        }
        attached.push(index);
    }
    moles.all.push(Mole {
        request,
        entry,
        targets,
        instance,
        calls: 0,
        users: 0,
        is_attached: true,
        prohibitions: 0,
        has_forbidden: false,
    });
    instantiations::watch(guest, index)?;
    replaced.into_iter().try_for_each(|other| moles::take_off(guest, other))?;
    Ok(index as u32 + 1)
}

/// Puts handlers on a target, and says how its calls reach the mole.
fn route(
    guest: &mut Guest<'_>,
    target: Target,
    request: &Request<u32>,
    address: Address,
) -> Result<Entry, Error> {
    let module = guest.module().clone();
    let name = target.name(&module);
    let refuse = |reason| Error::unmoleable(format!("cannot give `{name}` this mole: {reason}"));
    let declared = module.layout(guest.function_at(request.shim)?);
    let has_unnamed = declared.is_some_and(|it| it.ty.params.iter().any(|it| is_unnamed(&it.ty)));
    let is_typed =
        target.example(&module).and_then(|id| module.convention(id)) == Some(Convention::Rust);
    let entry = match request.start {
        0 if !has_unnamed => {
            Entry::Shim(guest.pointee(resolve::shim_for(guest, target, request)?)?)
        }
        _ if !is_typed => {
            return Err(refuse(
                "its types are not known to be Rust's. Use a plain closure, and no `_`",
            ));
        }
        0 => Entry::Partial(guest.pointee(request.shim)?),
        _ if has_own_body(&module, target) => {
            return futures::route(guest, target).map(|()| Entry::Body);
        }
        _ if request.flags & flag::DEFERRAL == 0 => {
            return Err(refuse("it is not an `async fn`. Use the SDK that goes with this molerun"));
        }
        _ if target.layout(&module).is_some_and(|layout| is_pinned_concrete(&layout.ty.result)) => {
            return Err(refuse(
                "it pins a future of a known type. Use a plain closure that returns one",
            ));
        }
        _ => {
            Entry::Deferred(Deferral::from_words(guest.words(address + 4 * Request::WORDS as u32)?))
        }
    };
    entry::route(guest, target)?;
    readers::route(guest, target).map(|()| entry)
}

/// Code can poll what is inside such a pin, where no placeholder stands.
fn is_pinned_concrete(future: &Type) -> bool {
    future.path() == "core::pin::Pin" && boxed_output(future).is_none()
}

pub fn attached(guest: &mut Guest<'_>, request: Address) -> Result<u32, Error> {
    let (_, targets, instance) = read_request(guest, request)?;
    let moles = &*guest.state::<Moles>();
    let mut candidates = targets.iter().filter_map(|target| moles.attached.get(target)).flatten();
    Ok(candidates
        .rfind(|&&index| moles.all[index].instance == instance)
        .map_or(0, |&index| index as u32 + 1))
}

pub fn detach(guest: &mut Guest<'_>, id: u32) -> Result<u32, Error> {
    let index = guest.state::<Moles>().index(id)?;
    moles::take_off(guest, index)?;
    Ok((guest.state::<Moles>().all[index].users > 0).into())
}

pub fn end_scoped(guest: &mut Guest<'_>, id: u32) -> Result<(), Error> {
    let index = guest.state::<Moles>().index(id)?;
    moles::take_off(guest, index)?;
    sharing::wait_until_unused(guest, Turn::Mole(index))?;
    // No panic would do: it could be caught, and the future would then use what the scope lent.
    match guest.state::<Moles>().get(index).users {
        0 => Ok(()),
        _ => Err(Error::unmoleable(
            "a future of a scoped mole outlives its scope: finish or drop it inside",
        )),
    }
}

pub fn calls(guest: &mut Guest<'_>, id: u32) -> Result<u32, Error> {
    let moles = &*guest.state::<Moles>();
    Ok(moles.all[moles.index(id)?].calls)
}

pub fn closure(guest: &mut Guest<'_>) -> Result<u32, Error> {
    Ok(moles::innermost(guest)?.0.request.closure)
}

/// A request, the functions that it names, and the one instance that it is for.
type Resolved = (Request<u32>, Vec<Target>, Option<Subject>);

fn read_request(guest: &mut Guest<'_>, address: Address) -> Result<Resolved, Error> {
    let request = Request::from_words(guest.words(address)?);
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
        identity::at(guest, receiver.ty.as_deref(), Address(request.instance)),
        receiver,
    ) {
        (Some(fake), _) if guest.state::<Fakes>().all[fake].identity.has_only_public_room() => {
            return Err(refuse(
                "each field that could hold the fake's mark is public, so code may read or set it. Build a real value, and tell it by its data in a mole for all instances",
            ));
        }
        (Some(fake), _) if guest.state::<Fakes>().is_ambiguous(fake) => {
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
        (Some(fake), _) => Subject::Fake(fake),
        (None, Receiver { beyond: None, .. }) => {
            return Err(refuse(
                "it is passed by value, and so has moved. Use `moles::fake`, which keeps its identity",
            ));
        }
        (None, Receiver { ty: Some(ty), .. }) if ty.size == 0 => {
            return Err(refuse("it has no size, and so no address of its own. Mole all instances"));
        }
        (None, _) => Subject::At(Address(request.instance)),
    };
    Ok((request, targets, Some(instance)))
}

/// Whether the module may make a real value of a type without a size. DWARF leaves such a result out,
/// so any function counts that has none and may see the type's fields.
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
