//! Starts threads, preempts them, and waits for them.

use molerun_rewriter::abi;
use wasmtime::{AsContextMut, Caller, Func};

use super::schedules::Pause;
use super::switching::{block, yield_after};
use super::table::{Entry, MAX_THREADS, Table, Wait};
use super::{fibers, points, schedules, stacks, status};
use crate::dispatch::set_hook;
use crate::error::Error;
use crate::ids::ThreadId;
use crate::machine::{Component, Guest, Restart, Scope, State};

/// How many iterations of loops a thread makes before another may run.
const QUANTUM: u32 = 2_000;
/// The virtual time of one iteration, which is about what it takes unoptimised.
const ITERATION_NANOS: u64 = 50;

/// Whether a process has the hook for preemption, and whether its loops count towards a call of it.
#[derive(Default)]
struct Preemption {
    is_hooked: bool,
    is_counting: bool,
}

impl Component for Preemption {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// Starts a thread at the C function `start`. It first runs when this one waits or is preempted.
pub(crate) fn spawn(
    guest: &mut Guest<'_>,
    [start, argument]: [u32; 2],
    stack_size: u32,
) -> Result<Option<ThreadId>, Error> {
    let (id, entry) = (reserve_thread(guest)?, guest.export_named(abi::threads::ENTRY)?);
    let Some((thread, block)) = stacks::create(guest, id, stack_size, stacks::from_heap)? else {
        return Ok(None);
    };
    let (process, parked, block) = (guest.process_id(), Some(thread), Some(block));
    guest.state::<Table>().live.insert(id, Entry { process, parked, block, ..Entry::default() });
    fibers::create(guest, id, entry, [start, argument]);
    allow_preemption(guest)?;
    // The explorer follows inputs, and not the order of threads.
    guest.note_escape();
    Ok(Some(id))
}

/// The id for a new thread.
pub(super) fn reserve_thread(guest: &mut Guest<'_>) -> Result<ThreadId, Error> {
    /// So that its number as the guest sees it is a positive `pid_t`.
    const MAX_ID: u32 = 1 << 30;
    let table = guest.state::<Table>();
    if table.live.len() >= MAX_THREADS {
        return Err(Error::limit(format!("it had more than {MAX_THREADS} threads at once")));
    } else if table.last_id.0 >= MAX_ID {
        return Err(Error::limit("it started too many threads".to_owned()));
    }
    table.last_id.0 += 1;
    Ok(table.last_id)
}

/// Has this instance's loops give way, now that there is another thread.
pub(super) fn allow_preemption(guest: &mut Guest<'_>) -> Result<(), Error> {
    let before =
        std::mem::replace(guest.state(), Preemption { is_hooked: true, is_counting: true });
    if !before.is_hooked {
        let hook = Func::wrap(&mut guest.0, preempt);
        set_hook(guest, abi::PREEMPT_SLOT, hook)?;
        let hook = Func::wrap(&mut guest.0, points::before_atomic);
        set_hook(guest, abi::POINT_SLOT, hook)?;
    }
    schedules::note_start(guest, before.is_counting);
    if before.is_counting { Ok(()) } else { guest.set_budget(QUANTUM) }
}

fn preempt(mut caller: Caller<'_, State>) -> wasmtime::Result<()> {
    let guest = &mut Guest(caller.as_context_mut());
    // Without a new budget, the count goes on below zero and never comes back.
    let is_counting = guest.state::<Table>().live.len() > 1;
    guest.state::<Preemption>().is_counting = is_counting;
    if is_counting {
        guest.set_budget(QUANTUM)?;
        yield_after(guest, u64::from(QUANTUM) * ITERATION_NANOS, Pause::Quantum)?;
    }
    Ok(())
}

/// Waits for a thread to end, and gives what it returned; nothing if it cannot be joined.
pub(crate) fn join(guest: &mut Guest<'_>, id: ThreadId) -> Result<Option<u32>, Error> {
    while guest.state::<Table>().live.get(&id).is_some_and(|entry| !entry.is_detached) {
        block(guest, Wait::Join(id), None)?;
    }
    status::note_join(guest, id);
    Ok(guest.state::<Table>().results.remove(&id))
}

/// Says that nothing will join a thread. False if there is no such thread.
pub(crate) fn detach(guest: &mut Guest<'_>, id: ThreadId) -> bool {
    let table = guest.state::<Table>();
    let entry = table.live.get_mut(&id).map(|entry| entry.is_detached = true);
    entry.is_some() || table.results.remove(&id).is_some()
}

/// False if there is no such thread.
pub(crate) fn set_name(guest: &mut Guest<'_>, id: ThreadId, name: String) -> bool {
    guest.state::<Table>().live.get_mut(&id).map(|entry| entry.name = Some(name)).is_some()
}

/// Nothing if there is no such thread.
pub(crate) fn name_of(guest: &mut Guest<'_>, id: ThreadId) -> Option<String> {
    Some(guest.state::<Table>().live.get(&id)?.name.clone().unwrap_or_default())
}

/// Whether the guest has ever started a thread or a process.
pub(crate) fn has_spawned(guest: &Guest<'_>) -> bool {
    guest.peek::<Table>().is_some_and(|table| table.last_id != ThreadId::MAIN)
}
