//! Adds children to a test, enters their instances, and stops the stand-ins that have been killed.

use molerun_world::ProcessId;

use super::signals;
use crate::error::Error;
use crate::ids::ThreadId;
use crate::machine::{Body, ChildProcess, Context, Guest, Role};

/// Adds `child` and its main thread to the test. This fails if the child's memory takes the test
/// past its limit, but adds the child even then, so that the child is ended with the test.
pub(super) fn admit(guest: &mut Guest<'_>, mut child: ChildProcess) -> Result<(), Error> {
    let (id, thread, mut fits) = (child.id, ThreadId::main_of(child.id), Ok(()));
    tracing::debug!(process = id.0, program = child.name, "a process starts");
    match &mut child.body {
        Body::StandIn(stand_in, _) => {
            let context = Context::Unallocated(stand_in.start);
            guest.scheduler_mut().add(thread, stand_in.owner, Role::StandIn, context);
        }
        Body::Instance(instance) => {
            fits = guest.limiter().add_process(instance.guest().limiter());
            guest.scheduler_mut().add(thread, id, Role::Detached, Context::Loaded);
            // A signal may be waiting for the process already.
            guest.scheduler_mut().interrupt(thread);
        }
        Body::Running => unreachable!("a child does not run before it is admitted"),
    }
    guest.processes_mut().add(child);
    fits
}

/// Runs a closure on the Wasm instance of one of the test's processes. It must be called from the
/// test's first process, since only that one can reach the others.
pub(super) fn within<T>(
    first: &mut Guest<'_>,
    id: ProcessId,
    body: impl FnOnce(&mut Guest<'_>) -> Result<T, Error>,
) -> Result<T, Error> {
    if id == ProcessId::FIRST {
        return body(first);
    }
    let taken = first.processes_mut().take_instance(id);
    let mut child = taken.ok_or_else(|| Error::trap("a thread has outlived its process"))?;
    let result = first.lend_test(&mut child.guest(), body);
    first.processes_mut().return_instance(id, child);
    result
}

/// Acts on the signals that have come while the running thread was stopped, and returns whether the
/// thread had been interrupted.
pub(super) fn handle_interruption(guest: &mut Guest<'_>) -> Result<bool, Error> {
    let id = guest.thread_id();
    if !guest.scheduler_mut().take_interruption(id) {
        return Ok(false);
    }
    // A stand-in has no handlers. It is interrupted only when the process that it plays ends.
    if !is_stand_in(guest, id) {
        signals::receive(guest)?;
    }
    Ok(true)
}

fn is_stand_in(guest: &Guest<'_>, id: ThreadId) -> bool {
    guest.scheduler().thread(id).is_some_and(|thread| thread.role() == Role::StandIn)
}

/// Whether thread `id` runs a closure in place of a child process's program, and that process has
/// been killed.
pub(super) fn is_cancelled(guest: &mut Guest<'_>, id: ThreadId) -> bool {
    is_stand_in(guest, id) && !guest.world().family.is_running(id.as_process())
}

/// Fails, which ends the running thread, if that thread runs a closure in place of a child process
/// that has been killed. Call this only where the thread sleeps or blocks in a system call, since
/// there it holds none of the locks of std or of the allocator.
pub(crate) fn stop_if_cancelled(guest: &mut Guest<'_>) -> Result<(), Error> {
    match is_cancelled(guest, guest.thread_id()) {
        true => {
            Err(Error::killed(signals::KILL as u8, "the process that it stands in for was killed"))
        }
        false => Ok(()),
    }
}
