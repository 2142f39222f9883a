//! A system call without its addresses.

use molerun_world::{Errno, Fd, Limit, Reservation, SystemError, World};

use crate::error::Error;
use crate::support::show_size;

/// A waiting call may hold this many bytes without counting them, which keeps the common call cheap.
const SMALL_BUFFER: usize = 16 << 10;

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

    /// Counts the call's data against the limit on memory while other threads run, until the returned
    /// value is dropped. Otherwise each of 1,024 threads could make the host hold the data of a long write.
    pub fn reserve_data(&self, world: &World) -> Result<Option<Reservation>, Error> {
        let length = self.inputs.iter().chain([&self.output]).map(Vec::len).sum();
        let reservation = (length > SMALL_BUFFER).then(|| world.reserve_memory(length));
        reservation.transpose().map_err(halting)
    }

    /// Frees the capacity that an earlier, larger call has left in the buffers, before this call waits.
    pub fn free_spare_capacity(&mut self) {
        for buffer in self.inputs.iter_mut().chain([&mut self.output]) {
            buffer.shrink_to(SMALL_BUFFER.max(2 * buffer.len()));
        }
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
        Limit::Memory(limit) => format!(
            "the host folders that it read and the data of its waiting calls took more than {} (--max-memory)",
            show_size(limit)
        ),
        Limit::HostMemory => "the system has no memory for this call (see `ulimit -v`)".to_owned(),
    })
}
