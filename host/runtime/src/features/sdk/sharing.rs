//! Decides which threads may be in one of the test's closures at once.
//!
//! A closure that changes none of its captures and is `Sync` runs on any number of threads. Any other
//! admits one thread at a time. That lock must not change what the test observes, so the test fails
//! if a thread is kept out while the one inside waits or is in the original function.

use molerun_world::ClockId;

use super::captures;
use crate::error::Error;
use crate::machine::Guest;
use crate::moles::ClosureKey;
use crate::scheduler::{self, LockId, Wait};

/// How long, in simulated time, a thread that is kept out of a mole's or a stub's closure waits
/// before it checks again whether the thread inside has stalled. This is about ten of the scheduler's
/// time slices.
const RECHECK_NANOS: u64 = 1_000_000;

const HOW_TO_SHARE: &str =
    "To share it, keep its state in an atomic or a `Mutex`, in a `static` or behind an `Arc`";

/// A closure of the test's that a thread wants to enter, with what is needed to decide whether
/// threads can share it.
#[derive(Clone, Copy)]
pub(super) struct Closure {
    /// Identifies a test's closure, such as a mole's or a stub's, within its guest process.
    pub key: ClosureKey,
    /// A guest function pointer whose DWARF gives the type of a test's closure, or 0 if the `moles`
    /// crate already knows that threads can share that closure.
    pub witness: u32,
    /// For an async closure, a function pointer whose DWARF gives the type of its future. 0 for any
    /// other closure.
    pub future: u32,
}

/// What the scheduler is told that a thread waits for while it is kept out of a closure.
fn wait_for(key: ClosureKey) -> Wait {
    Wait::Lock(match key {
        ClosureKey::Mole(mole) => LockId::Mole(mole.0 as usize),
        ClosureKey::Guarded(address) => LockId::Sdk(address),
    })
}

/// Why two threads must not be inside a closure at once. None if they may.
fn obstacle(guest: &mut Guest<'_>, Closure { witness, future, .. }: Closure) -> Option<String> {
    if witness == 0 {
        return None;
    }
    if let Some(known) = guest.moles().closures.known_obstacle((witness, future)) {
        return known;
    }
    let future_type = guest.witnessed_type(future).ok();
    let found = match guest.witnessed_type(witness) {
        Ok(ty) => captures::obstacle_to_sharing(guest.module(), &ty, future_type.as_deref()),
        Err(_) => Some("the build has no debug information to show what it captures".to_owned()),
    };
    guest.moles_mut().closures.remember_obstacle((witness, future), found.clone());
    found
}

fn describe(guest: &Guest<'_>, witness: u32) -> String {
    let ty = guest.witnessed_type(witness);
    ty.map_or_else(|_| "a closure".to_owned(), |ty| captures::describe(guest.module(), &ty))
}

/// Waits until this thread may enter `closure`, which is a mole's or a stub's. Fails the test if the
/// thread that keeps it out is itself waiting or in the real function, since the calls would then
/// have overlapped natively.
pub(super) fn wait_for_entry(guest: &mut Guest<'_>, closure: Closure) -> Result<(), Error> {
    while let Some(other) = guest.moles().closures.other_occupant(closure.key, guest.thread_id()) {
        let (thread, has_called_original) = (other.thread, other.has_called_original);
        let Some(obstacle) = obstacle(guest, closure) else { break };
        if has_called_original || scheduler::is_stalled(guest, thread) {
            let activity = if has_called_original { "calls the original" } else { "waits" };
            return Err(Error::unmoleable(format!(
                "{} holds up another thread while it {activity}, so calls that would overlap cannot. Threads cannot share it, because {obstacle}. {HOW_TO_SHARE}",
                describe(guest, closure.witness)
            )));
        }
        let until = guest.world().clock.peek(ClockId::Monotonic).saturating_add(RECHECK_NANOS);
        scheduler::block(guest, wait_for(closure.key), Some(until))?;
    }
    Ok(())
}

/// Waits until no other thread is inside the test's closure that `key` identifies, whether threads
/// can share that closure or not.
pub(super) fn wait_until_unused(guest: &mut Guest<'_>, key: ClosureKey) -> Result<(), Error> {
    while guest.moles().closures.other_occupant(key, guest.thread_id()).is_some() {
        scheduler::block(guest, wait_for(key), None)?;
    }
    Ok(())
}

/// Waits until this thread may enter `closure`, which is a mole's or a stub's, and notes that it is
/// now inside.
pub(super) fn enter(guest: &mut Guest<'_>, closure: Closure) -> Result<(), Error> {
    wait_for_entry(guest, closure)?;
    let thread = guest.thread_id();
    guest.thread_moles_mut().enter_closure(closure.key);
    match guest.moles_mut().closures.enter(closure.key, thread) {
        true => guest.limiter().count_record(0),
        false => Ok(()),
    }
}

/// Notes that this thread has left the test's closure that `key` identifies, which undoes one
/// [`enter`]. The guest may call this for a closure that it is not in, which does nothing.
pub(super) fn leave(guest: &mut Guest<'_>, key: ClosureKey) {
    let thread = guest.thread_id();
    if guest.thread_moles_mut().leave_closure(key) {
        guest.moles_mut().closures.leave(key, thread);
        scheduler::wake(guest, wait_for(key), usize::MAX);
    }
}

/// Notes that the mole's closure which this thread has entered last is calling the real function that
/// it replaces.
pub(super) fn note_call_of_original(guest: &mut Guest<'_>) {
    if let Some(key) = guest.thread_moles().innermost_closure() {
        let thread = guest.thread_id();
        guest.moles_mut().closures.note_call_of_original(key, thread);
    }
}

pub fn enter_closure(
    guest: &mut Guest<'_>,
    key: u32,
    witness: u32,
    future: u32,
) -> Result<u32, Error> {
    let key = ClosureKey::Guarded(key);
    let is_nested = guest.moles().closures.is_inside(key, guest.thread_id());
    enter(guest, Closure { key, witness, future }).map(|()| is_nested.into())
}

pub fn leave_closure(guest: &mut Guest<'_>, key: u32) -> Result<(), Error> {
    leave(guest, ClosureKey::Guarded(key));
    Ok(())
}

pub fn refuse_overlap(guest: &mut Guest<'_>, witness: u32) -> Result<(), Error> {
    Err(Error::unmoleable(format!(
        "{} was called while an earlier call of it was still waiting. Its futures cannot overlap, because {}. {HOW_TO_SHARE}",
        describe(guest, witness),
        captures::CHANGES_STATE
    )))
}
