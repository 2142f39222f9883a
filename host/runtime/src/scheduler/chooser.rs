//! The trait that chooses the next thread, and the choice of an ordinary run.

use molerun_world::ClockId;

use crate::error::Error;
use crate::ids::ThreadId;
use crate::machine::{Component, Guest, Restart, Scope, Wait};

/// The thread to run next. `None` means a deadlock: no thread can ever run.
pub(crate) type Choice = Option<ThreadId>;

/// Why the running thread has stopped, so that the next thread has to be chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pause {
    /// The thread schedule being tried has stopped the thread just before an atomic access or a
    /// system call.
    Point,
    /// The thread has run the number of loop iterations after which it must offer other threads a
    /// turn.
    Quantum,
    /// The thread has used up its turn of loop iterations while it kept reading values that it does
    /// not change, so it seems to busy-wait.
    Spin,
    /// The thread has called `sched_yield`.
    Yield,
    /// The thread has blocked.
    Wait(Wait),
    /// The thread has ended.
    End,
}

impl Pause {
    /// Whether the thread that has stopped may be chosen again at once.
    pub fn can_go_on(self) -> bool {
        !matches!(self, Pause::Wait(_) | Pause::End)
    }

    /// Whether switching threads for this reason stops a thread that had work to do, as opposed to
    /// one that blocked, yielded, spun or ended.
    pub fn interrupts(self) -> bool {
        matches!(self, Pause::Point | Pause::Quantum)
    }
}

/// Decides which guest thread runs next. A test uses [`Seeded`], unless a thread schedule or the
/// recording or replay of a trace has installed another with [`set_chooser`].
pub(crate) trait Chooser: Sync {
    /// Chooses a thread that has not ended, after the running thread has stopped for `pause`.
    fn choose(&self, guest: &mut Guest<'_>, pause: Pause) -> Result<Choice, Error>;

    /// Whether this way of choosing threads records its choices to a trace or replays them from one.
    /// `None` if it has no trace.
    fn trace_role(&self) -> Option<TraceRole> {
        None
    }
}

/// Whether the scheduler's choices of thread are written to a trace (a recording of the run) or read
/// from one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TraceRole {
    Records,
    Replays,
}

/// Chooses the next thread in an ordinary run, at random from the test's seed among the threads that
/// can run.
pub(crate) struct Seeded;

impl Chooser for Seeded {
    fn choose(&self, guest: &mut Guest<'_>, pause: Pause) -> Result<Choice, Error> {
        draw(guest, pause, true)
    }
}

/// Picks the next thread to run at random, from the test's seed. When no thread can run, the virtual
/// clock first jumps to the next deadline. Without `skip_idle`, the thread may be one that would only
/// block again.
pub(super) fn draw(guest: &mut Guest<'_>, pause: Pause, skip_idle: bool) -> Result<Choice, Error> {
    let yielding = pause.can_go_on().then(|| guest.thread_id());
    guest.seed_scheduler();
    loop {
        let scheduler = guest.updated_scheduler();
        if let Some(next) = scheduler.draw(yielding, skip_idle) {
            return Ok(Some(next));
        }
        let Some(deadline) = scheduler.next_deadline() else { return Ok(None) };
        let outside = guest.outside();
        let clock = &mut outside.system.world.clock;
        let time = deadline.saturating_sub(clock.peek(ClockId::Monotonic));
        if !clock.sleep(time, outside.deadline) {
            return Err(outside.settings.timed_out());
        }
    }
}

/// The policy that picks a test's next thread. It is the seeded default unless a thread schedule or a
/// trace has installed another.
struct Installed(&'static dyn Chooser);

impl Default for Installed {
    fn default() -> Self {
        Installed(&Seeded)
    }
}

impl Component for Installed {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// Has `chooser` choose the test's threads from now on.
pub(crate) fn set_chooser(guest: &mut Guest<'_>, chooser: &'static dyn Chooser) {
    *guest.state() = Installed(chooser);
}

/// The policy that picks which of the test's threads runs next.
pub(super) fn chooser(guest: &Guest<'_>) -> &'static dyn Chooser {
    guest.peek::<Installed>().map_or(&Seeded, |installed| installed.0)
}

/// Whether the test is being recorded or replayed. `None` if it has no trace.
pub(crate) fn trace_role(guest: &Guest<'_>) -> Option<TraceRole> {
    chooser(guest).trace_role()
}
