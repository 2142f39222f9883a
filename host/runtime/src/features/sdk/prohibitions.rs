//! Makes a `never()` hold for the calls that its own mole does not see: those of the function's other
//! instantiations, and those on an instance that has moved.

use std::sync::Arc;

use molerun_rewriter::{FunctionId, Switch};
use molerun_values::Receiver;

use super::describe::describe_mole;
use super::receivers::receiver_of;
use super::{calls, children};
use crate::dispatch::{Call, Handler, Layer, Observer};
use crate::error::Error;
use crate::ids::Address;
use crate::machine::Guest;
use crate::moles::{CallArguments, INDEX_ENTRY, MoleId, RealInstance, ReceiverId, Target};

pub fn forbid(guest: &mut Guest<'_>, handle: u32, is_forbidden: u32) -> Result<(), Error> {
    let (module, registry) = (guest.module().clone(), &mut guest.moles_mut().registry);
    let mole = registry.id_of(handle)?;
    let is_first = !registry[mole].has_ever_forbidden();
    registry.count_prohibition(mole, is_forbidden != 0);
    let (targets, instance) = (registry[mole].targets.clone(), registry[mole].instance);
    let mut watched: Vec<_> = targets.iter().flat_map(|it| it.instantiations(&module)).collect();
    if let Some(ReceiverId::At(_)) = instance {
        watched.push(targets[0]);
    }
    if is_first {
        guest.limiter().count_record(INDEX_ENTRY * watched.len())?;
    }
    children::update_prohibition(guest, mole)?;
    if is_forbidden == 0 {
        if !guest.moles().registry[mole].is_forbidding() {
            watched.iter().for_each(|&it| guest.moles_mut().prohibitions.end(it, instance, mole));
        }
        return Ok(());
    }
    for source_fn in targets.iter().filter_map(|target| target.source_fn(&module)) {
        if source_fn.is_on_console() {
            return Err(Error::unmoleable(format!(
                "`never()` on `{}` could miss calls: std has other ways to the console. Check what `moles::process::capture` gives",
                source_fn.name
            )));
        }
    }
    for target in watched {
        guest.moles_mut().prohibitions.begin(target, instance, mole);
        route(guest, target)?;
    }
    match instance {
        Some(ReceiverId::At(address)) => watch_instance(guest, targets[0], mole, address),
        _ => Ok(()),
    }
}

fn route(guest: &mut Guest<'_>, target: Target) -> Result<(), Error> {
    let (module, handler) = (guest.module().clone(), Arc::new(ForbiddenFunction(target)));
    match target.source_fn(&module) {
        // Only the prebuilt std has inlined copies without probes, and a test cannot forbid those.
        Some(source_fn) if source_fn.is_inlined && !source_fn.is_probed => {
            (source_fn.members.iter())
                .try_for_each(|&id| guest.route(id, Layer::Prohibition, handler.clone()))
        }
        _ => super::target::route(guest, target, Layer::Prohibition, handler),
    }
}

/// For an `expect!(.., on = &object).never()` on a real object, starts to watch whether that object
/// moves, since calls at its new address would escape the check.
fn watch_instance(
    guest: &mut Guest<'_>,
    target: Target,
    mole: MoleId,
    address: Address,
) -> Result<(), Error> {
    let module = guest.module().clone();
    let function = guest.moles().registry[mole].signature_id(&module, target);
    let layout = function.and_then(|function| module.layout(function));
    let ty = layout.and_then(|it| Receiver::of(module.debug(), &it.ty.params.first()?.ty).ty);
    let Some(ty) = ty else { return Ok(()) };
    let glue = if ty.is_std() { Vec::new() } else { module.all_drop_glue(&ty.name) };
    for &id in &glue {
        let ty = Arc::clone(&ty);
        let note_drop = move |guest: &mut Guest<'_>, args: &[u64]| {
            if let Some(&address) = args.first() {
                guest.moles_mut().prohibitions.note_drop(&ty.name, Address::of(address));
            }
            Ok(())
        };
        guest.route(id, Layer::Prohibition, Arc::new(Observer(note_drop)))?;
    }
    let bytes = guest.bytes_of(&ty, address).to_vec();
    let size = bytes.len();
    let instance = RealInstance { ty, address, bytes, has_drop_glue: !glue.is_empty() };
    match guest.moles_mut().prohibitions.watch_instance(mole, instance) {
        true => guest.limiter().count_record(size),
        false => Ok(()),
    }
}

/// Whether the `expect!(..).never()` served by `mole` forbids this thread's calls of the function
/// `target`. It does not while the thread is inside a mole on `target` or on the mole's own function.
fn applies(guest: &Guest<'_>, mole: MoleId, target: Target) -> bool {
    let mut functions = guest.moles().registry[mole].targets.iter().chain([&target]);
    guest.are_moles_on() && !functions.any(|&it| calls::is_calling_original(guest, it))
}

/// When the method `target` is called on the object at the address `called`, notes each `never()`
/// expectation on one object that may have moved there, and so may be missing this call.
fn suspect_moves(guest: &mut Guest<'_>, target: Target, called: Address) {
    // A value that has a mole of its own is known not to be another mole's instance.
    if guest.moles().registry.has_mole_at(called) {
        return;
    }
    let may_have_moved = |&(mole, instance): &(MoleId, &RealInstance)| {
        let bytes = guest.bytes_of(&instance.ty, called);
        let is_alike =
            || bytes == instance.bytes || bytes == guest.bytes_of(&instance.ty, instance.address);
        instance.address != called
            && (instance.has_drop_glue || is_alike())
            && applies(guest, mole, target)
    };
    let movable = guest.moles().prohibitions.movable_instances(target);
    for mole in movable.filter(may_have_moved).map(|(mole, _)| mole).collect::<Vec<_>>() {
        guest.moles_mut().prohibitions.suspect(target, mole);
    }
}

/// Fails the test if an `expect!(.., on = &object).never()` may have missed a call because the object
/// moved.
pub(super) fn verify(guest: &Guest<'_>) -> Result<(), Error> {
    let Some(mole) = guest.moles().prohibitions.first_suspected() else { return Ok(()) };
    Err(Error::unmoleable(format!(
        "the `never()` on {} could not have seen a call: the function was called on a value at another address, and the instance may have moved there. Use `moles::fake`, which keeps its identity, or forbid the call for all instances",
        describe_mole(guest, &guest.moles().registry[mole])
    )))
}

/// Intercepts a function on behalf of an `expect!(..).never()`. It makes a call panic if the call is
/// of another instantiation of the forbidden generic function and no mole takes it.
struct ForbiddenFunction(Target);

impl ForbiddenFunction {
    /// Identifies the receiver object of a method call, if some `never()` expectation that is limited
    /// to one object needs to know it.
    fn receiver(
        &self,
        guest: &mut Guest<'_>,
        function: FunctionId,
        args: &CallArguments,
    ) -> Option<ReceiverId> {
        let mole =
            &guest.moles().registry[guest.moles().prohibitions.first_instance_mole(self.0)?];
        let own =
            mole.signature_id(guest.module(), self.0).filter(|_| mole.targets.contains(&self.0));
        let layout = guest.module().layout(own.unwrap_or(function))?;
        receiver_of(guest, &layout, args)
    }
}

impl Handler for ForbiddenFunction {
    fn takes(
        &self,
        guest: &mut Guest<'_>,
        function: FunctionId,
        args: &[u64],
    ) -> Result<Option<u32>, Error> {
        let (target, args) = (self.0, CallArguments::Registers(args.into()));
        if !guest.are_moles_on() || calls::is_calling_original(guest, target) {
            return Ok(None);
        }
        let receiver = self.receiver(guest, function, &args);
        if let Some(ReceiverId::At(called)) = receiver {
            suspect_moves(guest, target, called);
        }
        // A mole on this very instantiation gets the call itself, further down the chain.
        let forbids = |&mole: &MoleId| {
            !guest.moles().registry[mole].targets.contains(&target) && applies(guest, mole, target)
        };
        let forbidding = guest.moles().prohibitions.covering(target, receiver).find(forbids);
        Ok(forbidding.filter(|_| !calls::is_moled(guest, target, &args)).map(|mole| mole.0))
    }

    fn run(&self, call: &mut Call<'_>, mole: u32) -> Result<(), Error> {
        let message = format!(
            "unexpected call: `{}`, which the `never()` on {} forbids too. To allow this instantiation, give it a mole or an expectation of its own",
            call.name(),
            describe_mole(&call.guest, &call.guest.moles().registry[MoleId(mole)])
        );
        call.guest.moles_mut().verdict.note_broken(message.clone());
        call.guest.without_moles(|guest| Err(guest.panic(&message)))
    }

    fn refuses_inlined_copy(&self, guest: &mut Guest<'_>, _: Switch) -> bool {
        guest.moles().prohibitions.all(self.0).any(|mole| applies(guest, mole, self.0))
    }
}
