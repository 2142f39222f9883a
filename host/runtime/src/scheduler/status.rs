//! Answers questions about the state of another thread.

use std::collections::BTreeMap;

use molerun_world::ClockId;

use super::table::{Table, Wait};
use crate::ids::ThreadId;
use crate::machine::{Component, Guest, Restart, Scope};

/// Whether thread `id` waits for time, for input or for another thread's work.
///
/// A thread may also wait for a moment at a lock whose holder has been preempted, such as the
/// allocator's. So a wait at a futex with no time-out counts only if no other thread can run.
pub(crate) fn is_stalled(guest: &mut Guest<'_>, id: ThreadId) -> bool {
    let (asking, world) = (guest.thread_id(), guest.world());
    let (now, activity) = (world.clock.peek(ClockId::Monotonic), world.activity());
    let table = &*guest.state::<Table>();
    let Some(entry) = table.live.get(&id) else { return true };
    let waits_for_turn =
        |id| table.live[&id].blocked.is_some_and(|blocked| matches!(blocked.wait, Wait::Turn(_)));
    let mut runnable = table.runnable(now, activity).filter(|&other| !waits_for_turn(other));
    match entry.blocked.map(|blocked| (blocked.wait, blocked.until)) {
        None => false,
        Some((Wait::Futex(..), None) | (Wait::Turn(_), _)) => runnable.all(|it| it == asking),
        Some(_) => runnable.all(|other| other != id),
    }
}

/// For each thread whose join is watched, the stack of the thread that has joined it, if any has.
#[derive(Default)]
struct Joins(BTreeMap<ThreadId, Option<Vec<u32>>>);

impl Component for Joins {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// Asks for the stack of whichever thread joins thread `id` to be kept.
pub(crate) fn watch_join(guest: &mut Guest<'_>, id: ThreadId) {
    guest.state::<Joins>().0.insert(id, None);
}

/// Is called by the thread that has just joined thread `id`.
pub(super) fn note_join(guest: &mut Guest<'_>, id: ThreadId) {
    if guest.peek::<Joins>().is_some_and(|joins| joins.0.contains_key(&id)) {
        let stack = guest.stack();
        guest.state::<Joins>().0.insert(id, Some(stack));
    }
}

/// The stack that has joined a watched thread. `None` if nothing has joined it.
pub(crate) fn joiner_of<'g>(guest: &'g Guest<'_>, id: ThreadId) -> Option<&'g [u32]> {
    guest.peek::<Joins>()?.0.get(&id)?.as_deref()
}
