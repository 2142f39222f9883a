//! Answers questions about the state of another thread.

use std::collections::BTreeMap;

use crate::ids::ThreadId;
use crate::machine::{Component, Guest, Restart, Scope, ThreadState, Wait};

/// Whether thread `id` waits for time, for input or for another thread's work.
///
/// A thread may also wait for a moment at a lock whose holder has been preempted, such as the
/// allocator's. So a wait at a futex with no time-out counts only if no other thread can run.
pub(crate) fn is_stalled(guest: &mut Guest<'_>, id: ThreadId) -> bool {
    let (asking, scheduler) = (guest.thread_id(), &*guest.updated_scheduler());
    let Some(thread) = scheduler.thread(id) else { return true };
    let (ThreadState::Blocked(blocked) | ThreadState::TimedOut(blocked)) = thread.state() else {
        return false;
    };
    let wait_of = |id| scheduler.thread(id).and_then(|thread| thread.wait());
    let mut runnable =
        scheduler.candidates().iter().filter(|&&id| !matches!(wait_of(id), Some(Wait::Lock(_))));
    match (blocked.wait, blocked.deadline) {
        (Wait::Futex(..), None) | (Wait::Lock(_), _) => runnable.all(|&other| other == asking),
        _ => runnable.all(|&other| other != id),
    }
}

/// For each thread that `watch_join` was called for, the backtrace of the thread that has joined it.
/// That is `None` until it is joined.
#[derive(Default)]
struct Joins(BTreeMap<ThreadId, Option<Vec<u32>>>);

impl Component for Joins {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// Asks that the backtrace be kept of whichever thread joins thread `id`.
pub(crate) fn watch_join(guest: &mut Guest<'_>, id: ThreadId) {
    guest.state::<Joins>().0.insert(id, None);
}

/// Keeps the backtrace of the running thread, which has just joined thread `id`, if `watch_join` has
/// asked for that.
pub(super) fn note_join(guest: &mut Guest<'_>, id: ThreadId) {
    if guest.peek::<Joins>().is_some_and(|joins| joins.0.contains_key(&id)) {
        let stack = guest.stack();
        guest.state::<Joins>().0.insert(id, Some(stack));
    }
}

/// The backtrace of the thread that has joined thread `id`. `None` if no thread has, or `watch_join`
/// was not called for `id`.
pub(crate) fn joiner_of<'g>(guest: &'g Guest<'_>, id: ThreadId) -> Option<&'g [u32]> {
    guest.peek::<Joins>()?.0.get(&id)?.as_deref()
}
