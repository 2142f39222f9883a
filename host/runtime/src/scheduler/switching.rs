//! Blocks and wakes threads, and chooses the one to run.

use molerun_world::ClockId;

use super::schedules::{self, Pause};
use super::stacks::activate;
use super::stretch::{self, Stretch};
use super::table::{Table, Wait};
use super::{children, deadlock, fibers, spinning};
use crate::error::{Error, ErrorKind};
use crate::ids::ThreadId;
use crate::machine::{Component, Guest, Restart, Scope};

/// How much time a thread takes to yield, so that one that waits by yielding lets the clock run.
const YIELD_NANOS: u64 = 5_000;

/// The thread to run next; nothing if none ever can.
pub(crate) type Choice = Option<ThreadId>;

/// What is told of each choice of a thread, or makes it.
#[derive(Clone, Copy, Default)]
pub(crate) enum Script {
    #[default]
    None,
    Record(fn(&mut Guest<'_>, Choice) -> Result<(), Error>),
    Replay(fn(&mut Guest<'_>) -> Result<Choice, Error>),
}

impl Component for Script {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// What a fiber has chosen, which the main thread carries out.
#[derive(Default)]
struct Handover(Choice);

impl Component for Handover {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// Whether a thread must keep running, because what its process has in memory is not that one's own.
#[derive(Default)]
struct Alone(bool);

impl Component for Alone {
    const SCOPE: Scope = Scope::Thread;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// Runs `body` with no switch to another thread. It fails if it has to wait.
pub(crate) fn alone<T>(guest: &mut Guest<'_>, body: impl FnOnce(&mut Guest<'_>) -> T) -> T {
    let before = std::mem::replace(guest.state(), Alone(true));
    let result = body(guest);
    *guest.state() = before;
    result
}

pub(super) fn is_alone(guest: &Guest<'_>) -> bool {
    guest.peek::<Alone>().is_some_and(|alone| alone.0)
}

/// Lets other threads run until this one is woken, or until that time on the monotonic clock, or
/// until the world has changed if it waits for that. Says whether it was woken.
pub(crate) fn block(guest: &mut Guest<'_>, wait: Wait, until: Option<u64>) -> Result<bool, Error> {
    if is_alone(guest) {
        return Err(Error::trap(
            "it had to wait, which molerun cannot do between `fork` and `exec`",
        ));
    }
    let id = guest.thread_id();
    // Linux always wakes a thread after its deadline, and code relies on that.
    let lateness = u64::from(guest.is_linux());
    let futex = |guest: &Guest<'_>| match wait {
        Wait::Futex(word, _) => guest.words::<1>(word).ok(),
        _ => None,
    };
    let before = futex(guest);
    loop {
        if matches!(wait, Wait::Time | Wait::World { .. } | Wait::Signal) {
            children::stop_if_cancelled(guest)?;
        }
        guest.state::<Table>().block(id, wait, until.map(|time| time.saturating_add(lateness)));
        let switched = switch(guest, Pause::Wait(wait));
        let entry = guest.state::<Table>().live.get_mut(&id);
        let was_woken = entry.is_some_and(|entry| entry.blocked.take().is_none());
        if !switched.and_then(|()| children::take_interruption(guest))? || was_woken {
            return Ok(was_woken);
        }
        // After a signal it waits again. Here or in the caller, it first looks at what it waits for.
        if !matches!(wait, Wait::Time | Wait::Futex(..)) || futex(guest) != before {
            return Ok(true);
        }
    }
}

/// Wakes up to `most` of this process's threads whose wait matches, and says how many there were.
/// This thread goes on running.
pub(crate) fn wake(guest: &mut Guest<'_>, matches: impl Fn(Wait) -> bool, most: usize) -> usize {
    let (process, has_table) = (guest.process_id(), guest.peek::<Table>().is_some());
    if has_table { guest.state::<Table>().wake(process, matches, most) } else { 0 }
}

/// Lets another thread run, if one can.
pub(crate) fn yield_now(guest: &mut Guest<'_>) -> Result<(), Error> {
    yield_after(guest, YIELD_NANOS, Pause::Yield)
}

/// The same, for a thread that has run for this much virtual time.
pub(super) fn yield_after(guest: &mut Guest<'_>, nanos: u64, pause: Pause) -> Result<(), Error> {
    let has_others =
        guest.peek::<Table>().is_some_and(|table| table.live.len() > 1) && !is_alone(guest);
    if !guest.settings().world.live {
        guest.world().clock.advance(nanos);
        if has_others {
            spinning::skip_if_futile(guest, nanos, pause);
        }
    }
    if has_others { give_way(guest, pause) } else { Ok(()) }
}

/// Lets the next thread be chosen, though this one can go on.
pub(super) fn give_way(guest: &mut Guest<'_>, pause: Pause) -> Result<(), Error> {
    switch(guest, pause)?;
    children::take_interruption(guest).map(drop)
}

/// Returns when this thread has been chosen to go on.
fn switch(guest: &mut Guest<'_>, pause: Pause) -> Result<(), Error> {
    let (id, next) = (guest.thread_id(), choose(guest, pause)?);
    if next == Some(id) {
        return Ok(());
    }
    if id == ThreadId::MAIN {
        let ran = run_others(guest, next);
        activate(guest, ThreadId::MAIN)?;
        return match ran? {
            true => Ok(()),
            false => Err(report_deadlock(guest)),
        };
    }
    guest.state::<Handover>().0 = next;
    fibers::suspend(guest)?;
    while deadlock::answer_inquiry(guest) {
        fibers::suspend(guest)?;
    }
    Ok(())
}

/// Resumes fibers until the main thread is chosen, or else says that none can be.
fn run_others(guest: &mut Guest<'_>, mut next: Choice) -> Result<bool, Error> {
    while let Some(id) = next.filter(|&id| id != ThreadId::MAIN) {
        next = match stretch::run(guest, id)? {
            Stretch::Suspended => guest.state::<Handover>().0,
            Stretch::Ended => choose(guest, Pause::End)?,
        };
    }
    Ok(next.is_some())
}

fn choose(guest: &mut Guest<'_>, pause: Pause) -> Result<Choice, Error> {
    let yielding = pause.can_go_on().then(|| guest.thread_id());
    match guest.peek::<Script>().copied().unwrap_or_default() {
        Script::None => {
            choose_at_random(guest, yielding).map(|next| schedules::direct(guest, pause, next))
        }
        Script::Record(note) => {
            choose_at_random(guest, yielding).and_then(|next| note(guest, next).map(|()| next))
        }
        Script::Replay(recall) => match recall(guest)? {
            Some(id) if !guest.state::<Table>().live.contains_key(&id) => Err(Error::new(
                ErrorKind::Divergence,
                format!("divergence: the trace runs thread {}, and there is none", id.0),
            )),
            next => Ok(next),
        },
    }
}

/// When no thread can run, the clock jumps to the first time-out.
fn choose_at_random(guest: &mut Guest<'_>, yielding: Option<ThreadId>) -> Result<Choice, Error> {
    if guest.state::<Table>().random.is_none() {
        let config = &guest.settings().world;
        let seed = blake3::derive_key(
            "molerun schedule",
            format!("{} {}", config.seed, config.name).as_bytes(),
        );
        let seed = u64::from_le_bytes(seed.as_chunks().0[0]);
        guest.state::<Table>().random = Some(fastrand::Rng::with_seed(seed));
    }
    loop {
        let world = guest.world();
        let (now, activity) = (world.clock.peek(ClockId::Monotonic), world.activity());
        let table = guest.state::<Table>();
        let draw = table.random.as_mut().map_or(0, |random| random.u32(..));
        let others = || table.runnable(now, activity).filter(|&id| Some(id) != yielding);
        let index = (u64::from(draw) * others().count() as u64) >> 32;
        if let Some(next) = others().nth(index as usize).or(yielding) {
            return Ok(Some(next));
        }
        let Some(timeout) = table.next_timeout() else { return Ok(None) };
        let outside = guest.outside();
        if !outside.system.world.clock.sleep(timeout.saturating_sub(now), outside.deadline) {
            return Err(outside.settings.timed_out());
        }
    }
}

/// Has each thread say where it is.
fn report_deadlock(guest: &mut Guest<'_>) -> Error {
    deadlock::start_inquiry(guest);
    deadlock::answer_inquiry(guest);
    let ids: Vec<_> = guest.state::<Table>().live.keys().copied().skip(1).collect();
    for id in ids.into_iter().take(deadlock::MAX_SHOWN) {
        let _ = stretch::run(guest, id);
    }
    activate(guest, ThreadId::MAIN).err().unwrap_or_else(|| deadlock::conclude(guest))
}
