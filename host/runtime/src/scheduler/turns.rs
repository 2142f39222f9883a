//! Lets one thread at a time into a mole, whose closure need not be safe to share.

use super::switching::{block, wake};
use super::table::{Turn, Wait};
use crate::error::Error;
use crate::ids::ThreadId;
use crate::machine::{Component, Guest, Restart, Scope};

/// Each turn that is being taken, once for each time that its thread has entered it.
#[derive(Default)]
struct Turns(Vec<(Turn, ThreadId)>);

impl Component for Turns {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// Waits until no other thread has this turn. The same thread may take it again.
pub(crate) fn take_turn(guest: &mut Guest<'_>, turn: Turn) -> Result<(), Error> {
    // Only Linux has threads, and this is on the path of every moled call.
    if !guest.is_linux() {
        return Ok(());
    }
    let id = guest.thread_id();
    while guest.state::<Turns>().0.iter().any(|&(taken, owner)| taken == turn && owner != id) {
        block(guest, Wait::Turn(turn), None)?;
    }
    guest.state::<Turns>().0.push((turn, id));
    Ok(())
}

/// Undoes one [`take_turn`].
pub(crate) fn end_turn(guest: &mut Guest<'_>, turn: Turn) {
    if !guest.is_linux() {
        return;
    }
    let turns = &mut guest.state::<Turns>().0;
    if let Some(index) = turns.iter().rposition(|&(taken, _)| taken == turn) {
        turns.remove(index);
    }
    wake(guest, |wait| wait == Wait::Turn(turn), usize::MAX);
}
