//! Decides which threads may be in one of the test's closures at once.
//!
//! A closure that changes none of its captures and is `Sync` runs on any number of threads. Any other
//! admits one thread at a time. That lock must not change what the test observes, so the test fails
//! if a thread is kept out while the one inside waits or is in the original function.

use std::collections::BTreeMap;

use molerun_world::ClockId;

use super::captures;
use crate::error::Error;
use crate::ids::ThreadId;
use crate::machine::{Component, Guest, Restart, Scope};
use crate::scheduler::{self, Turn, Wait};

/// How long a thread that is kept out waits before it looks again at the thread inside. Each loop
/// iteration takes virtual time, so this is about ten time slices.
const RECHECK_NANOS: u64 = 1_000_000;

const HOW_TO_SHARE: &str =
    "To share it, keep its state in an atomic or a `Mutex`, in a `static` or behind an `Arc`";

/// One of the guest's closures.
#[derive(Clone, Copy)]
pub(super) struct Closure {
    /// Tells it from the others.
    pub key: Turn,
    /// A witness of its type, or 0 if the SDK knows that it can be shared.
    pub witness: u32,
    /// For an async closure a witness of its future's type, and otherwise 0.
    pub future: u32,
}

/// A call of a closure that is in progress.
struct Visit {
    key: Turn,
    thread: ThreadId,
    has_called_original: bool,
}

#[derive(Default)]
struct Closures {
    /// Oldest first.
    visits: Vec<Visit>,
    /// Why each type of closure cannot be shared, by its witnesses. It is worked out when a second
    /// thread first arrives.
    obstacles: BTreeMap<(u32, u32), Option<String>>,
}

impl Component for Closures {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// The call that another thread has in progress in a closure.
fn other_visit<'g>(guest: &'g Guest<'_>, key: Turn) -> Option<&'g Visit> {
    let visits = &guest.peek::<Closures>()?.visits;
    visits.iter().find(|visit| visit.key == key && visit.thread != guest.thread_id())
}

fn obstacle(guest: &mut Guest<'_>, Closure { witness, future, .. }: Closure) -> Option<String> {
    if witness == 0 {
        return None;
    }
    if let Some(known) = guest.state::<Closures>().obstacles.get(&(witness, future)) {
        return known.clone();
    }
    let future_type = guest.witnessed_type(future).ok();
    let found = match guest.witnessed_type(witness) {
        Ok(ty) => captures::obstacle_to_sharing(guest.module(), &ty, future_type.as_deref()),
        Err(_) => Some("the build has no debug information to show what it captures".to_owned()),
    };
    guest.state::<Closures>().obstacles.insert((witness, future), found.clone());
    found
}

fn describe(guest: &Guest<'_>, witness: u32) -> String {
    let ty = guest.witnessed_type(witness);
    ty.map_or_else(|_| "a closure".to_owned(), |ty| captures::describe(guest.module(), &ty))
}

/// Waits until this thread may enter the closure.
pub(super) fn wait_for_entry(guest: &mut Guest<'_>, closure: Closure) -> Result<(), Error> {
    while let Some(&Visit { thread, has_called_original, .. }) = other_visit(guest, closure.key) {
        let Some(obstacle) = obstacle(guest, closure) else { break };
        if has_called_original || scheduler::is_stalled(guest, thread) {
            let activity = if has_called_original { "calls the original" } else { "waits" };
            return Err(Error::unmoleable(format!(
                "{} holds up another thread while it {activity}, so calls that would overlap cannot. Threads cannot share it, because {obstacle}. {HOW_TO_SHARE}",
                describe(guest, closure.witness)
            )));
        }
        let until = guest.world().clock.peek(ClockId::Monotonic).saturating_add(RECHECK_NANOS);
        scheduler::block(guest, Wait::Turn(closure.key), Some(until))?;
    }
    Ok(())
}

/// Waits until no other thread is in the closure, whether it can be shared or not.
pub(super) fn wait_until_unused(guest: &mut Guest<'_>, key: Turn) -> Result<(), Error> {
    while other_visit(guest, key).is_some() {
        scheduler::block(guest, Wait::Turn(key), None)?;
    }
    Ok(())
}

/// Waits until this thread may enter the closure, and notes that it has.
pub(super) fn enter(guest: &mut Guest<'_>, closure: Closure) -> Result<(), Error> {
    wait_for_entry(guest, closure)?;
    let visit = Visit { key: closure.key, thread: guest.thread_id(), has_called_original: false };
    guest.state::<Closures>().visits.push(visit);
    Ok(())
}

/// Undoes one [`enter`].
pub(super) fn leave(guest: &mut Guest<'_>, key: Turn) {
    let (thread, visits) = (guest.thread_id(), &mut guest.state::<Closures>().visits);
    if let Some(index) = visits.iter().rposition(|it| it.key == key && it.thread == thread) {
        visits.remove(index);
    }
    scheduler::wake(guest, |wait| wait == Wait::Turn(key), usize::MAX);
}

/// Notes that the closure which this thread has entered last calls the original function.
pub(super) fn note_call_of_original(guest: &mut Guest<'_>) {
    let (thread, visits) = (guest.thread_id(), &mut guest.state::<Closures>().visits);
    if let Some(visit) = visits.iter_mut().rfind(|visit| visit.thread == thread) {
        visit.has_called_original = true;
    }
}

/// Whether this thread is in the closure of a mole, an expectation or a stub.
pub(super) fn is_in_closure(guest: &Guest<'_>) -> bool {
    let visits = guest.peek::<Closures>().map_or(&[][..], |closures| &closures.visits);
    visits.iter().any(|visit| visit.thread == guest.thread_id())
}

pub fn enter_closure(
    guest: &mut Guest<'_>,
    key: u32,
    witness: u32,
    future: u32,
) -> Result<u32, Error> {
    let (key, thread) = (Turn::Lock(key), guest.thread_id());
    let visits = &guest.state::<Closures>().visits;
    let is_nested = visits.iter().any(|visit| visit.key == key && visit.thread == thread);
    enter(guest, Closure { key, witness, future }).map(|()| is_nested.into())
}

pub fn leave_closure(guest: &mut Guest<'_>, key: u32) -> Result<(), Error> {
    leave(guest, Turn::Lock(key));
    Ok(())
}

pub fn refuse_overlap(guest: &mut Guest<'_>, witness: u32) -> Result<(), Error> {
    Err(Error::unmoleable(format!(
        "{} was called while an earlier call of it was still waiting. Its futures cannot overlap, because {}. {HOW_TO_SHARE}",
        describe(guest, witness),
        captures::CHANGES_STATE
    )))
}
