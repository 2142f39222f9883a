//! Ends threads and processes.

use molerun_world::{Ending, ProcessId, SignalSource};

use super::children::{self, Body, Children};
use super::fibers;
use super::stacks::{SpareBlocks, activate};
use super::table::{Table, Wait};
use crate::error::Error;
use crate::ids::ThreadId;
use crate::machine::Guest;

const KILL: u8 = 9;

/// Forgets a thread of this instance that has returned, or that has been stopped as a stand-in.
pub(super) fn retire(guest: &mut Guest<'_>, id: ThreadId, result: u32) -> Result<(), Error> {
    let process = guest.process_id();
    activate(guest, ThreadId::main_of(process))?;
    let table = guest.state::<Table>();
    let Some(entry) = table.live.remove(&id) else { return Ok(()) };
    table.results.extend((!entry.is_detached).then_some((id, result)));
    table.wake(process, |wait| wait == Wait::Join(id), usize::MAX);
    guest.state::<SpareBlocks>().0.extend(entry.block);
    if entry.stands_in {
        end_stood_in(guest, id.as_process(), Ending::Exited(result as u8));
    }
    Ok(())
}

/// Ends a process that a closure stands in for, and says whether it is such a one.
fn end_stood_in(guest: &mut Guest<'_>, id: ProcessId, ending: Ending) -> bool {
    let Some(parent) = children::as_stood_in(guest, id, |system| system.exit(ending)) else {
        return false;
    };
    guest.state::<Children>().running.remove(&id);
    let table = guest.state::<Table>();
    table.live.entry(ThreadId::main_of(id)).and_modify(|entry| entry.is_interrupted = true);
    parent.into_iter().for_each(|parent| table.interrupt(parent));
    true
}

/// Sends a signal from 1 to 64 to another process, which acts on it when it next runs.
pub(crate) fn send_signal(guest: &mut Guest<'_>, to: ProcessId, signal: u32) {
    let origin = SignalSource { sender: guest.process_id(), ending: None };
    // A stand-in has no handlers.
    if guest.world().family.post(to, signal, origin)
        && !end_stood_in(guest, to, Ending::Killed(signal as u8))
    {
        guest.state::<Table>().interrupt(to);
    }
}

/// Ends a child that has an instance. If it has asked for another program, that takes its place.
pub(super) fn end_child(first: &mut Guest<'_>, id: ProcessId, ending: Ending) -> Result<(), Error> {
    let replacement = first.state::<Children>().replacement.take();
    children::within(first, id, |child| {
        let stood_in = discard_threads(child);
        child.state::<Table>().live.retain(|_, entry| entry.process != id);
        for other in stood_in {
            end_stood_in(child, other, Ending::Killed(KILL));
        }
        if replacement.is_none()
            && let Some(parent) = child.outside().system.exit(ending)
        {
            child.state::<Table>().interrupt(parent);
        }
        Ok(())
    })?;
    let children = first.state::<Children>();
    children.stand_ins.retain(|stand_in| stand_in.owner != id);
    if let Some(Body::Instance(Some(mut child))) = children.running.remove(&id).map(|it| it.body) {
        first.limiter().remove_process(child.guest().limiter());
    }
    replacement.map_or(Ok(()), |running| children::admit(first, running))
}

/// Ends the fibers of this instance's threads, and gives the processes that some stood in for.
fn discard_threads(guest: &mut Guest<'_>) -> Vec<ProcessId> {
    let (process, mut stood_in) = (guest.process_id(), Vec::new());
    let live = guest.peek::<Table>().into_iter().flat_map(|table| &table.live);
    let own = live.filter(|&(&id, entry)| entry.process == process && id != ThreadId::MAIN);
    for (id, stands_in) in own.map(|(&id, entry)| (id, entry.stands_in)).collect::<Vec<_>>() {
        // The host's frames on its fiber then put its own state in order, and not another's.
        let _ = activate(guest, id);
        fibers::discard(guest, id);
        stood_in.extend(stands_in.then(|| id.as_process()));
    }
    stood_in
}

/// Ends the children that are left.
pub(crate) fn end_children(first: &mut Guest<'_>) {
    let running = first.peek::<Children>().into_iter().flat_map(|children| &children.running);
    let instances = running.filter(|(_, running)| matches!(running.body, Body::Instance(_)));
    for id in instances.map(|(&id, _)| id).collect::<Vec<_>>() {
        // It fails only for one that has ended.
        let _ = end_child(first, id, Ending::Killed(KILL));
    }
}

/// Ends the threads and the children that are left. This must come before the store is dropped.
pub(crate) fn end_threads(guest: &mut Guest<'_>) {
    end_children(guest);
    discard_threads(guest);
    fibers::discard_rest(guest);
}
