//! The panics of moles, stubs and fakes that a thread or a task might swallow.

use crate::error::Error;
use crate::ids::ThreadId;

/// How many caught panics of moles and stubs the host remembers, to notice if a task swallows one.
/// `MAX_CAUGHT_BYTES` bounds the total size of their messages. A payload that the test takes apart is
/// never seen dropped, so the oldest must be forgotten.
const MAX_CAUGHT: usize = 64;
const MAX_CAUGHT_BYTES: usize = 16 << 20;

/// The panics that came from the test's moles, stubs and fake values, kept until some code is known
/// to have seen them. The test fails if a thread or a task swallows one.
#[derive(Default)]
pub(crate) struct WatchedPanics {
    /// Each guest thread that a panic of a mole, a stub or a fake value has ended, with that panic.
    of_threads: Vec<(ThreadId, Error)>,
    /// The panics of moles, stubs and fake values that some `catch_unwind` has caught and whose
    /// payloads are still alive, oldest first.
    caught: Vec<Error>,
    /// The first panic of a mole, a stub or a fake value that ended an async task whose result was
    /// thrown away.
    lost_in_task: Option<Error>,
    has_ever_caught: bool,
}

impl WatchedPanics {
    /// Notes that a panic of a mole, a stub or a fake value ends `thread`, so that the test can fail
    /// if nothing sees it.
    pub fn add_of_thread(&mut self, thread: ThreadId, panic: Error) {
        self.of_threads.push((thread, panic));
    }

    /// The panics of moles, stubs and fake values that have ended guest threads, oldest first.
    pub fn of_threads(&self) -> &[(ThreadId, Error)] {
        &self.of_threads
    }

    /// Forgets the panics of moles, stubs and fake values that have ended threads, because another
    /// panic, that of a `thread::scope`, now represents them.
    pub fn forget_threads(&mut self) {
        self.of_threads.clear();
    }

    /// Notes a panic of a mole, a stub or a fake value that a `catch_unwind` is about to catch.
    /// Returns true if it is the first in this guest process.
    pub fn add_caught(&mut self, panic: Error) -> bool {
        let bytes = |caught: &[Error]| caught.iter().map(|it| it.message().len()).sum::<usize>();
        while self.caught.len() > MAX_CAUGHT || bytes(&self.caught) > MAX_CAUGHT_BYTES {
            self.caught.remove(0);
        }
        self.caught.push(panic);
        !std::mem::replace(&mut self.has_ever_caught, true)
    }

    /// Whether a panic of a mole, a stub or a fake value with this `message` has been caught, and its
    /// payload not yet dropped.
    pub fn is_caught(&self, message: &str) -> bool {
        self.caught.iter().any(|panic| panic.message() == message)
    }

    /// Removes and returns the newest caught panic with this `message` from those being watched for
    /// swallowing, because its payload is being dropped.
    pub fn take_caught(&mut self, message: &str) -> Option<Error> {
        let index = self.caught.iter().rposition(|panic| panic.message() == message)?;
        Some(self.caught.remove(index))
    }

    /// Notes that a panic of a mole, a stub or a fake value ended an async task whose result was
    /// thrown away. Only the first such panic is kept.
    pub fn note_lost_in_task(&mut self, panic: Error) {
        self.lost_in_task.get_or_insert(panic);
    }

    /// The first panic of a mole, a stub or a fake value that ended an async task whose result was
    /// thrown away.
    pub fn lost_in_task(&self) -> Option<&Error> {
        self.lost_in_task.as_ref()
    }
}
