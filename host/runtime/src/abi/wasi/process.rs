//! The handlers of WASI's functions for arguments, variables, clocks, entropy, waiting and exit.

use molerun_world::{ClockId, Errno, Fd, Kind, SystemError};

use super::context::{Answer, Context};
use super::errno;
use super::marshal::SUBSCRIPTION;
use crate::abi::exchange::{Exchange, Failure};
use crate::error::Error;

pub fn args(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    call.output.extend(wasi.settings.args.iter().flat_map(|arg| arg.bytes().chain([0])));
    Ok(())
}

pub fn environ(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    for (key, value) in wasi.settings.env.iter() {
        call.output.extend(format!("{key}={value}\0").bytes());
    }
    Ok(())
}

pub fn args_sizes(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    args(wasi, call).map(|()| measure_strings(call))
}

pub fn environ_sizes(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    environ(wasi, call).map(|()| measure_strings(call))
}

fn measure_strings(call: &mut Exchange) {
    let count = call.output.iter().filter(|&&byte| byte == 0).count();
    call.results.extend([count as u64, call.output.len() as u64]);
    call.output.clear();
}

/// Returns the simulated clock that a WASI clock ID stands for. The two clocks of processor time map
/// to the monotonic clock.
fn clock(id: u64) -> Result<ClockId, Errno> {
    match id {
        0 => Ok(ClockId::Wall),
        1..=3 => Ok(ClockId::Monotonic),
        _ => Err(Errno::Invalid),
    }
}

pub fn clock_resolution(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    clock(call.numbers[0])?;
    call.results.push(wasi.system.world.clock.resolution());
    Ok(())
}

pub fn clock_time(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    call.results.push(wasi.system.world.clock.read(clock(call.numbers[0])?));
    Ok(())
}

pub fn random(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    call.output.try_reserve(call.numbers[0] as usize).map_err(SystemError::from)?;
    call.output.resize(call.numbers[0] as usize, 0);
    Ok(wasi.system.world.entropy.fill(&mut call.output)?)
}

pub fn exit(_: &mut Context<'_>, call: &mut Exchange) -> Answer {
    let code = call.numbers[0] as i32;
    Err(Error::exit(code).into())
}

/// Handles `poll_oneoff`. Descriptors are always ready on WASI, so the call waits only when every
/// subscription is to a clock.
pub fn poll(wasi: &mut Context<'_>, call: &mut Exchange) -> Answer {
    let mut events = Vec::new();
    for subscription in call.inputs[0].as_chunks::<SUBSCRIPTION>().0 {
        let word = |index: usize| u64::from_le_bytes(subscription.as_chunks().0[index]);
        let (userdata, kind, subject, timeout, is_absolute) =
            (word(0), word(1), word(2), word(3), word(5) & 1 != 0);
        let (wait, result) = match kind {
            0 => {
                let now = wasi.system.world.clock.peek(clock(subject)?);
                (if is_absolute { timeout.saturating_sub(now) } else { timeout }, Ok(0))
            }
            1 | 2 => (0, readable_bytes(wasi, Fd(subject as u32), kind == 1)),
            _ => return Err(Errno::Invalid.into()),
        };
        let (errno, bytes) = match result {
            Ok(bytes) => (0, bytes),
            Err(Failure::Errno(errno)) => (errno::code(errno).into(), 0),
            Err(halt) => return Err(halt),
        };
        events.push((wait, [userdata, errno | kind << 16, bytes, 0]));
    }
    let shortest = events.iter().map(|&(wait, _)| wait).min().ok_or(Errno::Invalid)?;
    if !wasi.system.world.clock.sleep(shortest, wasi.deadline) {
        return Err(wasi.settings.timed_out().into());
    }
    events.retain(|&(wait, _)| wait == shortest);
    call.output.extend(events.iter().flat_map(|(_, words)| words).flat_map(|w| w.to_le_bytes()));
    call.results.push(events.len() as u64);
    Ok(())
}

fn readable_bytes(wasi: &mut Context<'_>, fd: Fd, reading: bool) -> Answer<u64> {
    wasi.rights(fd, 0)?;
    match wasi.system.kind(fd)? {
        Kind::File if reading => Ok(wasi.system.available(fd)?.unwrap_or(1)),
        Kind::Directory => Err(Errno::BadDescriptor.into()),
        _ => Ok(1),
    }
}
