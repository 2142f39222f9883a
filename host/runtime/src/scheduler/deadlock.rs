//! Says where each thread is when none can go on.

use std::sync::Arc;

use molerun_world::ProcessId;

use super::children::Children;
use super::table::{Table, Wait};
use crate::error::{Error, ErrorKind};
use crate::frame::{Frame, Symbolize};
use crate::ids::ThreadId;
use crate::machine::{Component, Guest, Restart, Scope};
use crate::module::ModuleInfo;

/// How many threads besides the main one a report shows.
pub(super) const MAX_SHOWN: usize = 20;

/// While it is there, a thread that is resumed only notes its stack in it.
#[derive(Default)]
struct Inquiry(Option<Vec<Answer>>);

type Answer = (ThreadId, Arc<ModuleInfo>, Vec<u32>);

impl Component for Inquiry {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

pub(super) fn start_inquiry(guest: &mut Guest<'_>) {
    guest.state::<Inquiry>().0 = Some(Vec::new());
}

/// Notes the running thread's stack, if that is being asked for, and says whether it is.
pub(super) fn answer_inquiry(guest: &mut Guest<'_>) -> bool {
    let is_asked = guest.peek::<Inquiry>().is_some_and(|inquiry| inquiry.0.is_some());
    if is_asked {
        let answer = (guest.thread_id(), guest.module().clone(), guest.stack());
        guest.state::<Inquiry>().0.get_or_insert_default().push(answer);
    }
    is_asked
}

pub(super) fn conclude(guest: &mut Guest<'_>) -> Error {
    let stacks = guest.state::<Inquiry>().0.take().unwrap_or_default();
    let hidden = guest.state::<Table>().live.len().saturating_sub(stacks.len());
    let mut error =
        Error::new(ErrorKind::Deadlock, "deadlock: every thread waits, and nothing can wake one");
    for (id, module, stack) in stacks {
        let blocked = guest.state::<Table>().live.get(&id).and_then(|entry| entry.blocked);
        let what = describe_wait(guest, blocked.map_or(Wait::Time, |blocked| blocked.wait));
        let mut frames = module.frames(&stack);
        // How std waits is of no interest, but for the call that the user's code has made.
        let inside_std = frames.iter().position(|frame| !frame.is_library()).unwrap_or(0);
        frames.drain(..inside_std.saturating_sub(1));
        let backtrace = Frame::show(&frames);
        error.add_note(format!("{} waits {what}\n{backtrace}", describe(guest, id)).trim_end());
    }
    if hidden > 0 {
        error.add_note(format!("{hidden} more threads wait"));
    }
    // Each stack is in a note.
    error.locate(|| (guest.module().clone() as _, Vec::new()));
    error
}

/// What follows "it waits".
pub(super) fn describe_wait(guest: &Guest<'_>, wait: Wait) -> String {
    match wait {
        Wait::Futex(..) => "for a lock, a channel or a condition".to_owned(),
        Wait::Join(other) => format!("for {} to end", describe(guest, other)),
        Wait::Turn(_) => "for another thread to leave a mole, whose calls take turns".to_owned(),
        Wait::World { call, .. } => format!("in `{call}`"),
        Wait::Signal => "for a signal".to_owned(),
        Wait::Time => "for ever".to_owned(),
    }
}

/// A thread as messages name it.
pub(super) fn describe(guest: &Guest<'_>, id: ThreadId) -> String {
    let entry = guest.peek::<Table>().and_then(|table| table.live.get(&id));
    let process = entry.map_or(ProcessId::FIRST, |entry| entry.process);
    let program = |id| Some(&guest.peek::<Children>()?.running.get(&id)?.name);
    let thread = match entry.and_then(|entry| entry.name.as_ref()) {
        _ if id == ThreadId::main_of(process) => "the main thread".to_owned(),
        _ if let Some(name) = program(id.as_process()) => format!("the stand-in for `{name}`"),
        Some(name) => format!("thread {} ('{name}')", id.0),
        None => format!("thread {}", id.0),
    };
    match program(process) {
        Some(name) => format!("{thread} of `{name}` (process {})", process.0),
        None => thread,
    }
}
