//! Starts threads, preempts them, and joins them.

use molerun_rewriter::abi;
use wasmtime::{AsContextMut, Caller, Func};

use super::chooser::Pause;
use super::stacks::{self, Source};
use super::switching::{block, yield_after};
use super::{points, schedules, status};
use crate::dispatch::set_hook;
use crate::error::Error;
use crate::ids::ThreadId;
use crate::machine::{Context, Guest, Preemption, Role, State, Wait, fibers};

/// How many iterations of its loops a thread makes before another thread may run.
const QUANTUM: u32 = 2_000;
/// The virtual time of one iteration of a loop, which is about what one takes unoptimised.
const ITERATION_NANOS: u64 = 50;

/// Starts a guest thread that calls a C function pointer with one argument, as `pthread_create` does.
/// The thread first runs when its parent waits or is preempted. Returns `None` if there is no memory
/// for it.
pub(crate) fn spawn(
    guest: &mut Guest<'_>,
    start: [u32; 2],
    stack_size: u32,
) -> Result<Option<ThreadId>, Error> {
    let id = guest.scheduler_mut().reserve_id()?;
    let entry = guest.export_named(abi::threads::ENTRY)?;
    let Some(context) = stacks::create(guest, id, stack_size, Source::Heap)? else {
        return Ok(None);
    };
    let process = guest.process_id();
    tracing::debug!(thread = id.0, process = process.0, stack_size, "a thread starts");
    guest.scheduler_mut().add(id, process, Role::Joinable, Context::New(context));
    fibers::create(&mut guest.0, id, entry.func(), start);
    allow_preemption(guest)?;
    // The explorer follows inputs, and not the order of threads.
    guest.note_escape();
    Ok(Some(id))
}

/// Makes the loops of this Wasm instance offer other threads a turn from now on, because the test has
/// another thread.
pub(super) fn allow_preemption(guest: &mut Guest<'_>) -> Result<(), Error> {
    let before = guest.replace_preemption(Preemption::Counting);
    if before == Preemption::Unhooked {
        let hook = Func::wrap(&mut guest.0, preempt);
        set_hook(guest, abi::PREEMPT_SLOT, hook)?;
        let hook = Func::wrap(&mut guest.0, points::before_atomic);
        set_hook(guest, abi::POINT_SLOT, hook)?;
    }
    let was_counting = before == Preemption::Counting;
    schedules::note_start(guest, was_counting);
    if was_counting { Ok(()) } else { guest.set_budget(QUANTUM) }
}

/// The host function that the guest's loops call after a fixed number of iterations, so that another
/// thread may run.
fn preempt(mut caller: Caller<'_, State>) -> wasmtime::Result<()> {
    let guest = &mut Guest(caller.as_context_mut());
    if guest.scheduler().thread_count() == 1 {
        // Without a new budget, the count goes on below zero and never calls this hook again.
        guest.replace_preemption(Preemption::Paused);
        return Ok(());
    }
    guest.replace_preemption(Preemption::Counting);
    guest.set_budget(QUANTUM)?;
    Ok(yield_after(guest, u64::from(QUANTUM) * ITERATION_NANOS, Pause::Quantum)?)
}

/// Waits for thread `id` to end, and returns its result. `None` if that thread cannot be joined.
pub(crate) fn join(guest: &mut Guest<'_>, id: ThreadId) -> Result<Option<u32>, Error> {
    while guest.scheduler().thread(id).is_some_and(|thread| thread.role() == Role::Joinable) {
        block(guest, Wait::Join(id), None)?;
    }
    status::note_join(guest, id);
    Ok(guest.scheduler_mut().take_result(id))
}
