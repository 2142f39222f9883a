//! The C library's functions for signals. `scheduler::signals` keeps their state and delivers them.

use molerun_world::ProcessId;

use super::status::{INTERRUPTED, INVALID, NO_SUCH_PROCESS, Status, unsupported};
use super::threads::thread_of;
use crate::error::Error;
use crate::ids::Address;
use crate::machine::Guest;
use crate::scheduler::signals::{self, Action, KILL, LAST};
use crate::scheduler::{self, Wait};

const PIPE: u32 = 13;
const STOP: u32 = 19;
/// `SIGTTOU`. The signals from `SIGSTOP` to this one stop a process.
const TTY_OUTPUT: u32 = 22;
/// The `sigaction` flag `SA_RESTART`, which C's `signal` function sets.
const RESTART: u32 = 0x1000_0000;

/// The size of a `sigset_t`.
const SET_SIZE: usize = 128;
/// The offset of `sa_mask` in a `struct sigaction`, which starts with the handler.
const MASK_AT: u32 = 4;
/// The offset of `sa_flags` in a `struct sigaction`.
const FLAGS_AT: u32 = 132;

/// Sends `SIGPIPE` to a child process that has written to a pipe without a reader. The test's own
/// process gets no such signal, since its write may have been replayed from a recording.
pub(crate) fn notice_broken_pipe(guest: &mut Guest<'_>) -> Result<(), Error> {
    if guest.process_id() == ProcessId::FIRST { Ok(()) } else { signals::raise(guest, PIPE) }
}

/// Returns `signal`, or fails with `EINVAL` if no signal has that number.
fn checked(signal: u32) -> Status {
    if (1..=LAST).contains(&signal) { Ok(signal) } else { Err(INVALID) }
}

/// The signal set, as a bit mask, that holds only `signal`. Fails with `EINVAL` if no signal has that
/// number.
fn bit(signal: u32) -> Status<u64> {
    checked(signal).map(signals::bit)
}

fn read_set(guest: &Guest<'_>, address: Address) -> Status<u64> {
    Ok(guest.words(address).map(|[low, high]| u64::from(high) << 32 | u64::from(low))?)
}

fn write_set(guest: &mut Guest<'_>, address: Address, set: u64) -> Status {
    guest.write(address, &set.to_le_bytes())?;
    Ok(0)
}

pub(crate) fn fill_set(guest: &mut Guest<'_>, address: u32, set: u64) -> Status {
    guest.write(Address(address), &[0; SET_SIZE])?;
    write_set(guest, Address(address), set)
}

pub(crate) fn change_set(guest: &mut Guest<'_>, args: &[u32], is_member: bool) -> Status {
    let (set, bit) = (read_set(guest, Address(args[0]))?, bit(args[1])?);
    write_set(guest, Address(args[0]), if is_member { set | bit } else { set & !bit })
}

pub(crate) fn is_member(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    Ok((read_set(guest, Address(args[0]))? & bit(args[1])? != 0).into())
}

fn set_action(guest: &mut Guest<'_>, signal: u32, action: Action) -> Status<()> {
    if matches!(signal, KILL | STOP) {
        return Err(INVALID);
    }
    signals::set_action(guest, signal, action);
    Ok(())
}

pub(crate) fn sigaction(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    let (signal, new, old) = (args[0], Address(args[1]), Address(args[2]));
    let before = signals::action(guest, checked(signal)?);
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
    let before = signals::action(guest, checked(args[0])?).handler;
    set_action(guest, args[0], Action { handler: args[1], mask: 0, flags: RESTART })
        .map(|()| before)
}

/// `sigaltstack`. No handler needs an alternate stack, so this always reports that there is none.
pub(crate) fn sigaltstack(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    const DISABLED: u32 = 2;
    if args[1] != 0 {
        guest.write_words(Address(args[1]), &[0, DISABLED, 0])?;
    }
    Ok(0)
}

pub(crate) fn set_mask(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    let before = signals::mask(guest);
    if args[1] != 0 {
        let set = read_set(guest, Address(args[1]))? & !(bit(KILL)? | bit(STOP)?);
        // In the order of `SIG_BLOCK`, `SIG_UNBLOCK` and `SIG_SETMASK`.
        let choices = [before | set, before & !set, set];
        signals::set_mask(guest, *choices.get(args[0] as usize).ok_or(INVALID)?);
    }
    if args[2] != 0 {
        fill_set(guest, args[2], before)?;
    }
    signals::deliver_pending(guest)?;
    Ok(0)
}

pub(crate) fn pending(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    fill_set(guest, args[0], signals::pending(guest))
}

pub(crate) fn raise(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    match args[0] {
        0 => signals::deliver_pending(guest)?,
        signal => signals::raise(guest, checked(signal)?)?,
    }
    Ok(0)
}

pub(crate) fn kill(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    let (own, signal, system) = (guest.process_id(), args[1], guest.outside().system);
    let recipients = system.recipients(system.process_set(args[0] as i32)?)?;
    for &other in recipients.iter().filter(|&&id| id != own && signal != 0) {
        checked(signal)?;
        if (STOP..=TTY_OUTPUT).contains(&signal) {
            return Err(unsupported("`kill` with a signal that stops a process"));
        }
        scheduler::send_signal(guest, other, signal);
    }
    if recipients.contains(&own) { raise(guest, &args[1..]) } else { Ok(0) }
}

pub(crate) fn kill_thread(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    guest.scheduler().thread(thread_of(args[0])).ok_or(NO_SUCH_PROCESS)?;
    if args[1] != 0 && thread_of(args[0]) != guest.thread_id() {
        return Err(unsupported("`pthread_kill` for another thread"));
    }
    raise(guest, &args[1..])
}

pub(crate) fn pause(guest: &mut Guest<'_>, _: &[u32]) -> Status {
    scheduler::block(guest, Wait::Signal, None)?;
    Err(INTERRUPTED)
}
