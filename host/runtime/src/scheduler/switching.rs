//! Blocks and wakes threads, and switches to the thread that is chosen.

use super::chooser::{Choice, Pause, chooser};
use super::resuming::{self, Stopped};
use super::stacks::activate;
use super::{children, deadlock, spinning};
use crate::error::Error;
use crate::ids::ThreadId;
use crate::machine::{Guest, Handoff, Wait, fibers};

/// The virtual time that a yield takes, so that a thread which waits by yielding lets the clock run.
const YIELD_NANOS: u64 = 5_000;

/// Blocks the running guest thread, and lets others run until it is woken or its optional deadline
/// passes on the monotonic clock. Returns whether it was woken. Blocking in a system call
/// ([`Wait::World`]) ends when that call should be retried.
pub(crate) fn block(
    guest: &mut Guest<'_>,
    wait: Wait,
    deadline: Option<u64>,
) -> Result<bool, Error> {
    if guest.is_forked() {
        return Err(Error::trap(
            "it had to wait, which molerun cannot do between `fork` and `exec`",
        ));
    }
    // Linux always wakes a thread after its deadline, and code relies on that.
    let deadline = deadline.map(|time| time.saturating_add(guest.is_linux().into()));
    let futex = |guest: &Guest<'_>| match wait {
        Wait::Futex(word, _) => guest.words::<1>(word).ok(),
        _ => None,
    };
    let before = futex(guest);
    loop {
        if matches!(wait, Wait::Time | Wait::World { .. } | Wait::Signal) {
            children::stop_if_cancelled(guest)?;
        }
        let was_woken = block_once(guest, wait, deadline)?;
        if !children::handle_interruption(guest)? || was_woken {
            return Ok(was_woken);
        }
        // A signal's handler has run, and may have changed what the thread waits for. A sleep and an
        // unchanged futex go on waiting here. The callers of other waits check again themselves.
        if !matches!(wait, Wait::Time | Wait::Futex(..)) || futex(guest) != before {
            return Ok(true);
        }
    }
}

/// Blocks the running thread until it is chosen again, and returns whether it was woken.
fn block_once(guest: &mut Guest<'_>, wait: Wait, deadline: Option<u64>) -> Result<bool, Error> {
    let (id, mut registration) = (guest.thread_id(), None);
    if let Wait::World { .. } = wait {
        registration = guest.world().waiters.register(id.0);
        let (activity, scheduler) = (guest.world().activity(), guest.scheduler_mut());
        scheduler.note_activity(activity);
        scheduler.block(id, wait, deadline);
        if registration.is_none() {
            scheduler.alert(id);
        }
    } else {
        guest.scheduler_mut().block(id, wait, deadline);
    }
    let switched = switch(guest, Pause::Wait(wait));
    if let Some(registration) = registration {
        guest.world().waiters.unregister(registration);
    }
    let scheduler = guest.scheduler_mut();
    match switched {
        // After a panic in the host, a child's fibers are discarded without their test.
        Err(error) if scheduler.thread(id).is_none() => Err(error),
        switched => {
            let was_woken = scheduler.unblock(id);
            switched.map(|()| was_woken)
        }
    }
}

/// Wakes up to `most` of this process's threads that are blocked on `wait`, and returns how many it
/// has woken. The running thread goes on running.
pub(crate) fn wake(guest: &mut Guest<'_>, wait: Wait, most: usize) -> usize {
    let process = guest.process_id();
    guest.scheduler_mut().wake(process, wait, most)
}

/// Lets another thread run, if any can.
pub(crate) fn yield_now(guest: &mut Guest<'_>) -> Result<(), Error> {
    yield_after(guest, YIELD_NANOS, Pause::Yield)
}

/// Moves the clock on by the `nanos` for which the running thread has run, and then lets another
/// thread run, if any can.
pub(super) fn yield_after(guest: &mut Guest<'_>, nanos: u64, pause: Pause) -> Result<(), Error> {
    let has_others = guest.scheduler().thread_count() > 1 && !guest.is_forked();
    if !guest.settings().world.live {
        guest.world().clock.advance(nanos);
        if has_others {
            spinning::skip_time_if_all_spin(guest, nanos, pause);
        }
    }
    if has_others { give_way(guest, pause) } else { Ok(()) }
}

/// Lets the scheduler choose the next thread to run, although the running thread could go on.
pub(super) fn give_way(guest: &mut Guest<'_>, pause: Pause) -> Result<(), Error> {
    switch(guest, pause)?;
    children::handle_interruption(guest).map(drop)
}

/// Runs whichever threads are chosen, and returns when the calling thread is chosen.
fn switch(guest: &mut Guest<'_>, pause: Pause) -> Result<(), Error> {
    let (id, next) = (guest.thread_id(), chooser(guest).choose(guest, pause)?);
    if next == Some(id) {
        return Ok(());
    }
    if id == ThreadId::MAIN {
        let last_choice = run_others(guest, next);
        activate(guest, ThreadId::MAIN)?;
        return match last_choice? {
            Some(_) => Ok(()),
            None => Err(report_deadlock(guest)),
        };
    }
    guest.count_linear_stack()?;
    guest.count_machine_stack()?;
    let mut message = Handoff::RunNext(next);
    loop {
        guest.scheduler_mut().hand_off(message);
        fibers::suspend(&mut guest.0).map_err(|_| Error::trap("its test has ended"))?;
        let Some(request) = guest.scheduler_mut().take_handoff() else { return Ok(()) };
        debug_assert!(matches!(request, Handoff::AskBacktrace));
        message = Handoff::Backtrace(guest.module().clone(), guest.stack());
    }
}

/// On the test's main thread, runs other guest threads, starting with `next`, until the scheduler
/// chooses the main thread or finds that no thread can run.
fn run_others(guest: &mut Guest<'_>, mut next: Choice) -> Result<Choice, Error> {
    while let Some(id) = next.filter(|&id| id != ThreadId::MAIN) {
        next = match (resuming::run_thread(guest, id)?, guest.scheduler_mut().take_handoff()) {
            (Stopped::Suspended, Some(Handoff::RunNext(next))) => next,
            (Stopped::Suspended, _) => unreachable!("a fiber names its successor when it suspends"),
            (Stopped::Ended, _) => chooser(guest).choose(guest, Pause::End)?,
        };
    }
    Ok(next)
}

/// Resumes each blocked thread just to get its backtrace, and makes the error for a deadlock.
fn report_deadlock(guest: &mut Guest<'_>) -> Error {
    tracing::debug!(threads = guest.scheduler().thread_count(), "no thread can run");
    let mut backtraces = vec![(ThreadId::MAIN, guest.module().clone(), guest.stack())];
    for id in guest.scheduler().ids().into_iter().skip(1).take(deadlock::MAX_SHOWN) {
        // A damaged trace can claim a deadlock while a thread has yet to start. That thread then runs,
        // and may end itself and others. Neither that nor a failure matters more than the deadlock.
        if guest.scheduler().thread(id).is_some() {
            guest.scheduler_mut().hand_off(Handoff::AskBacktrace);
            let _ = resuming::run_thread(guest, id);
        }
        if let Some(Handoff::Backtrace(module, stack)) = guest.scheduler_mut().take_handoff() {
            backtraces.push((id, module, stack));
        }
    }
    activate(guest, ThreadId::MAIN).err().unwrap_or_else(|| deadlock::error(guest, backtraces))
}
