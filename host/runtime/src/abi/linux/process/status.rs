//! How the functions for threads, signals and programs fail, and the error numbers that they share.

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

/// Why a function for threads, signals or programs has not succeeded.
pub(crate) enum Stop {
    /// The C library function fails, and reports this error number to the guest.
    Errno(u16),
    /// The guest's call of a C library function does not return, and this error ends the process or
    /// the test.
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

/// The error that fails a test for calling `what`, a function or a use of a function that molerun
/// does not model.
pub(super) fn unsupported(what: &str) -> Stop {
    Error::trap(format!(
        "it called {what}, which molerun's Linux platform lacks: mole the code that calls it"
    ))
    .into()
}
