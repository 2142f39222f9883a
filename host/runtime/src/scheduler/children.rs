//! The processes of a test besides its first, and the way into their instances.

use std::collections::BTreeMap;

use molerun_world::{Process, ProcessId, System};

use super::table::{Entry, Table};
use crate::error::Error;
use crate::ids::ThreadId;
use crate::machine::{Component, Guest, Restart, Scope};

/// The instance of a program that a guest has started.
pub(crate) trait Child: Send {
    fn guest(&mut self) -> Guest<'_>;
}

/// A closure that runs in place of a program.
#[derive(Clone)]
pub(crate) struct StandIn {
    pub name: Vec<u8>,
    /// The process whose memory it is in.
    pub owner: ProcessId,
    /// A C function and its argument, as a thread starts with.
    pub start: [u32; 2],
}

/// A process that has its program.
pub(crate) struct Running {
    pub(super) id: ProcessId,
    pub(super) name: String,
    pub(super) body: Body,
}

pub(super) enum Body {
    /// Nothing while one of its threads runs.
    Instance(Option<Box<dyn Child>>),
    /// It runs on a thread of its owner's.
    Closure(StandIn, Process),
}

/// Acts on the signals that other processes have sent to the one that is running.
pub(crate) type Receiver = fn(&mut Guest<'_>) -> Result<(), Error>;

#[derive(Default)]
pub(super) struct Children {
    pub running: BTreeMap<ProcessId, Running>,
    /// What takes the place of the process that is just leaving its program.
    pub replacement: Option<Running>,
    /// Oldest first.
    pub stand_ins: Vec<StandIn>,
    pub receiver: Option<Receiver>,
    pub has_started_instance: bool,
}

impl Component for Children {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// Whether the test has started a process that has an instance, and so moles, of its own.
pub(crate) fn has_started_instance(guest: &Guest<'_>) -> bool {
    guest.peek::<Children>().is_some_and(|children| children.has_started_instance)
}

pub(crate) fn add_stand_in(guest: &mut Guest<'_>, stand_in: StandIn) {
    guest.state::<Children>().stand_ins.push(stand_in);
}

/// The newest one whose name matches.
pub(crate) fn find_stand_in(guest: &Guest<'_>, matches: impl Fn(&[u8]) -> bool) -> Option<StandIn> {
    guest.peek::<Children>()?.stand_ins.iter().rfind(|stand_in| matches(&stand_in.name)).cloned()
}

/// Acts as a process that a closure stands in for; nothing if it has ended.
pub(crate) fn as_stood_in<T>(
    guest: &mut Guest<'_>,
    id: ProcessId,
    body: impl FnOnce(&mut System<'_>) -> T,
) -> Option<T> {
    let mut running = guest.state::<Children>().running.remove(&id)?;
    let result = match &mut running.body {
        Body::Closure(_, process) => Some(body(&mut System { world: guest.world(), process })),
        Body::Instance(_) => None,
    };
    guest.state::<Children>().running.insert(id, running);
    result
}

/// Lets a process run from now on.
pub(super) fn admit(guest: &mut Guest<'_>, mut running: Running) -> Result<(), Error> {
    let (id, mut fits) = (running.id, Ok(()));
    let entry = match &mut running.body {
        Body::Closure(StandIn { owner, start, .. }, _) => {
            Entry { process: *owner, stands_in: true, start: Some(*start), ..Entry::default() }
        }
        Body::Instance(child) => {
            guest.state::<Children>().has_started_instance = true;
            if let Some(child) = child {
                fits = guest.limiter().add_process(child.guest().limiter());
            }
            // A signal may be waiting for it already.
            Entry { process: id, is_interrupted: true, ..Entry::default() }
        }
    };
    let entry = Entry { is_detached: true, ..entry };
    guest.state::<Table>().live.insert(ThreadId::main_of(id), entry);
    guest.state::<Children>().running.insert(id, running);
    fits
}

/// Runs `body` on the instance of a process. Only the first process can reach the others.
pub(super) fn within<T>(
    first: &mut Guest<'_>,
    id: ProcessId,
    body: impl FnOnce(&mut Guest<'_>) -> Result<T, Error>,
) -> Result<T, Error> {
    if id == ProcessId::FIRST {
        return body(first);
    }
    let taken = instance_of(first, id).and_then(Option::take);
    let mut child = taken.ok_or_else(|| Error::trap("a thread has outlived its process"))?;
    let result = first.lend_test(&mut child.guest(), body);
    if let Some(place) = instance_of(first, id) {
        *place = Some(child);
    }
    result
}

fn instance_of<'g>(
    guest: &'g mut Guest<'_>,
    id: ProcessId,
) -> Option<&'g mut Option<Box<dyn Child>>> {
    match &mut guest.state::<Children>().running.get_mut(&id)?.body {
        Body::Instance(child) => Some(child),
        Body::Closure(..) => None,
    }
}

/// Acts on the signals that have come while this thread was not running, and says whether any has.
pub(super) fn take_interruption(guest: &mut Guest<'_>) -> Result<bool, Error> {
    let id = guest.thread_id();
    let entry = guest.state::<Table>().live.get_mut(&id);
    let Some(entry) = entry.filter(|entry| entry.is_interrupted) else { return Ok(false) };
    entry.is_interrupted = false;
    // A stand-in is interrupted only by the end of the process that it plays.
    let is_own = !entry.stands_in;
    let receiver = guest.state::<Children>().receiver.filter(|_| is_own);
    receiver.map_or(Ok(()), |receive| receive(guest)).map(|()| true)
}

/// Whether a thread stands in for a process that has been killed.
pub(super) fn is_cancelled(guest: &mut Guest<'_>, id: ThreadId) -> bool {
    guest.state::<Table>().live.get(&id).is_some_and(|entry| entry.stands_in)
        && !guest.world().family.is_running(id.as_process())
}

/// Ends the thread of a stand-in whose process has been killed. This is for the places where it
/// sleeps or waits for the world, since there it holds no lock of std's or of the allocator's.
pub(crate) fn stop_if_cancelled(guest: &mut Guest<'_>) -> Result<(), Error> {
    match is_cancelled(guest, guest.thread_id()) {
        true => Err(Error::killed(9, "the process that it stands in for was killed")),
        false => Ok(()),
    }
}
