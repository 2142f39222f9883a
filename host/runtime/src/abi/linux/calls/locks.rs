//! Handlers for `flock`, and for the commands of `fcntl` that lock files.

use molerun_world::{Errno, Lock, LockFamily, Seek, SystemError};

use super::call::{Answer, Call};
use super::constants::*;
use super::function::{Function, on_world};
use super::layouts::flock;
use super::param::Param::*;
use super::param::Shape;

const RANGE: Shape =
    Shape::of(flock::SIZE, &[flock::l_type, flock::l_whence, flock::l_start, flock::l_len]);

pub const COMMANDS: &[(u32, Function)] = &[
    (F_GETLK, getter(|call| get(call, LockFamily::Process))),
    (F_SETLK, setter(|call| set(call, LockFamily::Process, false))),
    (F_SETLKW, setter(|call| set(call, LockFamily::Process, true))),
    (F_OFD_GETLK, getter(|call| get(call, LockFamily::Description))),
    (F_OFD_SETLK, setter(|call| set(call, LockFamily::Description, false))),
    (F_OFD_SETLKW, setter(|call| set(call, LockFamily::Description, true))),
];

const fn getter(answer: fn(&mut Call<'_>) -> Answer) -> Function {
    on_world("fcntl", &[Descriptor, Update(&RANGE)], answer).for_fake(nothing_in_the_way)
}

const fn setter(answer: fn(&mut Call<'_>) -> Answer) -> Function {
    on_world("fcntl", &[Descriptor, Maybe(&RANGE)], answer).ignored_by_fake()
}

pub fn lock_whole(call: &mut Call<'_>) -> Answer {
    let (operation, range) = (call.int(1) & !LOCK_NB, 0..u64::MAX);
    match operation {
        LOCK_UN => Ok(call.system.unlock(call.fd(0), LockFamily::Whole, range).map(|()| 0)?),
        LOCK_SH | LOCK_EX => {
            let lock = Lock { range, exclusive: operation == LOCK_EX };
            take(call, LockFamily::Whole, lock, call.int(1) & LOCK_NB == 0)
        }
        _ => Err(Errno::Invalid.into()),
    }
}

fn take(call: &mut Call<'_>, family: LockFamily, lock: Lock, may_wait: bool) -> Answer {
    match call.system.lock(call.fd(0), family, lock) {
        Err(SystemError::WouldBlock) if !may_wait => Err(Errno::Again.into()),
        result => Ok(result.map(|()| 0)?),
    }
}

fn set(call: &mut Call<'_>, family: LockFamily, may_wait: bool) -> Answer {
    let lock = described(call)?;
    match call.int(2) {
        F_UNLCK => Ok(call.system.unlock(call.fd(0), family, lock.range).map(|()| 0)?),
        _ => take(call, family, lock, may_wait),
    }
}

fn get(call: &mut Call<'_>, family: LockFamily) -> Answer {
    let wanted = described(call)?;
    let Some((Lock { range, exclusive }, holder)) =
        call.system.blocking_lock(call.fd(0), family, &wanted)?
    else {
        return nothing_in_the_way(call);
    };
    let held = (call.record(flock::SIZE))
        .with(flock::l_type, if exclusive { F_WRLCK } else { F_RDLCK })
        .with(flock::l_start, range.start)
        .with(flock::l_len, if range.end == u64::MAX { 0 } else { range.end - range.start })
        .with(flock::l_pid, holder.map_or(u32::MAX, |process| process.0));
    call.finish(held)
}

/// Replies to `F_GETLK` that no lock conflicts. Only `l_type`, the first field of the struct, is
/// written.
fn nothing_in_the_way(call: &mut Call<'_>) -> Answer {
    call.finish((F_UNLCK as u16).to_le_bytes())
}

/// Returns the file lock that the `struct flock` argument of an `fcntl` call describes.
fn described(call: &mut Call<'_>) -> Answer<Lock> {
    if call.int(1) == 0 {
        return Err(Errno::BadAddress.into());
    }
    let base = match call.int(3) {
        _ if call.int(2) > F_UNLCK => return Err(Errno::Invalid.into()),
        SEEK_SET => 0,
        SEEK_CUR => call.system.seek(call.fd(0), Seek::Current, 0)?,
        SEEK_END => call.system.metadata_of(call.fd(0))?.size,
        _ => return Err(Errno::Invalid.into()),
    };
    let start = base.checked_add_signed(call.long(4)).ok_or(Errno::Invalid)?;
    let other = start.checked_add_signed(call.long(5)).ok_or(Errno::Invalid)?;
    let range = if other == start { start..u64::MAX } else { start.min(other)..start.max(other) };
    Ok(Lock { range, exclusive: call.int(2) == F_WRLCK })
}
