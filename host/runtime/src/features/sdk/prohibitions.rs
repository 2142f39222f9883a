//! Makes a `never()` hold for the calls that its own mole does not see: those of the function's other
//! instantiations, and those on an instance that has moved.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use molerun_rewriter::{FunctionId, Switch};
use molerun_values::{Receiver, Type};

use super::children;
use super::describe::describe_mole;
use super::finish::Verdict;
use super::moles::{self, Moles};
use super::subject::{Arguments, Subject, instance_of};
use super::target::Target;
use crate::dispatch::{Call, Handler, Layer};
use crate::error::Error;
use crate::ids::Address;
use crate::machine::{Component, Guest, Restart, Scope};

#[derive(Default)]
struct Watches {
    /// The moles that may forbid each function.
    functions: BTreeMap<Target, BTreeSet<usize>>,
    /// The real instance of each such mole, until it has been dropped where it was.
    instances: BTreeMap<usize, Instance>,
}

impl Component for Watches {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

struct Instance {
    ty: Arc<Type>,
    address: Address,
    /// As it was when the call was forbidden.
    bytes: Vec<u8>,
    /// Whether its drop will show that it has stayed where it was.
    shows_its_drop: bool,
}

pub fn forbid(guest: &mut Guest<'_>, id: u32, is_forbidden: u32) -> Result<(), Error> {
    let index = guest.state::<Moles>().index(id)?;
    let mole = guest.state::<Moles>().get(index);
    let step = if is_forbidden == 0 { -1 } else { 1 };
    mole.prohibitions = mole.prohibitions.saturating_add_signed(step);
    mole.has_forbidden = true;
    let (targets, instance) = (mole.targets.clone(), mole.instance);
    children::update_prohibitions(guest)?;
    if is_forbidden == 0 {
        return Ok(());
    }
    let module = guest.module().clone();
    for source_fn in targets.iter().filter_map(|target| target.source_fn(&module)) {
        if source_fn.is_on_console() {
            return Err(Error::unmoleable(format!(
                "`never()` on `{}` could miss calls: std has other ways to the console. Check what `moles::process::capture` gives",
                source_fn.name
            )));
        }
    }
    for other in targets.iter().flat_map(|target| target.instantiations(&module)) {
        watch(guest, other, index)?;
    }
    if let (Some(Subject::At(address)), Some(&target)) = (instance, targets.first()) {
        watch(guest, target, index)?;
        watch_instance(guest, target, index, address)?;
    }
    Ok(())
}

fn watch(guest: &mut Guest<'_>, target: Target, mole: usize) -> Result<(), Error> {
    guest.state::<Watches>().functions.entry(target).or_default().insert(mole);
    let (module, handler) = (guest.module().clone(), Arc::new(Forbidden(target)));
    match target.source_fn(&module) {
        // Only the prebuilt std has such copies, and they are its own business.
        Some(source_fn) if source_fn.is_inlined && !source_fn.is_probed => {
            (source_fn.members.iter())
                .try_for_each(|&id| guest.route(id, Layer::Prohibition, handler.clone()))
        }
        _ => target.route(guest, Layer::Prohibition, handler),
    }
}

fn watch_instance(
    guest: &mut Guest<'_>,
    target: Target,
    mole: usize,
    address: Address,
) -> Result<(), Error> {
    let module = guest.module().clone();
    let function = guest.peek::<Moles>().and_then(|it| it.all[mole].signature_id(guest, target));
    let layout = function.and_then(|function| module.layout(function));
    let ty = layout.and_then(|it| Receiver::of(module.debug(), &it.ty.params.first()?.ty).ty);
    let Some(ty) = ty else { return Ok(()) };
    let glue = if ty.is_std() { Vec::new() } else { module.all_drop_glue(&ty.name) };
    for &id in &glue {
        guest.route(id, Layer::Prohibition, Arc::new(Dropped(ty.name.clone())))?;
    }
    let (bytes, shows_its_drop) = (guest.bytes_of(&ty, address).to_vec(), !glue.is_empty());
    guest
        .state::<Watches>()
        .instances
        .insert(mole, Instance { ty, address, bytes, shows_its_drop });
    Ok(())
}

/// The moles whose `never()` is in force for a function.
fn in_force(guest: &Guest<'_>, target: Target) -> Vec<usize> {
    let Some((watches, all)) = guest.peek::<Watches>().zip(guest.peek::<Moles>()) else {
        return Vec::new();
    };
    let applies = |&index: &usize| {
        let mole = &all.all[index];
        mole.prohibitions > 0
            && guest.are_moles_on()
            && !mole
                .targets
                .iter()
                .chain([&target])
                .any(|&it| moles::is_calling_original(guest, it))
    };
    watches.functions.get(&target).into_iter().flatten().copied().filter(applies).collect()
}

fn describe(guest: &Guest<'_>, index: usize) -> String {
    guest.peek::<Moles>().map(|moles| describe_mole(guest, &moles.all[index])).unwrap_or_default()
}

/// Notes a call on a value that may be the mole's own instance, moved.
fn doubt(guest: &mut Guest<'_>, mole: usize, called: Address) {
    let is_called =
        |other: &moles::Mole| other.is_attached && other.instance == Some(Subject::At(called));
    let Some(instance) = guest.peek::<Watches>().and_then(|it| it.instances.get(&mole)) else {
        return;
    };
    let bytes = guest.bytes_of(&instance.ty, called);
    let is_alike =
        bytes == instance.bytes || bytes == guest.bytes_of(&instance.ty, instance.address);
    if (is_alike || instance.shows_its_drop) && !guest.state::<Moles>().all.iter().any(is_called) {
        let message = format!(
            "the `never()` on {} could not have seen a call: the function was called on a value at another address, and the instance may have moved there. Use `moles::fake`, which keeps its identity, or forbid the call for all instances",
            describe(guest, mole)
        );
        guest.state::<Verdict>().doubts.insert(mole, message);
    }
}

struct Forbidden(Target);

impl Handler for Forbidden {
    fn takes(
        &self,
        guest: &mut Guest<'_>,
        function: FunctionId,
        args: &[u64],
    ) -> Result<Option<u32>, Error> {
        let (target, args) = (self.0, Arguments::Registers(args.into()));
        for index in in_force(guest, target) {
            let mole = guest.state::<Moles>().get(index);
            let (wanted, is_own) = (mole.instance, mole.targets.contains(&target));
            let own =
                guest.peek::<Moles>().and_then(|it| it.all[index].signature_id(guest, target));
            let layout = guest.module().layout(own.filter(|_| is_own).unwrap_or(function));
            let called = wanted.and(layout).and_then(|layout| instance_of(guest, &layout, &args));
            if called != wanted {
                if let Some(Subject::At(called)) = called {
                    doubt(guest, index, called);
                }
            } else if !is_own && !moles::is_moled(guest, target, &args) {
                return Ok(Some(index as u32));
            }
        }
        Ok(None)
    }

    fn run(&self, call: &mut Call<'_>, mole: u32) -> Result<(), Error> {
        let message = format!(
            "unexpected call: `{}`, which the `never()` on {} forbids too. To allow this instantiation, give it a mole or an expectation of its own",
            call.name(),
            describe(&call.guest, mole as usize)
        );
        call.guest.state::<Verdict>().broken.get_or_insert(message.clone());
        call.guest.without_moles(|guest| Err(guest.panic(&message)))
    }

    fn refuses_inlined_copy(&self, guest: &mut Guest<'_>, _: Switch) -> bool {
        !in_force(guest, self.0).is_empty()
    }
}

/// Stands on the drop glue of a type. An instance that is dropped where it was has not moved.
struct Dropped(String);

impl Handler for Dropped {
    fn takes(
        &self,
        guest: &mut Guest<'_>,
        _: FunctionId,
        args: &[u64],
    ) -> Result<Option<u32>, Error> {
        let address = args.first().copied().map(Address::of);
        let is_it =
            |_: &usize, it: &mut Instance| Some(it.address) == address && it.ty.name == self.0;
        let dropped: Vec<_> = guest.state::<Watches>().instances.extract_if(.., is_it).collect();
        for (mole, _) in dropped {
            guest.state::<Verdict>().doubts.remove(&mole);
        }
        Ok(None)
    }

    fn run(&self, call: &mut Call<'_>, _: u32) -> Result<(), Error> {
        call.proceed()
    }
}
