//! Handlers for what a process can ask about itself and its machine: arguments, user, limits and
//! entropy.

use molerun_world::{Errno, Fd, HOST_NAME, SystemError};

use super::call::{Answer, Call, USER_ID, missing};
use super::constants::*;
use super::layouts::{rlimit, utsname};
use super::param::Param::{self, Out};
use super::param::{MAX_TRANSFER, MAX_VECTORS, Shape};

const PROCESSORS: u64 = 4;
pub const PAGE: u64 = 4096;
const TICKS_IN_A_SECOND: u64 = 100;
/// The size of the main thread's stack, which is set when the module is linked.
const MAIN_STACK: u64 = 8 << 20;
/// The most bytes that one call of `getentropy` may ask for.
const MAX_ENTROPY: u64 = 256;
pub const LIMITS: Shape = Shape::of(rlimit::SIZE, &[rlimit::rlim_cur, rlimit::rlim_max]);
pub const UTSNAME: Param = Out(&Shape::of(utsname::SIZE, &[]));

pub fn args(call: &mut Call<'_>) -> Answer {
    let strings = match &call.system.process.command_line {
        Some(line) => terminated(&line.args),
        None => terminated(&call.settings.args),
    };
    Ok(reply_what_fits(call, strings))
}

pub fn environ(call: &mut Call<'_>) -> Answer {
    let strings = match &call.system.process.command_line {
        Some(line) => terminated(&line.variables),
        None => terminated(call.settings.env.iter().map(|(key, value)| format!("{key}={value}"))),
    };
    Ok(reply_what_fits(call, strings))
}

fn terminated(strings: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
    strings.into_iter().flat_map(|text| [text.as_ref(), b"\0"].concat()).collect()
}

/// Gives the guest as many of `bytes` as the system call's output buffer holds, and returns their
/// full length.
fn reply_what_fits(call: &mut Call<'_>, bytes: Vec<u8>) -> u64 {
    call.reply(&bytes[..bytes.len().min(call.numbers[0] as usize)]);
    bytes.len() as u64
}

pub fn user(_: &mut Call<'_>) -> Answer {
    Ok(USER_ID.into())
}

pub fn groups(call: &mut Call<'_>) -> Answer {
    call.reply(&USER_ID.to_le_bytes()[..if call.int(0) == 0 { 0 } else { 4 }]);
    Ok(1)
}

pub fn stay_the_user(call: &mut Call<'_>) -> Answer {
    if call.int(0) == USER_ID { Ok(0) } else { only_for_root(call) }
}

pub fn only_for_root(_: &mut Call<'_>) -> Answer {
    Err(Errno::NotPermitted.into())
}

pub fn machine(call: &mut Call<'_>) -> Answer {
    let record = (call.record(utsname::SIZE))
        .with_bytes(utsname::sysname, b"Linux")
        .with_bytes(utsname::nodename, HOST_NAME.as_bytes())
        .with_bytes(utsname::release, b"6.1.0")
        .with_bytes(utsname::version, b"#1 molerun")
        .with_bytes(utsname::machine, b"wasm32");
    call.finish(record)
}

pub fn host_name(call: &mut Call<'_>) -> Answer {
    match HOST_NAME.len() < call.numbers[0] as usize {
        true => call.finish(format!("{HOST_NAME}\0")),
        false => Err(Errno::NameTooLong.into()),
    }
}

pub fn configuration(call: &mut Call<'_>) -> Answer {
    Ok(match call.int(0) {
        _SC_PAGESIZE => PAGE,
        _SC_NPROCESSORS_CONF | _SC_NPROCESSORS_ONLN => PROCESSORS,
        _SC_PHYS_PAGES => call.settings.max_memory.min(1 << 32) / PAGE,
        _SC_CLK_TCK => TICKS_IN_A_SECOND,
        _SC_OPEN_MAX => Fd::LIMIT.0.into(),
        _SC_IOV_MAX => MAX_VECTORS,
        _SC_ARG_MAX => 131_072,
        _SC_GETPW_R_SIZE_MAX | _SC_GETGR_R_SIZE_MAX => 1024,
        _SC_HOST_NAME_MAX => 64,
        _SC_LOGIN_NAME_MAX => 256,
        _SC_NGROUPS_MAX => 32,
        _SC_SYMLOOP_MAX => 40,
        _SC_THREAD_STACK_MIN => PTHREAD_STACK_MIN.into(),
        name => return Err(missing(format_args!("`sysconf` with the name {name}")).into()),
    })
}

pub fn auxiliary_value(call: &mut Call<'_>) -> Answer {
    match call.int(0) {
        AT_PAGESZ => Ok(PAGE),
        AT_CLKTCK => Ok(TICKS_IN_A_SECOND),
        AT_UID | AT_EUID | AT_GID | AT_EGID => user(call),
        AT_SECURE | AT_HWCAP | AT_HWCAP2 => Ok(0),
        _ => Err(Errno::NotFound.into()),
    }
}

/// Handles `sched_getaffinity`. Every thread may use every processor, so the thread that is asked
/// about does not matter.
pub fn affinity(call: &mut Call<'_>) -> Answer {
    let mut set = vec![0; call.numbers[1].min(MAX_TRANSFER) as usize];
    *set.first_mut().ok_or(Errno::Invalid)? = (1 << PROCESSORS) - 1;
    call.finish(set)
}

/// Returns the limit on a resource of `getrlimit`. The soft and the hard limit are the same.
fn limit(resource: u32) -> Result<u64, Errno> {
    match resource {
        RLIMIT_NOFILE => Ok(Fd::LIMIT.0.into()),
        RLIMIT_STACK => Ok(MAIN_STACK),
        RLIMIT_CORE => Ok(0),
        ..=RLIMIT_RTTIME => Ok(u64::MAX),
        _ => Err(Errno::Invalid),
    }
}

pub fn get_limits(call: &mut Call<'_>) -> Answer {
    let limit = limit(call.int(0))?;
    call.finish(
        call.record(rlimit::SIZE).with(rlimit::rlim_cur, limit).with(rlimit::rlim_max, limit),
    )
}

pub fn set_limits(call: &mut Call<'_>) -> Answer {
    let (limit, soft, hard) = (limit(call.int(0))?, call.numbers[1], call.numbers[2]);
    match () {
        () if soft > hard => Err(Errno::Invalid.into()),
        () if hard > limit => only_for_root(call),
        () if soft == limit => Ok(0),
        () => Err(missing("`setrlimit` to lower a limit").into()),
    }
}

pub fn random(call: &mut Call<'_>) -> Answer {
    call.flags(1, GRND_NONBLOCK | GRND_RANDOM | GRND_INSECURE)?;
    random_bytes(call)
}

pub fn entropy(call: &mut Call<'_>) -> Answer {
    if call.numbers[0] > MAX_ENTROPY {
        Err(Errno::Io.into())
    } else {
        random_bytes(call).map(|_| 0)
    }
}

fn random_bytes(call: &mut Call<'_>) -> Answer {
    let count = call.numbers[0].min(MAX_TRANSFER) as usize;
    call.output.try_reserve(count).map_err(SystemError::from)?;
    call.output.resize(count, 0);
    call.system.world.entropy.fill(call.output)?;
    Ok(call.reply([]))
}
