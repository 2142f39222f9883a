//! Handlers for waiting for children, and for process groups and sessions.

use molerun_world::{Ending, Errno, ProcessId, ProcessSet, Relations, SystemError};

use super::call::{Answer, Call, USER_ID, missing};
use super::constants::*;
use super::layout::Bytes;
use super::param::Param::{self, *};
use super::param::{INT, Shape};

pub const STATUS: Param = MaybeOut(&INT);
/// The parameter of `waitid` that receives a `siginfo_t`, of which only the part about a child is
/// written.
pub const INFO: Param = MaybeOut(&Shape::of(Bytes(&[24]), &[]));
/// Describes the `rusage` parameter of `wait4`, of which the host learns only whether the pointer is
/// null.
pub const USAGE: Param = Maybe(&Shape::of(Bytes(&[1]), &[]));
/// The options that the `wait` functions accept. No process is ever stopped or continued, so the
/// options about that do nothing.
const OPTIONS: u32 = WNOHANG | WUNTRACED | WCONTINUED | __WALL;

/// Returns the process that the first argument of a system call such as `getpgid` names. 0 stands for
/// the caller.
fn subject(call: &Call<'_>) -> ProcessId {
    if call.int(0) == 0 { call.system.process.id() } else { ProcessId(call.int(0)) }
}

pub fn relations(call: &Call<'_>) -> Result<Relations, Errno> {
    call.system.relations(subject(call))
}

pub fn set_group(call: &mut Call<'_>) -> Answer {
    let id = subject(call);
    call.system.set_group(id, if call.int(1) == 0 { id } else { ProcessId(call.int(1)) })?;
    Ok(0)
}

pub fn new_session(call: &mut Call<'_>) -> Answer {
    call.system.new_session()?;
    Ok(call.system.process.id().0.into())
}

/// Waits for a child process to end. Returns None if none has ended and the caller has passed
/// `WNOHANG`.
fn wait(
    call: &mut Call<'_>,
    processes: ProcessSet,
    options: u32,
) -> Answer<Option<(ProcessId, Ending)>> {
    match call.system.wait_for(processes, options & WNOWAIT != 0) {
        Err(SystemError::WouldBlock) if options & WNOHANG != 0 => Ok(None),
        ended => Ok(Some(ended?)),
    }
}

pub fn wait_for_status(call: &mut Call<'_>) -> Answer {
    let (processes, options) =
        (call.system.process_set(call.int(0) as i32)?, call.flags(1, OPTIONS)?);
    let Some((id, ending)) = wait(call, processes, options)? else { return call.finish([]) };
    call.reply(match ending {
        Ending::Exited(code) => [0, code, 0, 0],
        Ending::Killed(signal) => [signal, 0, 0, 0],
    });
    Ok(id.0.into())
}

pub fn wait_with_usage(call: &mut Call<'_>) -> Answer {
    match call.int(2) {
        0 => wait_for_status(call),
        _ => Err(missing("`wait4` for the resources that a child has used").into()),
    }
}

pub fn wait_for_info(call: &mut Call<'_>) -> Answer {
    let options = call.flags(2, OPTIONS | WEXITED | WNOWAIT)?;
    let processes = match (call.int(0), call.int(1)) {
        _ if options & WEXITED == 0 => return Err(Errno::Invalid.into()),
        (P_ALL, _) => ProcessSet::Any,
        (P_PID, id) => ProcessSet::One(ProcessId(id)),
        (P_PGID, 0) => call.system.process_set(0)?,
        (P_PGID, group) => ProcessSet::Group(ProcessId(group)),
        _ => return Err(Errno::Invalid.into()),
    };
    let words = wait(call, processes, options)?.map_or([0; 6], |(id, ending)| {
        let (code, status) = ending.code_and_status();
        [SIGCHLD, 0, code, id.0, USER_ID, status]
    });
    call.finish(words.map(u32::to_le_bytes).as_flattened())
}
