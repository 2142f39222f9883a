//! Handlers for `poll`, `select` and `epoll`. No signal interrupts these calls, so their signal
//! masks are ignored.

use molerun_world::{Errno, Fd, Interest, Ready};

use super::call::{Answer, Call};
use super::constants::*;
use super::layouts::{epoll_event, pollfd};
use super::param::Param::{self, *};
use super::param::Shape;

pub const EVENT: Shape = Shape::of(epoll_event::SIZE, &[epoll_event::events, epoll_event::u64]);
pub const EVENTS: Param = Array(epoll_event::SIZE.0[0]);

pub fn milliseconds(timeout: u32) -> Option<u64> {
    u64::try_from(timeout as i32).ok().map(|timeout| timeout * 1_000_000)
}

pub fn timeout(call: &Call<'_>, index: usize, unit: u64) -> Result<Option<u64>, Errno> {
    (call.int(index) != 0).then(|| call.duration(index + 1, unit)).transpose()
}

pub fn poll(call: &mut Call<'_>, timeout: Option<u64>) -> Answer {
    let (mut entries, mut count) = (call.inputs[0].clone(), 0);
    for entry in entries.chunks_mut(pollfd::SIZE.at(call.width)) {
        let Ok(fd) = pollfd::fd.get(entry, call.width).try_into() else { continue };
        let wanted = Ready(pollfd::events.get(entry, call.width) as u32);
        let ready =
            call.system.readiness(Fd(fd)).map_or(POLLNVAL, |all| all.reported_for(wanted).0);
        entry[pollfd::revents.place() as usize..].copy_from_slice(&(ready as u16).to_le_bytes());
        count += u64::from(ready != 0);
    }
    if count == 0 {
        call.wait(timeout)?;
    }
    call.reply(entries);
    Ok(count)
}

/// Handles `select` and `pselect`. `UNIT` is the nanoseconds in one unit of the time-out's sub-second
/// field.
pub fn select<const UNIT: u64>(call: &mut Call<'_>) -> Answer {
    let timeout = timeout(call, 0, UNIT)?;
    // No socket has urgent data, which is all that the third set is for.
    let conditions =
        [Ready::READ | Ready::HANG_UP | Ready::ERROR, Ready::WRITE | Ready::ERROR, Ready::NONE];
    let (mut sets, mut count) = (call.inputs[0].clone(), 0);
    let size = sets.len() / 3;
    for bit in 0..8 * sets.len() {
        let (byte, mask) = (&mut sets[bit / 8], 1 << (bit % 8));
        if *byte & mask != 0 {
            let ready = call.system.readiness(Fd((bit % (8 * size)) as u32))?;
            match (ready & conditions[bit / (8 * size)]).is_empty() {
                true => *byte &= !mask,
                false => count += 1,
            }
        }
    }
    if count == 0 {
        call.wait(timeout)?;
    }
    for index in 0..3 {
        call.reply(&sets[index * size..][..size]);
    }
    Ok(count)
}

pub fn create(call: &mut Call<'_>) -> Answer {
    let flags = call.flags(1, O_CLOEXEC)?;
    if call.int(0) as i32 <= 0 {
        return Err(Errno::Invalid.into());
    }
    let fd = call.system.epoll()?;
    call.opened(fd, flags)
}

pub fn control(call: &mut Call<'_>) -> Answer {
    let (set, fd, events) = (call.fd(0), call.fd(2), call.int(4));
    let interest = Interest {
        events: Ready(events),
        token: call.numbers[5],
        edge: events & EPOLLET != 0,
        one_shot: events & EPOLLONESHOT != 0,
    };
    match call.int(1) {
        EPOLL_CTL_DEL => call.system.unwatch(set, fd)?,
        _ if call.int(3) == 0 => return Err(Errno::BadAddress.into()),
        EPOLL_CTL_ADD => call.system.watch(set, fd, interest)?,
        EPOLL_CTL_MOD => call.system.rewatch(set, fd, interest)?,
        _ => return Err(Errno::Invalid.into()),
    }
    Ok(0)
}

pub fn wait_milliseconds(call: &mut Call<'_>) -> Answer {
    wait(call, milliseconds(call.int(2)))
}

pub fn wait(call: &mut Call<'_>, timeout: Option<u64>) -> Answer {
    if call.int(1) == 0 {
        return Err(Errno::Invalid.into());
    }
    let mut events = call.system.take_events(call.fd(0), call.numbers[1] as usize)?;
    if events.is_empty() {
        call.wait(timeout)?;
    }
    if let Some(seed) = call.settings.event_order {
        fastrand::Rng::with_seed(seed ^ call.system.world.activity()).shuffle(&mut events);
    }
    for &(ready, token) in &events {
        let event = call.record(epoll_event::SIZE).with(epoll_event::events, ready.0);
        call.output.extend(event.with(epoll_event::u64, token).as_ref());
    }
    call.reply([]);
    Ok(events.len() as u64)
}
