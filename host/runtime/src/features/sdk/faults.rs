//! Passes the faults that a test asks for to its world, and chooses those that it leaves open.

use std::sync::{Arc, Mutex};

use molerun_support::lock;
use molerun_values::Step;
use molerun_world::{Errno, Fault, Operation, Target};
use moles_abi::fault;

use super::choices::name_at;
use crate::error::{Error, ErrorKind};
use crate::ids::Address;
use crate::machine::{Component, Guest, Restart, Scope};
use crate::scheduler::{TraceRole, trace_role};

/// State that exists only in a guest process that has asked for injected I/O faults. If the choice of
/// a fault fails, as when a saved case is stale, it holds the first such error, since a system call
/// cannot report that itself.
#[derive(Clone, Default)]
struct FaultRequests(Arc<Mutex<Option<Error>>>);

impl Component for FaultRequests {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

#[expect(clippy::too_many_arguments, reason = "they are those of the import")]
pub fn script_fault(
    guest: &mut Guest<'_>,
    kind: u32,
    name: Address,
    length: u32,
    call: u32,
    nth: u32,
    how: u32,
    amount: u64,
) -> Result<(), Error> {
    let target = target(guest, kind, name, length)?;
    let operation = match call {
        fault::OPEN => Operation::Open,
        fault::READ => Operation::Read,
        fault::WRITE => Operation::Write,
        fault::SYNC => Operation::Sync,
        fault::RENAME => Operation::Rename,
        fault::CONNECT => Operation::Connect,
        _ => return Err(refusal(format!("there is no call {call}"))),
    };
    let injection = match how {
        fault::IO => Fault::Error(Errno::Io),
        fault::NO_SPACE => Fault::Error(Errno::NoSpace),
        fault::DENIED => Fault::Error(Errno::Access),
        fault::TOO_MANY_OPEN => Fault::Error(Errno::TooManyOpen),
        fault::REFUSED => Fault::Error(Errno::ConnectionRefused),
        fault::RESET => Fault::Error(Errno::ConnectionReset),
        fault::SHORT => Fault::Short(amount.try_into().unwrap_or(usize::MAX)),
        fault::SLOW => Fault::Slow(amount),
        _ => return Err(refusal(format!("there is no fault {how}"))),
    };
    guest.world().script_fault(target, operation, nth, injection).map_err(refusal)
}

pub fn choose_faults(
    guest: &mut Guest<'_>,
    kind: u32,
    name: Address,
    length: u32,
    most: u32,
) -> Result<(), Error> {
    let target = target(guest, kind, name, length)?;
    let (inputs, FaultRequests(failure)) = (guest.inputs(), guest.state::<FaultRequests>().clone());
    let chooser = move |call: &str, outcomes: &[&str]| {
        inputs.variant(&[Step::Field(call.to_owned())], outcomes).unwrap_or_else(|error| {
            lock(&failure).get_or_insert(error.into());
            0
        })
    };
    guest.world().choose_faults(target, most, Box::new(chooser)).map_err(refusal)
}

pub fn set_latency(
    guest: &mut Guest<'_>,
    kind: u32,
    name: Address,
    length: u32,
    nanos: u64,
) -> Result<(), Error> {
    let target = target(guest, kind, name, length)?;
    guest.world().set_latency(target, nanos).map_err(refusal)
}

pub fn limit_disk(guest: &mut Guest<'_>, bytes: u64) -> Result<(), Error> {
    guest.world().limit_disk(bytes);
    Ok(())
}

pub fn stop_faults(guest: &mut Guest<'_>) -> Result<(), Error> {
    verify_scripted(guest).map(|()| guest.world().stop_faults())
}

/// Checks, after a test has ended, that each file or network fault which it asked to have injected
/// has happened.
pub(crate) fn verify_faults(guest: &mut Guest<'_>) -> Result<(), Error> {
    verify_scripted(guest)?;
    let is_known = can_verify(guest);
    // Some inputs may rightly make no call, so the explorer only drops those.
    guest.world().unused_fault_target().filter(|_| is_known).map_or(Ok(()), |target| {
        let cause = format!("no fault could be chosen for {target}: no call was made on those");
        Err(Error::new(ErrorKind::Assumption, cause))
    })
}

fn verify_scripted(guest: &mut Guest<'_>) -> Result<(), Error> {
    match guest.peek().and_then(|FaultRequests(failure)| lock(failure).take()) {
        Some(error) => Err(error),
        None if can_verify(guest) => guest.world().verify_faults().map_err(Error::trap),
        None => Ok(()),
    }
}

/// Whether this guest process has asked for injected I/O faults, and the simulated system can confirm
/// that they happened. It cannot while a recorded trace is replayed, since the trace answers every
/// system call.
fn can_verify(guest: &Guest<'_>) -> bool {
    guest.peek::<FaultRequests>().is_some() && trace_role(guest) != Some(TraceRole::Replays)
}

fn target(guest: &mut Guest<'_>, kind: u32, name: Address, length: u32) -> Result<Target, Error> {
    let name = name_at(guest, name, length)?;
    guest.state::<FaultRequests>();
    match kind {
        fault::FILES => Ok(Target::Files(name)),
        _ if !guest.is_linux() => {
            Err(refusal("WASI has no network. Run the test with `--platform linux`"))
        }
        fault::OUTGOING => Ok(Target::Outgoing(name)),
        fault::INCOMING => Ok(Target::Incoming(name)),
        _ => Err(refusal(format!("there is no target {kind}"))),
    }
}

fn refusal(cause: impl std::fmt::Display) -> Error {
    Error::trap(format!("cannot inject that fault: {cause}"))
}
