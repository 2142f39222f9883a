//! Starts child processes.

use molerun_world::{Process, ProcessId};
use wasmtime::{AsContextMut, Caller, Func};

use super::children;
use super::lifecycle::allow_preemption;
use crate::error::Error;
use crate::machine::{Body, Child, ChildProcess, Guest, StandIn, State, fibers};

/// How many processes a test can have at once, besides its first.
const MAX_CHILDREN: usize = 256;

/// Takes the id for a new process, or fails if the test has too many processes or threads.
pub(crate) fn reserve_process(guest: &mut Guest<'_>) -> Result<ProcessId, Error> {
    if guest.processes().count() >= MAX_CHILDREN {
        return Err(Error::limit(format!("it had more than {MAX_CHILDREN} processes at once")));
    }
    Ok(guest.scheduler_mut().reserve_id()?.as_process())
}

/// Prepares a child process to run on a fresh Wasm instance. The closure that is passed in runs the
/// program from its start, and returns how the program has ended, which is an `Error` even for a
/// normal exit.
pub(crate) fn instance_process(
    name: String,
    process: Process,
    mut child: Box<dyn Child>,
    main: impl Fn(&mut Guest<'_>) -> Error + Send + Sync + 'static,
) -> Result<ChildProcess, Error> {
    let (id, guest) = (process.id(), &mut child.guest());
    guest.become_child(process);
    allow_preemption(guest)?;
    let entry = move |mut caller: Caller<'_, State>, _: u32, _: u32| -> wasmtime::Result<u32> {
        let guest = &mut Guest(caller.as_context_mut());
        children::handle_interruption(guest)?;
        Err(main(guest).into())
    };
    // A fiber may start in the host here, because no call is in progress on the child's store.
    let (thread, entry) = (guest.thread_id(), Func::wrap(&mut guest.0, entry));
    fibers::create(&mut guest.0, thread, entry, [0; 2]);
    Ok(ChildProcess { id, name, body: Body::Instance(child) })
}

/// Prepares `process` to run the closure of `stand_in` in place of a program.
pub(crate) fn stand_in_process(name: String, process: Process, stand_in: StandIn) -> ChildProcess {
    ChildProcess { id: process.id(), name, body: Body::StandIn(stand_in, process) }
}

/// Starts a child process, which first runs when the calling thread waits or is preempted.
pub(crate) fn start_process(guest: &mut Guest<'_>, child: ChildProcess) -> Result<(), Error> {
    children::admit(guest, child)?;
    allow_preemption(guest)
}

/// For `exec`, has the running child process go on as `program`. The caller must let the returned
/// error leave the guest, which ends the child's old threads.
pub(crate) fn replace_process(guest: &mut Guest<'_>, program: ChildProcess) -> Error {
    guest.processes_mut().set_pending_exec(program);
    Error::exit(0)
}
