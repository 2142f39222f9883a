//! The guest's moles: which are attached, and which one takes a call.

use std::collections::BTreeMap;

use molerun_rewriter::FunctionId;
use moles_abi::{Deferral, Request, flag};

use super::sharing::{self, Closure};
use super::subject::{Arguments, Subject, instance_of};
use super::target::Target;
use crate::dispatch::Call;
use crate::error::Error;
use crate::machine::{Callee, Component, Guest, Restart, Scope};
use crate::scheduler::{Turn, before_system_call};

#[derive(Default)]
pub(super) struct Moles {
    /// Every mole so far. Its id for the guest is its index plus one.
    pub all: Vec<Mole>,
    /// Indices of those that are attached, oldest first.
    pub attached: BTreeMap<Target, Vec<usize>>,
}

impl Component for Moles {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// The moles that a thread is running, innermost last.
#[derive(Default)]
struct Stack(Vec<Running>);

impl Component for Stack {
    const SCOPE: Scope = Scope::Thread;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

pub(super) struct Mole {
    pub request: Request<u32>,
    pub entry: Entry,
    pub targets: Vec<Target>,
    pub instance: Option<Subject>,
    pub calls: u32,
    /// Calls in progress and live futures, which keep the closure from being dropped.
    pub users: u32,
    pub is_attached: bool,
    /// How many of its expectations are a `never()`.
    pub prohibitions: u32,
    /// Whether it has ever had a `never()`, even one that a checkpoint has lifted.
    pub has_forbidden: bool,
}

/// How a call reaches a mole's closure.
#[derive(Clone, Copy)]
pub(super) enum Entry {
    /// Through a function with the target's own signature.
    Shim(Callee),
    /// Through one that lacks the arguments whose types are `_`.
    Partial(Callee),
    /// At the first poll of an `async fn`.
    Body,
    /// In a future that stands in for the one that the target returns.
    Deferred(Deferral<u32>),
}

pub(super) struct Running {
    pub target: Target,
    pub mole: usize,
    pub args: Arguments,
    pub has_called_original: bool,
}

impl Running {
    pub fn new(target: Target, mole: usize, args: Arguments) -> Self {
        Running { target, mole, args, has_called_original: false }
    }
}

impl Mole {
    /// The function whose DWARF has the types of the mole's arguments.
    pub fn shim_id(&self, guest: &Guest<'_>) -> Result<FunctionId, Error> {
        match self.entry {
            Entry::Shim(shim) => Ok(shim.id()),
            _ => guest.function_at(self.request.shim),
        }
    }

    /// The function whose DWARF says how a call of this target has its arguments.
    pub fn signature_id(&self, guest: &Guest<'_>, target: Target) -> Option<FunctionId> {
        match self.entry {
            Entry::Shim(shim) => Some(shim.id()),
            _ => target.example(guest.module()),
        }
    }
}

impl Moles {
    pub fn get(&mut self, index: usize) -> &mut Mole {
        &mut self.all[index]
    }

    /// A mole's closure. The function that drops it takes a `*mut` of its type, and so is a witness.
    fn closure(&self, index: usize) -> Closure {
        let Request { release, flags, .. } = self.all[index].request;
        let witness = if flags & flag::SHARED == 0 { release } else { 0 };
        Closure { key: Turn::Mole(index), witness, future: 0 }
    }

    pub fn count_call(&mut self, index: usize) {
        self.all[index].calls = self.all[index].calls.saturating_add(1);
    }

    pub fn index(&self, id: u32) -> Result<usize, Error> {
        let index = (id as usize).checked_sub(1).filter(|&index| index < self.all.len());
        index.ok_or_else(|| Error::trap(format!("there is no mole {id}")))
    }
}

fn running<'g>(guest: &'g Guest<'_>) -> &'g [Running] {
    guest.peek::<Stack>().map_or(&[], |stack| &stack.0)
}

/// The mole that this thread is in, and its call.
pub(super) fn innermost<'g>(guest: &'g Guest<'_>) -> Result<(&'g Mole, &'g Running), Error> {
    let found = guest.peek::<Moles>().zip(running(guest).last());
    let (moles, running) = found.ok_or_else(|| Error::trap("no mole is running"))?;
    Ok((&moles.all[running.mole], running))
}

/// Whether a call of this function, or of this async body, comes from within its own mole.
pub(super) fn is_calling_original(guest: &Guest<'_>, target: Target) -> bool {
    let body = |of: Target| of.source_fn(guest.module())?.async_body.map(Target::Source);
    running(guest).iter().any(|mole| mole.target == target || body(mole.target) == Some(target))
}

pub(super) fn take_off(guest: &mut Guest<'_>, index: usize) -> Result<(), Error> {
    let moles = guest.state::<Moles>();
    if !std::mem::take(&mut moles.all[index].is_attached) {
        return Ok(());
    }
    for target in &moles.all[index].targets {
        moles.attached.entry(*target).or_default().retain(|&other| other != index);
    }
    moles.all[index].users += 1;
    stop_using(guest, index)
}

/// Drops a detached mole's closure when its last user is done with it.
pub(super) fn stop_using(guest: &mut Guest<'_>, index: usize) -> Result<(), Error> {
    let mole = guest.state::<Moles>().get(index);
    mole.users -= 1;
    if mole.users == 0 && !mole.is_attached {
        let Request { release, closure, .. } = mole.request;
        // A scope must not end while another thread drops its closure.
        within(guest, index, |guest| {
            guest.without_moles(|guest| guest.call_pointer(release, &[closure.into()]))
        })?;
    }
    Ok(())
}

/// Runs `body` as a call in progress of a mole's closure.
fn within<T>(
    guest: &mut Guest<'_>,
    index: usize,
    body: impl FnOnce(&mut Guest<'_>) -> Result<T, Error>,
) -> Result<T, Error> {
    let closure = guest.state::<Moles>().closure(index);
    sharing::enter(guest, closure)?;
    let result = body(guest);
    sharing::leave(guest, closure.key);
    result
}

/// The moles that a call of the target could go to now, newest first.
fn candidates<'g>(
    guest: &'g Guest<'_>,
    target: Target,
    is_body: bool,
) -> impl Iterator<Item = (usize, &'g Mole)> + Clone {
    let is_open = guest.are_moles_on() && running(guest).iter().all(|mole| mole.target != target);
    let found = guest.peek::<Moles>().filter(|_| is_open);
    let (attached, all) =
        found.map_or((None, &[][..]), |moles| (moles.attached.get(&target), &moles.all));
    let moles = attached.into_iter().flatten().rev().map(move |&index| (index, &all[index]));
    moles.filter(move |(_, mole)| matches!(mole.entry, Entry::Body) == is_body)
}

pub(super) fn could_take(guest: &Guest<'_>, target: Target, is_body: bool) -> bool {
    candidates(guest, target, is_body).next().is_some()
}

/// The mole for the call's instance, or else the one for all instances.
pub(super) fn select(guest: &mut Guest<'_>, target: Target, args: &Arguments) -> Option<usize> {
    let is_body = matches!(args, Arguments::Captured(_));
    let for_instance = candidates(guest, target, is_body).find(|(_, mole)| mole.instance.is_some());
    let shim = for_instance.and_then(|(_, mole)| mole.signature_id(guest, target));
    let layout = shim.and_then(|shim| guest.module().layout(shim));
    let instance = layout.and_then(|layout| instance_of(guest, &layout, args));
    let with =
        |wanted| candidates(guest, target, is_body).find(|(_, mole)| mole.instance == wanted);
    instance.and_then(|_| with(instance)).or_else(|| with(None)).map(|(index, _)| index)
}

/// Whether a mole takes this call, or will take the first poll of the future that it returns.
pub(super) fn is_moled(guest: &mut Guest<'_>, target: Target, args: &Arguments) -> bool {
    select(guest, target, args).is_some() || could_take(guest, target, true)
}

/// Selects a call's mole, and waits until this thread may enter its closure. If the mole has been
/// detached meanwhile, the call goes where a new one would.
pub(super) fn select_free(
    guest: &mut Guest<'_>,
    target: Target,
    args: &Arguments,
) -> Result<Option<usize>, Error> {
    if running(guest).last().is_some_and(|mole| mole.target == target) {
        sharing::note_call_of_original(guest);
    }
    while let Some(index) = select(guest, target, args) {
        // A mole stands for something outside, and needs no atomic to keep its state.
        before_system_call(guest, "a mole")?;
        let closure = guest.state::<Moles>().closure(index);
        sharing::wait_for_entry(guest, closure)?;
        if guest.state::<Moles>().get(index).is_attached {
            return Ok(Some(index));
        }
    }
    Ok(None)
}

/// Runs `cleanup` after a success or a panic that unwinds. After any other failure, the guest must
/// not be called.
pub(super) fn clean_up<T>(
    result: Result<T, Error>,
    cleanup: impl FnOnce() -> Result<(), Error>,
) -> Result<T, Error> {
    if result.as_ref().err().is_none_or(Error::is_unwinding) {
        cleanup()?;
    }
    result
}

/// Runs part of a mole. Meanwhile its target is its original, and its closure stays alive.
pub(super) fn run(
    call: &mut Call<'_>,
    running: Running,
    body: impl FnOnce(&mut Call<'_>) -> Result<(), Error>,
) -> Result<(), Error> {
    let index = running.mole;
    let closure = call.guest.state::<Moles>().closure(index);
    sharing::enter(&mut call.guest, closure)?;
    call.guest.state::<Moles>().get(index).users += 1;
    call.guest.state::<Stack>().0.push(running);
    let result = body(call);
    call.guest.state::<Stack>().0.pop();
    let result = clean_up(result, || stop_using(&mut call.guest, index));
    sharing::leave(&mut call.guest, closure.key);
    result
}

/// Drops one of an async mole's futures.
pub(super) fn drop_future(guest: &mut Guest<'_>, index: usize, future: u32) -> Result<(), Error> {
    let cancel = guest.state::<Moles>().get(index).request.cancel;
    within(guest, index, |guest| {
        let dropped = guest.call_pointer(cancel, &[future.into()]);
        clean_up(dropped, || stop_using(guest, index)).map(drop)
    })
}

/// Gives a call to a mole's shim.
pub(super) fn forward(call: &mut Call<'_>, target: Target, index: usize) -> Result<(), Error> {
    let Entry::Shim(shim) = call.guest.state::<Moles>().get(index).entry else {
        return Err(Error::mismatch("the mole does not have this function's signature"));
    };
    call.guest.state::<Moles>().count_call(index);
    let running = Running::new(target, index, Arguments::Registers(call.args.clone()));
    run(call, running, |call| call.forward(shim))
}

/// Counts a call that the original makes of itself, within its mole. The closure is running, so it
/// cannot take that call.
pub(super) fn count_recursion(guest: &mut Guest<'_>, target: Target) {
    let Some(depth) = running(guest).iter().rposition(|mole| mole.target == target) else { return };
    let running = &mut guest.state::<Stack>().0[depth];
    let index = running.mole;
    if !std::mem::replace(&mut running.has_called_original, true) || !guest.are_moles_on() {
        return;
    }
    let (module, moles) = (guest.module(), guest.peek::<Moles>());
    let shim = moles.and_then(|moles| moles.all[index].shim_id(guest).ok());
    let callers =
        guest.stack().into_iter().skip(1).filter_map(|at| module.symbols().function_at(at));
    let is_target =
        |id| module.catalog().sources.as_ref().map(|all| Target::of(all, id)) == Some(target);
    let is_own_frame = |id| is_target(id) && !module.catalog().is_shim(id);
    if callers.take_while(|&id| Some(id) != shim).any(is_own_frame) {
        guest.state::<Moles>().count_call(index);
    }
}
