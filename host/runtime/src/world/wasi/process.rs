//! Arguments, environment, clocks, entropy, waiting and exit.

use super::marshal::SUBSCRIPTION;
use super::{Answer, Exchange};
use crate::Error;
use crate::world::descriptors::Target;
use crate::world::{Errno, Fault, World};

pub fn args(world: &mut World, call: &mut Exchange) -> Answer {
    call.output.extend(world.settings.args.iter().flat_map(|arg| arg.bytes().chain([0])));
    Ok(())
}

pub fn environ(world: &mut World, call: &mut Exchange) -> Answer {
    for (key, value) in world.settings.env.iter() {
        call.output.extend(format!("{key}={value}\0").bytes());
    }
    Ok(())
}

pub fn args_sizes(world: &mut World, call: &mut Exchange) -> Answer {
    args(world, call).map(|()| measure_strings(call))
}

pub fn environ_sizes(world: &mut World, call: &mut Exchange) -> Answer {
    environ(world, call).map(|()| measure_strings(call))
}

fn measure_strings(call: &mut Exchange) {
    let count = call.output.iter().filter(|&&byte| byte == 0).count();
    call.results.extend([count as u64, call.output.len() as u64]);
    call.output.clear();
}

/// The two clocks of processor time run with the monotonic one.
fn is_monotonic(clock: u64) -> Result<bool, Errno> {
    if clock <= 3 { Ok(clock != 0) } else { Err(Errno::Invalid) }
}

pub fn clock_resolution(world: &mut World, call: &mut Exchange) -> Answer {
    is_monotonic(call.numbers[0])?;
    call.results.push(world.clock.resolution());
    Ok(())
}

pub fn clock_time(world: &mut World, call: &mut Exchange) -> Answer {
    call.results.push(world.clock.read(is_monotonic(call.numbers[0])?));
    Ok(())
}

pub fn random(world: &mut World, call: &mut Exchange) -> Answer {
    call.output.try_reserve(call.numbers[0] as usize)?;
    call.output.resize(call.numbers[0] as usize, 0);
    world.random(&mut call.output)
}

pub fn exit(_: &mut World, call: &mut Exchange) -> Answer {
    let code = call.numbers[0] as i32;
    Err(Error::exit(code).into())
}

/// Descriptors are always ready, so this waits only when every subscription is to a clock.
pub fn poll(world: &mut World, call: &mut Exchange) -> Answer {
    let mut events = Vec::new();
    for subscription in call.inputs[0].as_chunks::<SUBSCRIPTION>().0 {
        let word = |index: usize| u64::from_le_bytes(subscription.as_chunks().0[index]);
        let (userdata, kind, subject, timeout, is_absolute) =
            (word(0), word(1), word(2), word(3), word(5) & 1 != 0);
        let (wait, outcome) = match kind {
            0 => {
                let now = world.clock.peek(is_monotonic(subject)?);
                (if is_absolute { timeout.saturating_sub(now) } else { timeout }, Ok(0))
            }
            1 | 2 => (0, readable_bytes(world, subject, kind == 1)),
            _ => return Err(Errno::Invalid.into()),
        };
        let (errno, bytes) = match outcome {
            Ok(bytes) => (0, bytes),
            Err(Fault::Errno(errno)) => (errno as u64, 0),
            Err(halt) => return Err(halt),
        };
        events.push((wait, [userdata, errno | kind << 16, bytes, 0]));
    }
    let shortest = events.iter().map(|&(wait, _)| wait).min().ok_or(Errno::Invalid)?;
    if !world.clock.sleep(shortest, world.deadline) {
        return Err(world.settings.timed_out().into());
    }
    events.retain(|&(wait, _)| wait == shortest);
    call.output.extend(events.iter().flat_map(|(_, words)| words).flat_map(|w| w.to_le_bytes()));
    call.results.push(events.len() as u64);
    Ok(())
}

fn readable_bytes(world: &mut World, fd: u64, reading: bool) -> Result<u64, Fault> {
    let descriptor = world.descriptors.get(fd, 0)?;
    match descriptor.target {
        Target::File(inode) if reading => {
            Ok(world.files.size(inode)?.saturating_sub(descriptor.position))
        }
        Target::Directory(_) => Err(Errno::BadDescriptor.into()),
        _ => Ok(1),
    }
}
