//! Signals. The handler of one that a process sends to itself runs at once, on the sender's thread.
//! That of another's runs on the first thread that is resumed and does not block it.

use std::collections::BTreeMap;

use molerun_world::{Ending, IGNORED_BY_DEFAULT, ProcessId, SignalSource};

use super::status::{INTERRUPTED, INVALID, NO_SUCH_PROCESS, Status, Stop, unsupported};
use super::threads::thread_of;
use crate::error::Error;
use crate::ids::Address;
use crate::machine::{Component, Guest, Restart, Scope};
use crate::scheduler::{self, Wait};

const LAST: u32 = 64;
const BUS: u32 = 7;
const KILL: u32 = 9;
const SEGV: u32 = 11;
const PIPE: u32 = 13;
const STOP: u32 = 19;
/// The last of the signals from `STOP` on that stop a process.
const TTY_OUTPUT: u32 = 22;

const DEFAULT: u32 = 0;
const IGNORE: u32 = 1;
const RESTART: u32 = 0x1000_0000;
const NO_DEFER: u32 = 0x4000_0000;
const RESET_HANDLER: u32 = 0x8000_0000;

/// Of `sigset_t` and of `siginfo_t`.
const SIZE: u32 = 128;
/// In a `struct sigaction`, which starts with the handler.
const MASK_AT: u32 = 4;
const FLAGS_AT: u32 = 132;

#[derive(Clone, Copy, Default)]
struct Action {
    handler: u32,
    mask: u64,
    flags: u32,
}

#[derive(Clone, Default)]
struct Signals {
    actions: BTreeMap<u32, Action>,
    /// A bit for each that was sent while it was blocked.
    pending: u64,
    /// Who has sent those of them that are from another process.
    origins: BTreeMap<u32, SignalSource>,
}

impl Component for Signals {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Keep(Self::clone);
}

/// A bit for each signal that a thread blocks.
#[derive(Default)]
struct Mask(u64);

impl Component for Mask {
    const SCOPE: Scope = Scope::Thread;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// What a new program keeps of its predecessor's signals, as a bit for each.
#[derive(Clone, Copy)]
pub(super) struct Inherited {
    pub ignored: u64,
    pub mask: u64,
}

impl Inherited {
    pub fn of(guest: &mut Guest<'_>) -> Inherited {
        let ignored = guest.state::<Signals>().with(|handler| handler == IGNORE);
        Inherited { ignored, mask: guest.state::<Mask>().0 }
    }

    /// The signals that will do nothing to it.
    pub fn discarded(self) -> u64 {
        self.ignored | IGNORED_BY_DEFAULT
    }
}

impl Signals {
    /// A bit for each signal that has been given such a handler.
    fn with(&self, is_such: impl Fn(u32) -> bool) -> u64 {
        let such = self.actions.iter().filter(|(_, action)| is_such(action.handler));
        such.map(|(signal, _)| 1 << (signal - 1)).sum()
    }
}

/// Sets up a new program's instance.
pub(super) fn inherit(child: &mut Guest<'_>, Inherited { ignored, mask }: Inherited) {
    let ignoring = |signal| (signal, Action { handler: IGNORE, ..Action::default() });
    let signals = (1..=LAST).filter(|signal| ignored >> (signal - 1) & 1 != 0);
    child.state::<Signals>().actions = signals.map(ignoring).collect();
    child.state::<Mask>().0 = mask & !(1 << (KILL - 1));
}

/// Runs `body` as a child of `fork` would, and then puts the handlers and the mask back.
pub(super) fn on_copy<T>(guest: &mut Guest<'_>, body: impl FnOnce(&mut Guest<'_>) -> T) -> T {
    let (signals, mask) = (guest.state::<Signals>().clone(), guest.state::<Mask>().0);
    guest.state::<Signals>().pending = 0;
    let result = body(guest);
    *guest.state() = signals;
    *guest.state() = Mask(mask);
    result
}

/// Acts on the signals that other processes have sent.
pub(super) fn receive(guest: &mut Guest<'_>) -> Result<(), Error> {
    let id = guest.process_id();
    for (signal, origin) in guest.world().family.take_posted(id) {
        let signals = guest.state::<Signals>();
        signals.pending |= 1 << (signal - 1);
        signals.origins.insert(signal, origin);
    }
    halt_only(deliver_pending(guest))
}

/// Sends `SIGPIPE` to a child that has written to a pipe without a reader. The first process gets
/// none, since the write may be a replayed one.
pub(crate) fn notice_broken_pipe(guest: &mut Guest<'_>) -> Result<(), Error> {
    if guest.process_id() == ProcessId::FIRST { Ok(()) } else { halt_only(raise(guest, &[PIPE])) }
}

fn halt_only(status: Status) -> Result<(), Error> {
    if let Err(Stop::Halt(error)) = status { Err(error) } else { Ok(()) }
}

fn bit(signal: u32) -> Status<u64> {
    if (1..=LAST).contains(&signal) { Ok(1 << (signal - 1)) } else { Err(INVALID) }
}

fn read_set(guest: &Guest<'_>, address: Address) -> Status<u64> {
    Ok(guest.words(address).map(|[low, high]| u64::from(high) << 32 | u64::from(low))?)
}

fn write_set(guest: &mut Guest<'_>, address: Address, set: u64) -> Status {
    guest.write(address, &set.to_le_bytes())?;
    Ok(0)
}

pub(crate) fn fill_set(guest: &mut Guest<'_>, address: u32, set: u64) -> Status {
    guest.write(Address(address), &[0; SIZE as usize])?;
    write_set(guest, Address(address), set)
}

pub(crate) fn change_set(guest: &mut Guest<'_>, args: &[u32], is_member: bool) -> Status {
    let (set, bit) = (read_set(guest, Address(args[0]))?, bit(args[1])?);
    write_set(guest, Address(args[0]), if is_member { set | bit } else { set & !bit })
}

pub(crate) fn is_member(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    Ok((read_set(guest, Address(args[0]))? & bit(args[1])? != 0).into())
}

/// A fault is a trap and never a signal. Saying that those are ignored spares std a stack for them.
fn action(guest: &Guest<'_>, signal: u32) -> Action {
    let handler = if matches!(signal, BUS | SEGV) { IGNORE } else { DEFAULT };
    let set = guest.peek::<Signals>().and_then(|signals| signals.actions.get(&signal));
    set.copied().unwrap_or(Action { handler, ..Action::default() })
}

fn set_action(guest: &mut Guest<'_>, signal: u32, action: Action) -> Status<()> {
    if matches!(signal, KILL | STOP) {
        return Err(INVALID);
    }
    let (id, signals) = (guest.process_id(), guest.state::<Signals>());
    signals.actions.insert(signal, action);
    let caught = signals.with(|handler| handler > IGNORE);
    let discarded = signals.with(|handler| handler == IGNORE) | IGNORED_BY_DEFAULT & !caught;
    guest.world().family.set_discarded(id, discarded);
    Ok(())
}

pub(crate) fn sigaction(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    let (signal, new, old) = (args[0], Address(args[1]), Address(args[2]));
    bit(signal)?;
    let before = action(guest, signal);
    if !new.is_null() {
        let ([handler], [flags]) = (guest.words(new)?, guest.words(new + FLAGS_AT)?);
        set_action(
            guest,
            signal,
            Action { handler, mask: read_set(guest, new + MASK_AT)?, flags },
        )?;
    }
    if !old.is_null() {
        guest.write_words(old, &[before.handler])?;
        fill_set(guest, (old + MASK_AT).0, before.mask)?;
        guest.write_words(old + FLAGS_AT, &[before.flags, 0])?;
    }
    Ok(0)
}

pub(crate) fn signal(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    bit(args[0])?;
    let before = action(guest, args[0]).handler;
    set_action(guest, args[0], Action { handler: args[1], mask: 0, flags: RESTART })
        .map(|()| before)
}

/// No handler needs another stack, so there never is one.
pub(crate) fn sigaltstack(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    const DISABLED: u32 = 2;
    if args[1] != 0 {
        guest.write_words(Address(args[1]), &[0, DISABLED, 0])?;
    }
    Ok(0)
}

pub(crate) fn set_mask(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    let before = guest.state::<Mask>().0;
    if args[1] != 0 {
        let set = read_set(guest, Address(args[1]))? & !(bit(KILL)? | bit(STOP)?);
        let choices = [before | set, before & !set, set];
        guest.state::<Mask>().0 = *choices.get(args[0] as usize).ok_or(INVALID)?;
    }
    if args[2] != 0 {
        fill_set(guest, args[2], before)?;
    }
    deliver_pending(guest)
}

pub(crate) fn pending(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    let pending = guest.state::<Signals>().pending;
    fill_set(guest, args[0], pending)
}

pub(crate) fn raise(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    if args[0] != 0 {
        guest.state::<Signals>().pending |= bit(args[0])?;
    }
    deliver_pending(guest)
}

pub(crate) fn kill(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    let (own, signal, system) = (guest.process_id(), args[1], guest.outside().system);
    let recipients = system.recipients(system.process_set(args[0] as i32)?)?;
    for &other in recipients.iter().filter(|&&id| id != own && signal != 0) {
        bit(signal)?;
        if (STOP..=TTY_OUTPUT).contains(&signal) {
            return Err(unsupported("`kill` with a signal that stops a process"));
        }
        scheduler::send_signal(guest, other, signal);
    }
    if recipients.contains(&own) { raise(guest, &args[1..]) } else { Ok(0) }
}

pub(crate) fn kill_thread(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    scheduler::name_of(guest, thread_of(args[0])).ok_or(NO_SUCH_PROCESS)?;
    if args[1] != 0 && thread_of(args[0]) != guest.thread_id() {
        return Err(unsupported("`pthread_kill` for another thread"));
    }
    raise(guest, &args[1..])
}

pub(crate) fn pause(guest: &mut Guest<'_>, _: &[u32]) -> Status {
    scheduler::block(guest, Wait::Signal, None)?;
    Err(INTERRUPTED)
}

fn deliver_pending(guest: &mut Guest<'_>) -> Status {
    loop {
        let due = guest.state::<Signals>().pending & !guest.state::<Mask>().0;
        if due == 0 {
            return Ok(0);
        }
        let signal = if due & bit(KILL)? != 0 { KILL } else { due.trailing_zeros() + 1 };
        guest.state::<Signals>().pending &= !bit(signal)?;
        let origin = guest.state::<Signals>().origins.remove(&signal);
        match action(guest, signal) {
            Action { handler: IGNORE, .. } if !matches!(signal, BUS | SEGV) => {}
            Action { handler: DEFAULT, .. } if IGNORED_BY_DEFAULT & bit(signal)? != 0 => {}
            Action { handler: DEFAULT | IGNORE, .. } => {
                let message = format!("it was killed by the signal {signal}");
                return Err(Error::killed(signal as u8, message).into());
            }
            action => handle(guest, signal, action, origin)?,
        }
    }
}

fn handle(
    guest: &mut Guest<'_>,
    signal: u32,
    action: Action,
    origin: Option<SignalSource>,
) -> Status<()> {
    const USER_ID: u32 = 1000;
    /// A function that was preempted may keep its variables this far below the stack pointer.
    const RED_ZONE: u32 = 256;
    let sender = origin.map_or(guest.process_id(), |origin| origin.sender);
    let ending = origin.and_then(|origin| origin.ending);
    let (code, status) = ending.map_or((0, 0), Ending::code_and_status);
    if action.flags & RESET_HANDLER != 0 {
        set_action(guest, signal, Action::default())?;
    }
    let before = guest.state::<Mask>().0;
    guest.state::<Mask>().0 |=
        action.mask | if action.flags & NO_DEFER == 0 { bit(signal)? } else { 0 };
    let count = guest.module().symbols().signature(guest.function_at(action.handler)?).params.len();
    let handled = guest.with_scratch(SIZE + RED_ZONE, |guest, info| {
        guest.write(info, &[0; SIZE as usize])?;
        guest.write_words(info, &[signal, 0, code, sender.0, USER_ID, status])?;
        guest.call_pointer(action.handler, &[signal.into(), info.into(), 0][..count.min(3)])
    });
    guest.state::<Mask>().0 = before;
    scheduler::wake(guest, |wait| wait == Wait::Signal, usize::MAX);
    Ok(handled.map(drop)?)
}
