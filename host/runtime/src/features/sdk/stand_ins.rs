//! Closures that stand in for programs, and what they see and do as those processes.

use molerun_world::{Errno, Fd, ProcessId, System, SystemError, SystemResult};

use super::choices::name_at;
use crate::abi::limit_error;
use crate::error::Error;
use crate::ids::Address;
use crate::machine::Guest;
use crate::scheduler::{self, StandIn, Wait};

const SIGPIPE: u32 = 13;
/// The most bytes that one read or write transfers for a closure that runs in place of an external
/// program. It bounds the host's buffer.
const MAX_TRANSFER: u32 = 1 << 20;

pub fn stand_in(
    guest: &mut Guest<'_>,
    name: Address,
    length: u32,
    start: u32,
    closure: u32,
) -> Result<(), Error> {
    let name = name_at(guest, name, length)?;
    let refuse = |cause| Err(Error::trap(format!("cannot stand in for `{name}`: {cause}")));
    if !guest.is_linux() {
        return refuse("WASI has no processes. Run the test with `--platform linux`");
    } else if name.is_empty() || name.ends_with('/') || name.contains('\0') {
        return refuse("no program has such a name");
    } else if name.contains(' ') && !name.contains('/') {
        return refuse("name the program alone, and look at its arguments in the closure");
    }
    guest.limiter().count_record(name.len())?;
    let owner = guest.process_id();
    guest.processes_mut().add_stand_in(StandIn {
        name: name.into(),
        owner,
        start: [start, closure],
    });
    Ok(())
}

pub fn stood_in(guest: &mut Guest<'_>) -> Result<u32, Error> {
    Ok(guest.thread_id().as_process().0)
}

pub fn describe_run(
    guest: &mut Guest<'_>,
    process: u32,
    part: u32,
    buffer: Address,
    capacity: u32,
) -> Result<u32, Error> {
    let describe = |system: &mut System<'_>| {
        let line = system.process.command_line.clone().unwrap_or_default();
        let strings = match part {
            moles_abi::run::ARGS => &line.args,
            moles_abi::run::VARIABLES => &line.variables,
            _ => &system.current_dir().into_iter().collect(),
        };
        strings.iter().flat_map(|text| text.iter().copied().chain([0])).collect::<Vec<u8>>()
    };
    scheduler::stop_if_cancelled(guest)?;
    let bytes =
        guest.stand_in_system(ProcessId(process)).as_mut().map(describe).unwrap_or_default();
    guest.write(buffer, &bytes[..bytes.len().min(capacity as usize)])?;
    Ok(bytes.len() as u32)
}

pub fn read_run(
    guest: &mut Guest<'_>,
    process: u32,
    descriptor: u32,
    buffer: Address,
    capacity: u32,
) -> Result<u32, Error> {
    let mut bytes = Vec::new();
    let count = transfer(guest, ProcessId(process), "read", |system| {
        system.read(Fd(descriptor), None, capacity.min(MAX_TRANSFER).into(), &mut bytes)?;
        Ok(bytes.len())
    })?;
    guest.write(buffer, &bytes).map(|()| count)
}

pub fn write_run(
    guest: &mut Guest<'_>,
    process: u32,
    descriptor: u32,
    bytes: Address,
    length: u32,
) -> Result<u32, Error> {
    let (id, bytes) = (ProcessId(process), guest.read(bytes, length.min(MAX_TRANSFER))?.to_vec());
    let count = transfer(guest, id, "write", |system| system.write(Fd(descriptor), None, &bytes))?;
    if count == negated(Errno::BrokenPipe) && guest.stand_in_system(id).is_some() {
        scheduler::send_signal(guest, id, SIGPIPE);
        scheduler::stop_if_cancelled(guest)?;
    }
    Ok(count)
}

fn negated(errno: Errno) -> u32 {
    (errno as u32).wrapping_neg()
}

/// For a closure that runs in place of an external program, retries a read or a write of its
/// simulated process until that no longer has to wait. Returns the number of bytes, or a negated
/// error code.
fn transfer(
    guest: &mut Guest<'_>,
    id: ProcessId,
    call: &'static str,
    mut attempt: impl FnMut(&mut System<'_>) -> SystemResult<usize>,
) -> Result<u32, Error> {
    loop {
        scheduler::stop_if_cancelled(guest)?;
        match guest.stand_in_system(id).as_mut().map(&mut attempt) {
            Some(Ok(count)) => return Ok(count as u32),
            Some(Err(SystemError::WouldBlock)) => {}
            Some(Err(SystemError::Errno(errno))) => return Ok(negated(errno)),
            Some(Err(SystemError::Limit(limit))) => return Err(limit_error(limit)),
            None => return Ok(negated(Errno::BrokenPipe)),
        }
        scheduler::block(guest, Wait::World { call }, None)?;
    }
}
