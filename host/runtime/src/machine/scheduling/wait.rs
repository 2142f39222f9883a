//! The things that a thread can be blocked on.

use crate::ids::{Address, ThreadId};

/// What a guest thread is blocked on. The thread may also have a deadline, which is stored
/// separately.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Wait {
    /// The thread waits on the futex at this address. A waker's bit mask must overlap the second
    /// field.
    Futex(Address, u32),
    /// The blocked thread waits for the thread with this id to end.
    Join(ThreadId),
    /// The thread waits for the release of a lock that the host keeps, such as the one around a
    /// mole's closure.
    Lock(LockId),
    /// The thread is blocked in the system call named `call`, until a change in the simulated system
    /// may let that call go on.
    World { call: &'static str },
    /// The thread waits for a signal handler in its process to finish, as `pause` does.
    Signal,
    /// The thread waits only for its deadline, as in a sleep.
    Time,
}

/// Names a lock that the host keeps so that only one thread at a time runs a closure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum LockId {
    /// The lock around the closure of a mole that the guest has attached, identified by the mole's
    /// index.
    Mole(usize),
    /// One of the `moles` SDK's own locks, identified by a number that the SDK gives.
    Sdk(u32),
    /// The lock around a mole that the host has attached, identified by a host address that is unique
    /// to that mole.
    HostMole(usize),
}

impl Wait {
    /// The key of the queue that a thread joins when it blocks for this reason. `None` if no other
    /// thread wakes it directly, as in a sleep or a system call.
    pub(super) fn queue(self) -> Option<Wait> {
        match self {
            Wait::Futex(word, _) => Some(Wait::Futex(word, 0)),
            Wait::Join(_) | Wait::Lock(_) | Wait::Signal => Some(self),
            Wait::World { .. } | Wait::Time => None,
        }
    }

    /// Whether the wake-up `wake` releases a thread that is blocked for this reason, given that both
    /// are for the same queue. For a futex, their bit masks must overlap.
    pub(super) fn is_ended_by(self, wake: Wait) -> bool {
        match (self, wake) {
            (Wait::Futex(_, wanted), Wait::Futex(_, given)) => wanted & given != 0,
            _ => true,
        }
    }
}
