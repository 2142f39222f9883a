//! Describes threads and their waits, and makes the error for a deadlock.

use std::sync::Arc;

use molerun_world::ProcessId;

use crate::error::{Error, ErrorKind};
use crate::frame::{Frame, Symbolize};
use crate::ids::ThreadId;
use crate::machine::{Guest, Wait};
use crate::module::ModuleInfo;

/// How many threads besides the main thread the report of a deadlock shows.
pub(super) const MAX_SHOWN: usize = 20;

/// The error for a deadlock, with a note on each thread whose backtrace is given. Each backtrace
/// comes as a thread, the module of that thread, and the thread's frames as offsets in that module.
pub(super) fn error(
    guest: &Guest<'_>,
    backtraces: Vec<(ThreadId, Arc<ModuleInfo>, Vec<u32>)>,
) -> Error {
    let hidden = guest.scheduler().thread_count().saturating_sub(backtraces.len());
    let mut error =
        Error::new(ErrorKind::Deadlock, "deadlock: every thread waits, and nothing can wake one");
    for (id, module, stack) in backtraces {
        // Only a damaged trace can claim a deadlock while a thread is not blocked.
        let wait = guest.scheduler().thread(id).and_then(|thread| thread.wait());
        let what =
            wait.map_or_else(|| "to be chosen".to_owned(), |wait| describe_wait(guest, wait));
        let mut frames = module.frames(&stack);
        // Of the frames in std, only the function that the user's code has called is of interest.
        let inside_std = frames.iter().position(|frame| !frame.is_library()).unwrap_or(0);
        frames.drain(..inside_std.saturating_sub(1));
        let backtrace = Frame::show(&frames);
        error.add_note(format!("{} waits {what}\n{backtrace}", describe(guest, id)).trim_end());
    }
    if hidden > 0 {
        error.add_note(format!("{hidden} more threads wait"));
    }
    // The backtraces are in the notes, so the error gets none of its own.
    error.locate(|| (guest.module().clone() as _, Vec::new()));
    error
}

/// The words for `wait` that follow "the thread waits" in a message.
pub(super) fn describe_wait(guest: &Guest<'_>, wait: Wait) -> String {
    match wait {
        Wait::Futex(..) => "for a lock, a channel or a condition".to_owned(),
        Wait::Join(other) => format!("for {} to end", describe(guest, other)),
        Wait::Lock(_) => "for another thread to leave a mole, whose calls take turns".to_owned(),
        Wait::World { call, .. } => format!("in `{call}`"),
        Wait::Signal => "for a signal".to_owned(),
        Wait::Time => "for ever".to_owned(),
    }
}

/// The words by which messages name thread `id`, which may have ended.
pub(super) fn describe(guest: &Guest<'_>, id: ThreadId) -> String {
    let live = guest.scheduler().thread(id);
    let process = live.map_or(ProcessId::FIRST, |thread| thread.process());
    let program = |id| guest.processes().program_name(id);
    let thread = match live.and_then(|thread| thread.name()) {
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
