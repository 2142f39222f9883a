//! The functions that sleep, and the deadlines of other waits.

use molerun_world::ClockId;

use super::status::{INVALID, Status};
use crate::abi::linux::calls::{SECOND, Width};
use crate::ids::Address;
use crate::machine::Guest;
use crate::scheduler::{self, Wait};

const TIMER_ABSTIME: u32 = 1;

/// Converts a `timespec` in guest memory to a deadline on the monotonic clock. If a clock is given,
/// the `timespec` is a time on that clock, and otherwise it is a duration. `None` if the deadline is
/// too far away to represent.
pub(super) fn deadline(
    guest: &mut Guest<'_>,
    (timespec, width): (Address, Width),
    clock: Option<ClockId>,
) -> Status<Option<u64>> {
    let (seconds, nanos) = match width {
        Width::Narrow => guest.words(timespec).map(|[s, n]| (i64::from(s as i32), n))?,
        Width::Wide => guest
            .words(timespec)
            .map(|[low, high, n]| (i64::from(high) << 32 | i64::from(low), n))?,
    };
    guest.check_escape(timespec, if matches!(width, Width::Wide) { 12 } else { 8 });
    if seconds < 0 || u64::from(nanos) >= SECOND {
        return Err(INVALID);
    }
    let given =
        (seconds as u64).checked_mul(SECOND).and_then(|time| time.checked_add(nanos.into()));
    let start = clock.map_or(0, |clock| guest.world().clock.peek(clock));
    Ok(given.and_then(|time| after(guest, time.saturating_sub(start))))
}

fn after(guest: &mut Guest<'_>, nanos: u64) -> Option<u64> {
    guest.world().clock.peek(ClockId::Monotonic).checked_add(nanos)
}

fn sleep_until(guest: &mut Guest<'_>, until: Option<u64>) -> Status {
    scheduler::block(guest, Wait::Time, until)?;
    Ok(0)
}

pub(crate) fn nanosleep(guest: &mut Guest<'_>, time: u32, width: Width) -> Status {
    let until = deadline(guest, (Address(time), width), None)?;
    sleep_until(guest, until)
}

pub(crate) fn clock_nanosleep(guest: &mut Guest<'_>, args: &[u32], width: Width) -> Status {
    let clock = match args[0] {
        0 | 11 => ClockId::Wall,
        1 | 7 => ClockId::Monotonic,
        _ => return Err(INVALID),
    };
    let until = deadline(
        guest,
        (Address(args[2]), width),
        (args[1] & TIMER_ABSTIME != 0).then_some(clock),
    )?;
    sleep_until(guest, until)
}

/// `sleep` and `usleep`, which sleep for `count` units of `unit` nanoseconds.
pub(crate) fn sleep(guest: &mut Guest<'_>, count: u32, unit: u64) -> Status {
    let until = after(guest, u64::from(count) * unit);
    sleep_until(guest, until)
}

pub(crate) fn sched_yield(guest: &mut Guest<'_>, _: &[u32]) -> Status {
    scheduler::yield_now(guest)?;
    Ok(0)
}
