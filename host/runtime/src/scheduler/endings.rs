//! Ends threads and processes.

use molerun_world::{Ending, ProcessId, SignalSource};

use super::stacks::activate;
use super::{children, signals};
use crate::error::Error;
use crate::ids::ThreadId;
use crate::machine::{Body, Context, Guest, Role, fibers};

/// The exit status of a child process that is still running when its test ends, or when the process
/// whose closure plays it ends.
const KILLED: Ending = Ending::Killed(signals::KILL as u8);

/// Removes the running guest thread `id`, whose function has returned `result`.
pub(super) fn end_thread(guest: &mut Guest<'_>, id: ThreadId, result: u32) -> Result<(), Error> {
    tracing::debug!(thread = id.0, "a thread ends");
    activate(guest, ThreadId::main_of(guest.process_id()))?;
    let (role, Context::Saved(context)) = guest.scheduler_mut().finish(id, result) else {
        unreachable!("the main thread of a process never returns, and any other has been saved")
    };
    guest.release_stacks(context);
    if role == Role::StandIn {
        end_stand_in(guest, id.as_process(), Ending::Exited(result as u8));
    }
    Ok(())
}

/// If child process `id` is played by a closure of the test instead of a real program, ends that
/// process and returns true. The closure's thread is only interrupted, and stops when it next waits.
fn end_stand_in(guest: &mut Guest<'_>, id: ProcessId, ending: Ending) -> bool {
    let Some(mut system) = guest.stand_in_system(id) else { return false };
    tracing::debug!(process = id.0, ?ending, "a stand-in ends");
    let parent = system.exit(ending);
    guest.processes_mut().remove(id);
    let scheduler = guest.scheduler_mut();
    scheduler.interrupt(ThreadId::main_of(id));
    parent.into_iter().for_each(|parent| scheduler.interrupt_process(parent));
    true
}

/// Sends a signal from 1 to 64 to another process, which acts on the signal when it next runs.
pub(crate) fn send_signal(guest: &mut Guest<'_>, to: ProcessId, signal: u32) {
    let origin = SignalSource { sender: guest.process_id(), ending: None };
    // A stand-in has no handlers.
    if guest.world().family.post(to, signal, origin)
        && !end_stand_in(guest, to, Ending::Killed(signal as u8))
    {
        guest.scheduler_mut().interrupt_process(to);
    }
}

/// Ends the Wasm instance of child process `id`. If the child has called `exec`, its new program then
/// starts.
pub(super) fn end_child(first: &mut Guest<'_>, id: ProcessId, ending: Ending) -> Result<(), Error> {
    let next_program = first.processes_mut().take_pending_exec();
    tracing::debug!(process = id.0, ?ending, is_exec = next_program.is_some(), "a program ends");
    children::within(first, id, |child| {
        let stand_ins = discard_threads(child);
        child.scheduler_mut().remove_process(id);
        for stand_in in stand_ins {
            end_stand_in(child, stand_in, KILLED);
        }
        if next_program.is_none()
            && let Some(parent) = child.outside().system.exit(ending)
        {
            child.scheduler_mut().interrupt_process(parent);
        }
        Ok(())
    })?;
    let Some(Body::Instance(mut child)) = first.processes_mut().remove(id) else {
        unreachable!("`within` has put the child's instance back")
    };
    first.limiter().remove_process(child.guest().limiter());
    drop(child);
    next_program.map_or(Ok(()), |program| children::admit(first, program))
}

/// Discards the suspended calls of this Wasm instance's threads. Returns the child processes for
/// which any of those threads was running a closure in place of a program.
fn discard_threads(guest: &mut Guest<'_>) -> Vec<ProcessId> {
    let own = guest.scheduler().threads_of(guest.process_id());
    let on_fibers = own.filter(|&(id, _)| id != ThreadId::MAIN);
    let mut stand_ins = Vec::new();
    for (id, role) in on_fibers.map(|(id, thread)| (id, thread.role())).collect::<Vec<_>>() {
        // The host's frames on the fiber clean up the running thread's state, which must be their own.
        // The fiber has to be discarded even if this fails.
        let _ = activate(guest, id);
        fibers::discard(&mut guest.0, id);
        stand_ins.extend((role == Role::StandIn).then(|| id.as_process()));
    }
    stand_ins
}

/// Ends the test's child processes that are still running in Wasm instances of their own.
pub(crate) fn end_children(first: &mut Guest<'_>) {
    for id in first.processes().instances() {
        // This fails only for a child whose instance a panic in the host has dropped already.
        let _ = end_child(first, id, KILLED);
    }
}

/// Ends the test's remaining threads and child processes. This must come before the wasmtime store is
/// dropped.
pub(crate) fn end_threads(guest: &mut Guest<'_>) {
    end_children(guest);
    discard_threads(guest);
    // A child that never started, or that a panic has parted from its test, has fibers but no threads.
    while let Some(id) = guest.any_suspended_fiber() {
        fibers::discard(&mut guest.0, id);
    }
}
