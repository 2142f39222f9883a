//! The things that a thread can be blocked on.

use crate::ids::{Address, ThreadId};

/// What a thread is blocked on. Any wait may also have a deadline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Wait {
    /// The futex at this address. A waker's bit mask must overlap the second field.
    Futex(Address, u32),
    /// The end of this thread.
    Join(ThreadId),
    /// The release of a lock that the host keeps.
    Lock(LockId),
    /// A change in the world that may let the system call of this name go on.
    World { call: &'static str },
    /// The end of a signal handler in this process, as `pause` waits for.
    Signal,
    /// Only the deadline, as in a sleep.
    Time,
}

/// Names a lock that the host keeps so that only one thread at a time runs a closure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum LockId {
    /// The lock of a mole in the guest, by the mole's index.
    Mole(usize),
    /// One of the SDK's own locks, by the key that the SDK gives.
    Sdk(u32),
    /// The lock of a mole in the host, by the address of its closure.
    HostMole(usize),
}

impl Wait {
    /// The key of the queue that a thread with this wait joins. `None` if no thread wakes it directly.
    pub(super) fn queue(self) -> Option<Wait> {
        match self {
            Wait::Futex(word, _) => Some(Wait::Futex(word, 0)),
            Wait::Join(_) | Wait::Lock(_) | Wait::Signal => Some(self),
            Wait::World { .. } | Wait::Time => None,
        }
    }

    /// Whether `wake` ends this wait, given that the two have the same queue.
    pub(super) fn is_ended_by(self, wake: Wait) -> bool {
        match (self, wake) {
            (Wait::Futex(_, wanted), Wait::Futex(_, given)) => wanted & given != 0,
            _ => true,
        }
    }
}
