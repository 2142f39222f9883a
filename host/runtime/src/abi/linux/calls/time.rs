//! Handlers for clocks and for `timerfd`.

use molerun_world::{ClockId, Errno, Schedule};

use super::call::{Answer, Call, status};
use super::constants::*;
use super::layout::{Record, SECOND};
use super::layouts::{timespec, timeval};
use super::param::TIME;

/// Returns the simulated clock that a Linux clock ID stands for. The clocks of processor time map to
/// the monotonic clock.
fn clock(id: u32) -> Result<ClockId, Errno> {
    match id {
        CLOCK_REALTIME | CLOCK_REALTIME_COARSE | CLOCK_TAI => Ok(ClockId::Wall),
        CLOCK_MONOTONIC
        | CLOCK_MONOTONIC_RAW
        | CLOCK_MONOTONIC_COARSE
        | CLOCK_BOOTTIME
        | CLOCK_PROCESS_CPUTIME_ID
        | CLOCK_THREAD_CPUTIME_ID => Ok(ClockId::Monotonic),
        _ => Err(Errno::Invalid),
    }
}

fn as_timespec(call: &Call<'_>, time: u64) -> Result<Record, Errno> {
    call.record(timespec::SIZE).with_time(timespec::tv_sec, timespec::tv_nsec, time.into())
}

pub fn now(call: &mut Call<'_>) -> Answer {
    let time = call.system.world.clock.read(clock(call.int(0))?);
    call.finish(as_timespec(call, time)?)
}

pub fn resolution(call: &mut Call<'_>) -> Answer {
    clock(call.int(0))?;
    call.finish(as_timespec(call, call.system.world.clock.resolution())?)
}

pub fn time_of_day(call: &mut Call<'_>) -> Answer {
    let time = call.system.world.clock.read(ClockId::Wall);
    let record = call.record(timeval::SIZE).with_seconds(timeval::tv_sec, time.into())?;
    call.reply(record.with(timeval::tv_usec, time % SECOND / 1000));
    // The time zone, which is UTC.
    call.finish([0; 8])
}

pub fn seconds(call: &mut Call<'_>) -> Answer {
    let time = call.system.world.clock.read(ClockId::Wall);
    call.reply(call.record(TIME.size).with_seconds(TIME.fields[0], time.into())?);
    Ok(time / SECOND)
}

pub fn create_timer(call: &mut Call<'_>) -> Answer {
    let flags = call.flags(1, O_CLOEXEC | O_NONBLOCK)?;
    if ![CLOCK_REALTIME, CLOCK_MONOTONIC, CLOCK_BOOTTIME].contains(&call.int(0)) {
        return Err(Errno::Invalid.into());
    }
    let fd = call.system.timer(clock(call.int(0))?, status(flags))?;
    call.opened(fd, flags)
}

pub fn schedule(call: &mut Call<'_>) -> Answer {
    let Schedule { first, interval } = call.system.schedule(call.fd(0))?;
    let (interval, first) = (as_timespec(call, interval)?, as_timespec(call, first)?);
    call.finish([interval.as_ref(), first.as_ref()].concat())
}

pub fn set_schedule(call: &mut Call<'_>) -> Answer {
    let flags = call.flags(1, TFD_TIMER_ABSTIME)?;
    let wanted = Schedule { interval: call.duration(2, 1)?, first: call.duration(4, 1)? };
    schedule(call)?;
    Ok(call.system.set_schedule(call.fd(0), wanted, flags != 0).map(|()| 0)?)
}
