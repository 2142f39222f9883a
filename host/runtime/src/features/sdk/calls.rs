//! Chooses the mole that takes a call, and runs its closure.

use moles_abi::{Request, flag};

use super::receivers::receiver_of;
use super::sharing::{self, Closure};
use crate::dispatch::Call;
use crate::error::Error;
use crate::machine::Guest;
use crate::moles::{
    CallArguments, ClosureKey, EntryPoint, Mole, MoleCall, MoleFuture, MoleId, Stage, Target,
};
use crate::scheduler::before_system_call;

/// Describes a mole's closure for deciding which threads may enter it.
fn closure_of(guest: &Guest<'_>, mole: MoleId) -> Closure {
    let Request { release, flags, .. } = guest.moles().registry[mole].request;
    // The function that drops the closure takes a `*mut` of its type, and so is a witness.
    let witness = if flags & flag::SHARED == 0 { release } else { 0 };
    Closure { key: ClosureKey::Mole(mole), witness, future: 0 }
}

/// The innermost moled call that this thread is inside.
pub(super) fn innermost<'g>(guest: &'g Guest<'_>) -> Result<&'g MoleCall, Error> {
    guest.thread_moles().calls().last().ok_or_else(|| Error::trap("no mole is running"))
}

/// Whether this thread is inside a mole on `target`, or on the `async fn` whose body `target` is. A
/// call of `target` then runs its real code.
pub(super) fn is_calling_original(guest: &Guest<'_>, target: Target) -> bool {
    let body = |of: Target| of.source_fn(guest.module())?.async_body.map(Target::Source);
    let mut calls = guest.thread_moles().calls().iter();
    calls.any(|call| call.target == target || body(call.target) == Some(target))
}

/// Stops a mole from taking calls, and drops its closure unless that is still in use.
pub(super) fn detach(guest: &mut Guest<'_>, mole: MoleId) -> Result<(), Error> {
    let registry = &mut guest.moles_mut().registry;
    if !registry.detach(mole) {
        return Ok(());
    }
    registry.add_user(mole);
    stop_using(guest, mole)
}

/// Ends one use of a mole's closure by a call or a future, and drops the closure if that was its last
/// use and the mole is detached.
fn stop_using(guest: &mut Guest<'_>, mole: MoleId) -> Result<(), Error> {
    if guest.moles_mut().registry.remove_user(mole) {
        let Request { release, closure, .. } = guest.moles().registry[mole].request;
        // A scope must not end while another thread drops its closure.
        inside_closure(guest, mole, |guest| {
            guest.without_moles(|guest| guest.call_pointer(release, &[closure.into()]))
        })?;
    }
    Ok(())
}

/// Runs `body` with this thread registered as inside a mole's closure.
fn inside_closure<T>(
    guest: &mut Guest<'_>,
    mole: MoleId,
    body: impl FnOnce(&mut Guest<'_>) -> Result<T, Error>,
) -> Result<T, Error> {
    let closure = closure_of(guest, mole);
    sharing::enter(guest, closure)?;
    let result = body(guest);
    sharing::leave(guest, closure.key);
    result
}

/// Whether this thread's calls of `target` go to its moles, and not straight to its real code.
fn are_moles_on_for(guest: &Guest<'_>, target: Target) -> bool {
    guest.are_moles_on() && guest.thread_moles().calls().iter().all(|call| call.target != target)
}

/// Whether some mole could take this thread's next call of the function `target`, given the right
/// receiver. `stage` selects moles that take over at the call itself or at the first poll of its
/// future.
pub(super) fn could_take(guest: &Guest<'_>, target: Target, stage: Stage) -> bool {
    are_moles_on_for(guest, target) && guest.moles().registry.has_mole(target, stage)
}

/// Finds the mole that takes a call: the newest one for the call's receiver object, or else the
/// newest one that applies to all receivers.
pub(super) fn select(
    guest: &mut Guest<'_>,
    target: Target,
    args: &CallArguments,
) -> Option<MoleId> {
    if !are_moles_on_for(guest, target) {
        return None;
    }
    let stage =
        if matches!(args, CallArguments::InFuture(_)) { Stage::FirstPoll } else { Stage::Call };
    let (module, registry) = (guest.module(), &guest.moles().registry);
    let layout = (registry.newest_instance_mole(target, stage))
        .and_then(|mole| module.layout(registry[mole].signature_id(module, target)?));
    let receiver = layout.and_then(|layout| receiver_of(guest, &layout, args));
    let newest = |instance| guest.moles().registry.newest(target, stage, instance);
    receiver.and_then(|_| newest(receiver)).or_else(|| newest(None))
}

/// Whether a mole takes the call of the function `target` with `args`, or will take the first poll of
/// the future that the call returns.
pub(super) fn is_moled(guest: &mut Guest<'_>, target: Target, args: &CallArguments) -> bool {
    select(guest, target, args).is_some() || could_take(guest, target, Stage::FirstPoll)
}

/// Selects a call's mole, and waits until this thread may enter its closure. If the mole has been
/// detached meanwhile, the call goes where a new call would.
pub(super) fn select_and_wait(
    guest: &mut Guest<'_>,
    target: Target,
    args: &CallArguments,
) -> Result<Option<MoleId>, Error> {
    if guest.thread_moles().calls().last().is_some_and(|call| call.target == target) {
        sharing::note_call_of_original(guest);
    }
    while let Some(mole) = select(guest, target, args) {
        // A mole stands for something outside, and needs no atomic to keep its state.
        before_system_call(guest, "a mole")?;
        sharing::wait_for_entry(guest, closure_of(guest, mole))?;
        if guest.moles().registry[mole].is_attached() {
            return Ok(Some(mole));
        }
    }
    Ok(None)
}

/// Takes the result of running guest code, and runs a cleanup callback if that result is a success or
/// a panic that unwinds. After any other failure the cleanup is skipped, since the guest must not be
/// called again.
pub(super) fn clean_up<T>(
    result: Result<T, Error>,
    cleanup: impl FnOnce() -> Result<(), Error>,
) -> Result<T, Error> {
    if result.as_ref().err().is_none_or(Error::is_unwinding) {
        cleanup()?;
    }
    result
}

/// Runs a callback that calls a mole's closure or polls its future. Meanwhile this thread's calls of
/// the moled function run its real code, and the closure stays alive even if the mole is detached.
pub(super) fn run(
    call: &mut Call<'_>,
    moled: MoleCall,
    body: impl FnOnce(&mut Call<'_>) -> Result<(), Error>,
) -> Result<(), Error> {
    let (mole, closure) = (moled.mole, closure_of(&call.guest, moled.mole));
    sharing::enter(&mut call.guest, closure)?;
    call.guest.moles_mut().registry.add_user(mole);
    call.guest.thread_moles_mut().push_call(moled);
    let result = body(call);
    call.guest.thread_moles_mut().pop_call();
    let result = clean_up(result, || stop_using(&mut call.guest, mole));
    sharing::leave(&mut call.guest, closure.key);
    result
}

/// Drops a future of an async mole, which ends that future's use of the mole's closure.
pub(super) fn drop_future(guest: &mut Guest<'_>, future: MoleFuture) -> Result<(), Error> {
    let cancel = guest.moles().registry[future.mole].request.cancel;
    inside_closure(guest, future.mole, |guest| {
        let dropped = guest.call_pointer(cancel, &[future.address.into()]);
        clean_up(dropped, || stop_using(guest, future.mole)).map(drop)
    })
}

/// Answers a call of the function `target` by running the closure of `mole`, through the guest's
/// wrapper function that has the same signature as `target`.
pub(super) fn forward(call: &mut Call<'_>, target: Target, mole: MoleId) -> Result<(), Error> {
    let EntryPoint::Shim(shim) = call.guest.moles().registry[mole].entry else {
        return Err(Error::mismatch("the mole does not have this function's signature"));
    };
    call.guest.moles_mut().registry.count_call(mole);
    let moled = MoleCall::new(target, mole, CallArguments::Registers(call.args.clone()));
    run(call, moled, |call| call.forward(shim))
}

/// Adds to a mole's call count a recursive call that the real function `target` makes after the
/// mole's closure has called it. The closure is already running, so it cannot take that call.
pub(super) fn count_recursion(guest: &mut Guest<'_>, target: Target) {
    let mole = guest.thread_moles_mut().note_call_of_original(target);
    let Some(mole) = mole.filter(|_| guest.are_moles_on()) else { return };
    let module = guest.module();
    let shim = match &guest.moles().registry[mole] {
        Mole { entry: EntryPoint::Shim(shim), .. } => Some(shim.id()),
        other => guest.function_at(other.request.shim).ok(),
    };
    let callers =
        guest.stack().into_iter().skip(1).filter_map(|at| module.symbols().function_at(at));
    let is_target =
        |id| module.catalog().sources.as_ref().map(|all| Target::of(all, id)) == Some(target);
    let is_own_frame = |id| is_target(id) && !module.catalog().is_shim(id);
    if callers.take_while(|&id| Some(id) != shim).any(is_own_frame) {
        guest.moles_mut().registry.count_call(mole);
    }
}
