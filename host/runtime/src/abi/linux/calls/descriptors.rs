//! Handlers for making and duplicating descriptors, and the commands of `fcntl` and `ioctl`.

use molerun_world::{Access, Errno, Fd};

use super::call::{Answer, Call, status};
use super::constants::*;
use super::function::{Effect, Function, on_world};
use super::locks;
use super::param::INT;
use super::param::Param::*;
use super::selector::{Selector, look_up};

const MAX_MEMFD_NAME: usize = 249;

pub static FCNTL: Selector = Selector {
    name: "fcntl",
    key: "command",
    takes_descriptor: true,
    select: |command| look_up(COMMANDS, command).or_else(|| look_up(locks::COMMANDS, command)),
};

pub static IOCTL: Selector = Selector {
    name: "ioctl",
    key: "request",
    takes_descriptor: true,
    select: |request| look_up(REQUESTS, request),
};

/// The `fcntl` commands that molerun implements, apart from those for locks, each with its
/// implementation.
const COMMANDS: &[(u32, Function)] = &[
    (F_DUPFD, on_world("fcntl", &[Descriptor, Int, Fixed(0)], duplicate).repeats(Effect::Copy)),
    (
        F_DUPFD_CLOEXEC,
        on_world("fcntl", &[Descriptor, Int, Fixed(O_CLOEXEC)], duplicate).repeats(Effect::Copy),
    ),
    (F_GETFD, on_world("fcntl", &[Descriptor], close_on_exec)),
    (F_SETFD, on_world("fcntl", &[Descriptor, Int], set_close_on_exec)),
    (F_GETFL, on_world("fcntl", &[Descriptor], flags)),
    (F_SETFL, on_world("fcntl", &[Descriptor, Int], set_flags)),
    (F_GETPIPE_SZ, on_world("fcntl", &[Descriptor], pipe_capacity)),
    (F_SETPIPE_SZ, on_world("fcntl", &[Descriptor, Int], pipe_capacity)),
];

/// The `ioctl` requests that molerun implements, each with its implementation.
const REQUESTS: &[(u32, Function)] = &[
    (FIONBIO, on_world("ioctl", &[Descriptor, In(&INT)], set_nonblocking)),
    (FIONREAD, on_world("ioctl", &[Descriptor, Out(&INT)], available)),
    (FIOCLEX, on_world("ioctl", &[Descriptor, Fixed(FD_CLOEXEC)], set_close_on_exec)),
    (FIONCLEX, on_world("ioctl", &[Descriptor, Fixed(0)], set_close_on_exec)),
    (FICLONE, on_world("ioctl", &[Descriptor], |_| Err(Errno::NotSupported.into()))),
    (TCGETS, on_world("ioctl", &[Descriptor], no_terminal)),
    (TIOCGWINSZ, on_world("ioctl", &[Descriptor], no_terminal)),
];

pub fn duplicate(call: &mut Call<'_>) -> Answer {
    if call.fd(1) >= Fd::LIMIT {
        return Err(Errno::Invalid.into());
    }
    let copy = call.system.duplicate(call.fd(0), call.fd(1))?;
    call.opened(copy, call.int(2))
}

pub fn duplicate_to(call: &mut Call<'_>) -> Answer {
    call.system.duplicate_to(call.fd(0), call.fd(1))?;
    Ok(call.numbers[1])
}

pub fn duplicate_with_flags(call: &mut Call<'_>) -> Answer {
    let flags = call.flags(2, O_CLOEXEC)?;
    if call.fd(0) == call.fd(1) {
        return Err(Errno::Invalid.into());
    }
    duplicate_to(call)?;
    call.opened(call.fd(1), flags)
}

pub fn pipe(call: &mut Call<'_>) -> Answer {
    let flags = call.flags(0, O_CLOEXEC | O_NONBLOCK)?;
    let ends = call.system.pipe(status(flags))?;
    call.opened_pair(ends, flags)
}

fn pipe_capacity(call: &mut Call<'_>) -> Answer {
    let wanted = call.numbers.get(1).map(|&wanted| wanted as usize);
    Ok(call.system.pipe_capacity(call.fd(0), wanted)? as u64)
}

pub fn counter(call: &mut Call<'_>) -> Answer {
    let flags = call.flags(1, O_CLOEXEC | O_NONBLOCK | EFD_SEMAPHORE)?;
    let fd = call.system.counter(call.numbers[0], flags & EFD_SEMAPHORE != 0, status(flags))?;
    call.opened(fd, flags)
}

pub fn memory_file(call: &mut Call<'_>) -> Answer {
    let flags = call.flags(0, MFD_CLOEXEC | MFD_ALLOW_SEALING)?;
    if call.inputs[0].len() > MAX_MEMFD_NAME {
        return Err(Errno::Invalid.into());
    }
    let fd = call.system.open_unnamed(0o777, Access::READ_WRITE, status(0))?;
    call.opened(fd, if flags & MFD_CLOEXEC != 0 { O_CLOEXEC } else { 0 })
}

pub fn no_terminal(call: &mut Call<'_>) -> Answer {
    call.system.kind(call.fd(0))?;
    Err(Errno::NotTerminal.into())
}

fn close_on_exec(call: &mut Call<'_>) -> Answer {
    Ok((*call.system.close_on_exec(call.fd(0))?).into())
}

fn set_close_on_exec(call: &mut Call<'_>) -> Answer {
    *call.system.close_on_exec(call.fd(0))? = call.int(1) & FD_CLOEXEC != 0;
    Ok(0)
}

fn flags(call: &mut Call<'_>) -> Answer {
    let access = match call.system.access(call.fd(0))? {
        Access::READ => O_RDONLY,
        Access::WRITE => O_WRONLY,
        Access::READ_WRITE => O_RDWR,
        _ => O_PATH,
    };
    let status = *call.system.status(call.fd(0))?;
    let append = if status.append { O_APPEND } else { 0 };
    Ok((access | append | if status.nonblocking { O_NONBLOCK } else { 0 }).into())
}

fn set_flags(call: &mut Call<'_>) -> Answer {
    *call.system.status(call.fd(0))? = status(call.int(1));
    Ok(0)
}

fn set_nonblocking(call: &mut Call<'_>) -> Answer {
    call.system.status(call.fd(0))?.nonblocking = call.int(1) != 0;
    Ok(0)
}

fn available(call: &mut Call<'_>) -> Answer {
    let count = call.system.available(call.fd(0))?.ok_or(Errno::NotTerminal)?;
    call.finish(i32::try_from(count).unwrap_or(i32::MAX).to_le_bytes())
}
