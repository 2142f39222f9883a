//! The panics of moles, stubs and fakes that a thread or a task might swallow.

use crate::error::Error;
use crate::ids::ThreadId;

/// How many caught panics are remembered, and how many bytes their messages may have together. A
/// payload that the test takes apart is never seen dropped, so the oldest must be forgotten.
const MAX_CAUGHT: usize = 64;
const MAX_CAUGHT_BYTES: usize = 16 << 20;

/// The panics that came from the test's closures and fakes, until something is known to have seen them.
#[derive(Default)]
pub(crate) struct WatchedPanics {
    /// The panic that has ended each of these threads.
    of_threads: Vec<(ThreadId, Error)>,
    /// The panics that some `catch_unwind` has caught and whose payloads are alive, oldest first.
    caught: Vec<Error>,
    /// The first panic of a task whose result was thrown away.
    lost_in_task: Option<Error>,
    has_ever_caught: bool,
}

impl WatchedPanics {
    /// Notes a panic that ends `thread`.
    pub fn add_of_thread(&mut self, thread: ThreadId, panic: Error) {
        self.of_threads.push((thread, panic));
    }

    /// The panics that have ended threads, oldest first.
    pub fn of_threads(&self) -> &[(ThreadId, Error)] {
        &self.of_threads
    }

    /// Forgets the panics that have ended threads, because another panic now represents them.
    pub fn forget_threads(&mut self) {
        self.of_threads.clear();
    }

    /// Notes a panic that a `catch_unwind` is about to catch. Returns true for the process's first.
    pub fn add_caught(&mut self, panic: Error) -> bool {
        let bytes = |caught: &[Error]| caught.iter().map(|it| it.message().len()).sum::<usize>();
        while self.caught.len() > MAX_CAUGHT || bytes(&self.caught) > MAX_CAUGHT_BYTES {
            self.caught.remove(0);
        }
        self.caught.push(panic);
        !std::mem::replace(&mut self.has_ever_caught, true)
    }

    /// Whether a caught panic with this message still has its payload.
    pub fn is_caught(&self, message: &str) -> bool {
        self.caught.iter().any(|panic| panic.message() == message)
    }

    /// Removes the newest caught panic with this message, because its payload is being dropped.
    pub fn take_caught(&mut self, message: &str) -> Option<Error> {
        let index = self.caught.iter().rposition(|panic| panic.message() == message)?;
        Some(self.caught.remove(index))
    }

    /// Notes the panic of a task whose result was thrown away, unless there is an earlier one.
    pub fn note_lost_in_task(&mut self, panic: Error) {
        self.lost_in_task.get_or_insert(panic);
    }

    /// The first panic of a task whose result was thrown away.
    pub fn lost_in_task(&self) -> Option<&Error> {
        self.lost_in_task.as_ref()
    }
}
