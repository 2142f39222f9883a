//! The signal handlers, masks and pending signals of a process, and the delivery of signals.
//!
//! The handler of a signal that a process sends to itself runs at once, on the sending thread. The
//! handler of a signal from another process runs on the first thread that is resumed and does not
//! block that signal. A set of signals is a `u64` in which signal `n` has bit `n - 1`.

use std::collections::BTreeMap;

use molerun_world::{Ending, IGNORED_BY_DEFAULT, SignalSource};

use crate::error::Error;
use crate::machine::{Component, Guest, Restart, Scope, Wait};

/// The highest number of a signal.
pub(crate) const LAST: u32 = 64;
const BUS: u32 = 7;
pub(crate) const KILL: u32 = 9;
const SEGV: u32 = 11;
/// The size of a `siginfo_t`.
const INFO_SIZE: u32 = 128;

/// `SIG_DFL`, the handler that stands for a signal's default action.
const DEFAULT: u32 = 0;
/// `SIG_IGN`, the handler that ignores a signal.
const IGNORE: u32 = 1;
/// `SA_NODEFER`, the `sigaction` flag that leaves a signal unblocked while its handler runs.
const NO_DEFER: u32 = 0x4000_0000;
/// `SA_RESETHAND`, the `sigaction` flag that makes a signal's handler run only once.
const RESET_HANDLER: u32 = 0x8000_0000;

/// What a process does on one signal, as `sigaction` sets it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Action {
    /// A signal's handler: a guest function pointer, `SIG_DFL` or `SIG_IGN`.
    pub handler: u32,
    /// The signals that are blocked while the handler runs.
    pub mask: u64,
    /// The `SA_*` flags that `sigaction` was given for a signal.
    pub flags: u32,
}

/// The signal handlers and the pending signals of a process.
#[derive(Clone, Default)]
struct Signals {
    actions: BTreeMap<u32, Action>,
    /// The signals that have been sent and not yet delivered.
    pending: u64,
    /// The sender of each pending signal that has come from another process.
    origins: BTreeMap<u32, SignalSource>,
}

impl Component for Signals {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Keep(Self::clone);
}

impl Signals {
    /// The signals that have been given a handler which `is_such` accepts.
    fn with_handler(&self, is_such: impl Fn(u32) -> bool) -> u64 {
        let such = self.actions.iter().filter(|(_, action)| is_such(action.handler));
        such.map(|(&signal, _)| bit(signal)).sum()
    }
}

/// The signals that a thread blocks.
#[derive(Default)]
struct Mask(u64);

impl Component for Mask {
    const SCOPE: Scope = Scope::Thread;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// What a new program keeps of the signal settings of the thread that has started it.
#[derive(Clone, Copy)]
pub(crate) struct Inherited {
    /// The signals that a newly started program ignores, because its parent did. Signal `n` has bit
    /// `n - 1`.
    pub ignored: u64,
    /// The signals that a newly started program's main thread blocks, because the thread that started
    /// it did. Signal `n` has bit `n - 1`.
    pub mask: u64,
}

impl Inherited {
    /// The ignored and the blocked signals that a program started by the running thread would
    /// inherit.
    pub fn of(guest: &mut Guest<'_>) -> Inherited {
        let ignored = guest.state::<Signals>().with_handler(|handler| handler == IGNORE);
        Inherited { ignored, mask: mask(guest) }
    }

    /// The signals that have no effect on a newly started program, because it inherits ignoring them
    /// or they are ignored by default.
    pub fn discarded(self) -> u64 {
        self.ignored | IGNORED_BY_DEFAULT
    }

    /// Gives the inherited ignored and blocked signals to `child`, the fresh Wasm instance of a newly
    /// started program.
    pub fn apply(self, child: &mut Guest<'_>) {
        let ignoring = |signal| (signal, Action { handler: IGNORE, ..Action::default() });
        let signals = (1..=LAST).filter(|&signal| self.ignored & bit(signal) != 0);
        child.state::<Signals>().actions = signals.map(ignoring).collect();
        set_mask(child, self.mask & !bit(KILL));
    }
}

/// The set that holds only `signal`, which must be from 1 to [`LAST`].
pub(crate) fn bit(signal: u32) -> u64 {
    debug_assert!((1..=LAST).contains(&signal));
    1 << (signal - 1)
}

/// The signals that the running thread blocks.
pub(crate) fn mask(guest: &Guest<'_>) -> u64 {
    guest.peek::<Mask>().map_or(0, |mask| mask.0)
}

/// Sets the signals that the running thread blocks. This delivers none of the pending signals.
pub(crate) fn set_mask(guest: &mut Guest<'_>, signals: u64) {
    *guest.state() = Mask(signals);
}

/// The signals that have been sent to this process and have not been delivered.
pub(crate) fn pending(guest: &Guest<'_>) -> u64 {
    guest.peek::<Signals>().map_or(0, |signals| signals.pending)
}

/// What this process does on `signal`. A fault is always a trap and never a signal, so `SIGBUS` and
/// `SIGSEGV` are reported as ignored, which spares std from making a stack for their handlers.
pub(crate) fn action(guest: &Guest<'_>, signal: u32) -> Action {
    let handler = if matches!(signal, BUS | SEGV) { IGNORE } else { DEFAULT };
    let set = guest.peek::<Signals>().and_then(|signals| signals.actions.get(&signal));
    set.copied().unwrap_or(Action { handler, ..Action::default() })
}

/// Sets what this guest process does on `signal`, and tells the simulated system which signals need
/// not wake the process.
pub(crate) fn set_action(guest: &mut Guest<'_>, signal: u32, action: Action) {
    let (id, signals) = (guest.process_id(), guest.state::<Signals>());
    signals.actions.insert(signal, action);
    let caught = signals.with_handler(|handler| handler > IGNORE);
    let ignored = signals.with_handler(|handler| handler == IGNORE);
    guest.world().family.set_discarded(id, ignored | IGNORED_BY_DEFAULT & !caught);
}

/// Runs a closure with no pending signals, as the child of a `fork` has, and then puts back the
/// signal handlers, the pending signals and the signal mask.
pub(crate) fn with_forked_signals<T>(
    guest: &mut Guest<'_>,
    body: impl FnOnce(&mut Guest<'_>) -> T,
) -> T {
    let (signals, mask) = (guest.state::<Signals>().clone(), mask(guest));
    guest.state::<Signals>().pending = 0;
    let result = body(guest);
    *guest.state() = signals;
    set_mask(guest, mask);
    result
}

/// Sends `signal` to this process, and delivers it at once unless the running thread blocks it.
pub(crate) fn raise(guest: &mut Guest<'_>, signal: u32) -> Result<(), Error> {
    guest.state::<Signals>().pending |= bit(signal);
    deliver_pending(guest)
}

/// Delivers the signals that other processes have sent to this process.
pub(super) fn receive(guest: &mut Guest<'_>) -> Result<(), Error> {
    let id = guest.process_id();
    for (signal, origin) in guest.world().family.take_posted(id) {
        let signals = guest.state::<Signals>();
        signals.pending |= bit(signal);
        signals.origins.insert(signal, origin);
    }
    deliver_pending(guest)
}

/// Delivers the pending signals that the running thread does not block. Fails if a signal kills the
/// process or if a handler fails.
pub(crate) fn deliver_pending(guest: &mut Guest<'_>) -> Result<(), Error> {
    loop {
        let due = pending(guest) & !mask(guest);
        if due == 0 {
            return Ok(());
        }
        let signal = if due & bit(KILL) != 0 { KILL } else { due.trailing_zeros() + 1 };
        let signals = guest.state::<Signals>();
        signals.pending &= !bit(signal);
        let origin = signals.origins.remove(&signal);
        match action(guest, signal) {
            Action { handler: IGNORE, .. } if !matches!(signal, BUS | SEGV) => {}
            Action { handler: DEFAULT, .. } if IGNORED_BY_DEFAULT & bit(signal) != 0 => {}
            Action { handler: DEFAULT | IGNORE, .. } => {
                let message = format!("it was killed by the signal {signal}");
                return Err(Error::killed(signal as u8, message));
            }
            action => run_handler(guest, signal, action, origin)?,
        }
    }
}

fn run_handler(
    guest: &mut Guest<'_>,
    signal: u32,
    action: Action,
    origin: Option<SignalSource>,
) -> Result<(), Error> {
    /// The id of the only user that the simulated Linux has.
    const USER_ID: u32 = 1000;
    /// A function that was preempted may keep its variables this far below the stack pointer.
    const RED_ZONE: u32 = 256;
    let sender = origin.map_or(guest.process_id(), |origin| origin.sender);
    let ending = origin.and_then(|origin| origin.ending);
    let (code, status) = ending.map_or((0, 0), Ending::code_and_status);
    if action.flags & RESET_HANDLER != 0 {
        set_action(guest, signal, Action::default());
    }
    let (before, own) = (mask(guest), if action.flags & NO_DEFER == 0 { bit(signal) } else { 0 });
    set_mask(guest, before | action.mask | own);
    let count = guest.module().symbols().signature(guest.function_at(action.handler)?).params.len();
    let handled = guest.with_scratch(INFO_SIZE + RED_ZONE, |guest, info| {
        guest.write(info, &[0; INFO_SIZE as usize])?;
        guest.write_words(info, &[signal, 0, code, sender.0, USER_ID, status])?;
        guest.call_pointer(action.handler, &[signal.into(), info.into(), 0][..count.min(3)])
    });
    set_mask(guest, before);
    let process = guest.process_id();
    guest.scheduler_mut().wake(process, Wait::Signal, usize::MAX);
    handled.map(drop)
}
