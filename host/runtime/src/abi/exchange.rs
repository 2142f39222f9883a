//! The request and the reply of a system call, in a form that holds no guest address.

use molerun_support::show_size;
use molerun_world::{Errno, Fd, Limit, Reservation, SystemError, World};

use crate::error::Error;

/// A blocked system call may hold this many bytes of data without counting them against the test's
/// limit on memory, which keeps the common call cheap.
const SMALL_BUFFER: usize = 16 << 10;

/// The request and the reply of one system call, as plain data with no guest address in it, so that
/// it can be recorded and replayed. `numbers` and `inputs` are the request, and the other fields are
/// the reply.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Exchange {
    /// A system call's numeric arguments, including the fields of structs that its pointers lead to.
    pub numbers: Vec<u64>,
    /// A system call's arguments that are bytes, such as file paths or the data to write. Unused ones
    /// are empty.
    pub inputs: [Vec<u8>; 2],
    /// A system call's error code, in WASI's or in Linux's numbering. It is 0 for success.
    pub errno: u16,
    /// The numbers that a system call gives back to the guest.
    pub results: Vec<u64>,
    /// The bytes that a system call writes to guest memory, such as the data of a read.
    pub output: Vec<u8>,
}

impl Exchange {
    /// Empties a system call's request and reply, and keeps their buffers for the next system call.
    pub fn clear(&mut self) {
        self.numbers.clear();
        self.inputs.iter_mut().for_each(Vec::clear);
        self.fail(0);
    }

    /// Makes a system call's reply the error code `errno`, with no results and no output.
    pub fn fail(&mut self, errno: u16) {
        self.errno = errno;
        self.results.clear();
        self.output.clear();
    }

    /// Counts a system call's data against the test's limit on memory while other threads run, until
    /// the returned value is dropped. Otherwise each of 1,024 threads could make the host hold the
    /// data of a long write.
    pub fn reserve_data(&self, world: &World) -> Result<Option<Reservation>, Error> {
        let length = self.inputs.iter().chain([&self.output]).map(Vec::len).sum();
        let reservation = (length > SMALL_BUFFER).then(|| world.reserve_memory(length));
        reservation.transpose().map_err(limit_error)
    }

    /// Before a system call blocks, frees the spare capacity that an earlier, larger call has left in
    /// the reused request and reply buffers.
    pub fn free_spare_capacity(&mut self) {
        for buffer in self.inputs.iter_mut().chain([&mut self.output]) {
            buffer.shrink_to(SMALL_BUFFER.max(2 * buffer.len()));
        }
    }

    /// Returns a system call's numeric argument at `index`, as a file descriptor.
    pub fn fd(&self, index: usize) -> Fd {
        Fd(self.numbers[index] as u32)
    }
}

/// The guest addresses that a reading or writing system call has used, so that the explorer can track
/// the data that depends on its inputs through the call.
#[derive(Debug, Default)]
pub(crate) struct Transfer {
    /// The guest address and the length of each buffer that a reading system call has filled, in
    /// order.
    pub stored: Vec<(u32, u32)>,
    /// For a vectored write system call, the guest address that holds the length of its first buffer.
    pub length: Option<u32>,
    /// The guest address at which a read or write system call has stored how many bytes it
    /// transferred. None if it returned that count.
    pub count: Option<u32>,
}

/// Why a system call gave no result.
#[derive(Debug)]
pub(crate) enum Failure {
    /// The system call fails with this error code, and the guest goes on.
    Errno(Errno),
    /// The guest stops with this error, as it does when it exits or exceeds a limit.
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
            SystemError::Limit(limit) => Failure::Halt(limit_error(limit)),
        }
    }
}

/// Returns the error that fails a test which has exceeded its limit on output, on file data or on
/// host memory.
pub(crate) fn limit_error(limit: Limit) -> Error {
    Error::limit(match limit {
        Limit::Output(limit) => format!("printed more than {} (--max-output)", show_size(limit)),
        Limit::Files(limit) => format!("its files grew past {} (--max-files)", show_size(limit)),
        Limit::Memory(limit) => format!(
            "its host folders, its fake streams and the data of its waiting calls took more than {} (--max-memory)",
            show_size(limit)
        ),
        Limit::HostMemory => "the system has no memory for this call (see `ulimit -v`)".to_owned(),
    })
}
