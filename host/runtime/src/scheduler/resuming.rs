//! Runs one thread until it gives way or ends, in whichever process it is.

use std::task::Poll;

use molerun_rewriter::abi;
use molerun_world::ProcessId;

use super::stacks::{self, DEFAULT_STACK, Source, activate};
use super::{children, deadlock, endings};
use crate::error::{Error, ErrorKind};
use crate::ids::ThreadId;
use crate::machine::{Context, Guest, fibers};

/// Why a thread that was resumed has stopped running.
pub(super) enum Stopped {
    /// The guest thread has suspended itself to let another run, and can be resumed later.
    Suspended,
    /// The thread has ended, perhaps with its whole process.
    Ended,
}

/// Runs thread `id` until it stops. Only the test's main thread may call this, with the instance of
/// the `first` process. An error ends the test.
pub(super) fn run_thread(first: &mut Guest<'_>, id: ThreadId) -> Result<Stopped, Error> {
    let thread = first.scheduler().thread(id).expect("no thread is chosen after it has ended");
    let start =
        if let &Context::Unallocated(start) = thread.context() { Some(start) } else { None };
    let process = thread.process();
    let error = match children::within(first, process, |guest| resume(guest, id, start)) {
        Err(error) => error,
        stopped => return stopped,
    };
    match error.ending() {
        Some(ending) if process != ProcessId::FIRST => {
            endings::end_child(first, process, ending).map(|()| Stopped::Ended)
        }
        _ if matches!(error.kind(), ErrorKind::Exit(_)) => Err(error),
        _ => {
            let note = format!("this happened on {}", deadlock::describe(first, id));
            Err(error.caught().with_note(&note))
        }
    }
}

/// Resumes guest thread `id` on its process's Wasm instance. `start` is the entry function and
/// argument of a thread that runs a closure in place of a program and has not started yet.
fn resume(guest: &mut Guest<'_>, id: ThreadId, start: Option<[u32; 2]>) -> Result<Stopped, Error> {
    if let Some(start) = start {
        start_stand_in(guest, id, start)?;
    }
    activate(guest, id)?;
    guest.prepare_to_measure_fiber();
    let Poll::Ready(ended) = fibers::resume(&mut guest.0, id) else {
        return Ok(Stopped::Suspended);
    };
    let result = match ended.map_err(|error| guest.explain(error)) {
        Err(error) if error.is_kill() && children::is_cancelled(guest, id) => 0,
        // A stand-in's panic unwinds out of its thread.
        ended => ended.and_then(|result| guest.catch_exception().map(|()| result))?,
    };
    guest.count_linear_stack()?;
    endings::end_thread(guest, id, result).map(|()| Stopped::Ended)
}

/// Creates the stack and the suspendable call for thread `id`, which runs a closure in place of a
/// program. Any process may have started that program, so this has had to wait until the Wasm
/// instance that holds the closure runs.
fn start_stand_in(guest: &mut Guest<'_>, id: ThreadId, start: [u32; 2]) -> Result<(), Error> {
    let context = stacks::create(guest, id, DEFAULT_STACK, Source::NewPages)?.ok_or_else(|| {
        Error::limit("there is no memory for the stack of a stand-in (--max-memory)".to_owned())
    })?;
    guest.scheduler_mut().put_context(id, Context::New(context));
    let entry = guest.export_named(abi::threads::ENTRY)?;
    fibers::create(&mut guest.0, id, entry.func(), start);
    Ok(())
}
