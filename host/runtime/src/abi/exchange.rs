//! A system call without its addresses.

use molerun_world::{Errno, Fd, Limit, SystemError};

use crate::error::Error;
use crate::support::show_size;

/// A request, and then its reply.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Exchange {
    pub numbers: Vec<u64>,
    /// Paths, or data to write. Those that the function does not take are empty.
    pub inputs: [Vec<u8>; 2],
    /// In the interface's own numbering.
    pub errno: u16,
    pub results: Vec<u64>,
    pub output: Vec<u8>,
}

impl Exchange {
    /// Empties it, and keeps its buffers.
    pub fn clear(&mut self) {
        self.numbers.clear();
        self.inputs.iter_mut().for_each(Vec::clear);
        self.fail(0);
    }

    pub fn fail(&mut self, errno: u16) {
        self.errno = errno;
        self.results.clear();
        self.output.clear();
    }

    /// The descriptor that is the request's number at this index.
    pub fn fd(&self, index: usize) -> Fd {
        Fd(self.numbers[index] as u32)
    }
}

/// Where in memory a read or a write has its parts, for those who follow values through it.
#[derive(Debug, Default)]
pub(crate) struct Transfer {
    /// The address and the length of each piece of data that was stored, in order.
    pub stored: Vec<(u32, u32)>,
    /// The address of the length of the first piece of data to write.
    pub length: Option<u32>,
    /// The address at which the count of bytes was stored.
    pub count: Option<u32>,
}

/// Why a call has no result.
#[derive(Debug)]
pub(crate) enum Failure {
    /// The guest is told.
    Errno(Errno),
    /// The guest ends.
    Halt(Error),
}

impl From<Errno> for Failure {
    fn from(errno: Errno) -> Self {
        Failure::Errno(errno)
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Failure::Halt(error)
    }
}

impl From<SystemError> for Failure {
    fn from(error: SystemError) -> Self {
        match error {
            SystemError::Errno(errno) => Failure::Errno(errno),
            SystemError::WouldBlock => Failure::Errno(Errno::Again),
            SystemError::Limit(limit) => Failure::Halt(halting(limit)),
        }
    }
}

/// What ends a guest that has gone past a limit of its world.
pub(crate) fn halting(limit: Limit) -> Error {
    Error::limit(match limit {
        Limit::Output(limit) => format!("printed more than {} (--max-output)", show_size(limit)),
        Limit::Files(limit) => format!("its files grew past {} (--max-files)", show_size(limit)),
        Limit::HostMemory => "the system has no memory for this call (see `ulimit -v`)".to_owned(),
    })
}
