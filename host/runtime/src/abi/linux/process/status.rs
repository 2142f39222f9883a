//! How these functions fail, and the numbers that they share.

use molerun_world::{Errno, SystemError};

use crate::abi::exchange::Failure;
use crate::error::Error;

pub(super) const NO_SUCH_PROCESS: Stop = Stop::Errno(3);
pub(super) const INTERRUPTED: Stop = Stop::Errno(4);
pub(super) const AGAIN: Stop = Stop::Errno(11);
pub(super) const NO_MEMORY: Stop = Stop::Errno(12);
pub(super) const INVALID: Stop = Stop::Errno(22);
pub(super) const OUT_OF_RANGE: Stop = Stop::Errno(34);
pub(super) const WOULD_DEADLOCK: Stop = Stop::Errno(35);
pub(super) const TIMED_OUT: Stop = Stop::Errno(110);

pub(crate) enum Stop {
    /// The guest is told.
    Errno(u16),
    /// The guest ends.
    Halt(Error),
}

pub(crate) type Status<T = u32> = Result<T, Stop>;

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Stop::Halt(error)
    }
}

impl From<Errno> for Stop {
    fn from(errno: Errno) -> Self {
        Stop::Errno(errno as u16)
    }
}

impl From<SystemError> for Stop {
    fn from(error: SystemError) -> Self {
        match Failure::from(error) {
            Failure::Errno(errno) => errno.into(),
            Failure::Halt(error) => error.into(),
        }
    }
}

/// Fails the test, for a use of a function that is not modelled.
pub(super) fn unsupported(what: &str) -> Stop {
    Error::trap(format!(
        "it called {what}, which molerun's Linux platform lacks: mole the code that calls it"
    ))
    .into()
}
