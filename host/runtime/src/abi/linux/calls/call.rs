//! [`Call`], through which a handler reads its arguments and builds its reply, and the ways in
//! which a handler can stop.

use std::fmt::Display;

use molerun_world::{At, Base, ClockId, Errno, Fd, Status, System, SystemError};

use super::constants::{AT_FDCWD, O_APPEND, O_CLOEXEC, O_NONBLOCK};
use super::layout::{Bytes, Record, SECOND, Width};
use crate::abi::exchange::Failure;
use crate::error::{Error, ErrorKind};
use crate::settings::Settings;

/// The user ID and the group ID of the user that every simulated process runs as.
pub const USER_ID: u32 = 1000;

/// The result of the host function that implements a Linux system call. The default `u64` is the
/// value that the C function returns.
pub type Answer<T = u64> = Result<T, Stop>;

/// Why the host's implementation of a Linux system call did not produce a result.
pub enum Stop {
    /// The system call fails with this error code.
    Errno(Errno),
    /// The system call must wait. It is tried again after a change in the simulated machine, or at
    /// the latest at this time on the monotonic clock.
    Blocked(Option<u64>),
    /// The system call does not return, and the guest stops with this error.
    Halt(Error),
}

/// Whether a system call waits to read from a descriptor or to write to it.
#[derive(Clone, Copy)]
pub enum Direction {
    In,
    Out,
}

/// One attempt to carry out a Linux system call, with its arguments and the reply that is being
/// built. A blocked call is attempted again, with the same arguments, each time that it wakes.
pub struct Call<'a> {
    pub system: System<'a>,
    pub settings: &'a Settings,
    /// The width of the caller's `time_t`, which decides the layout of structs that hold times.
    pub width: Width,
    /// A system call's numeric arguments, in the order of its parameters. File paths and data are
    /// kept separately, and take no index here.
    pub numbers: &'a [u64],
    /// A system call's arguments that are bytes (file paths, data or a socket address), in the order
    /// of its parameters.
    pub inputs: &'a [Vec<u8>; 2],
    /// The bytes that a system call will write to guest memory, as far as they are known. What one
    /// attempt has added before it blocked is still here in the next attempt.
    pub output: &'a mut Vec<u8>,
    /// How a system call's output bytes divide among its output pointers: the length of each part
    /// that is complete so far.
    pub lengths: &'a mut Vec<u64>,
    /// A number that a blocked system call carries from one attempt to the next, such as the bytes
    /// written so far. It starts at 0.
    pub progress: usize,
    /// When this system call was first attempted, on the monotonic clock.
    pub started: u64,
}

impl<'a> Call<'a> {
    pub fn int(&self, index: usize) -> u32 {
        self.numbers[index] as u32
    }

    pub fn long(&self, index: usize) -> i64 {
        self.numbers[index] as i64
    }

    /// Returns a system call's 64-bit numeric argument at `index`, or fails with `EINVAL` if it is
    /// negative.
    pub fn offset(&self, index: usize) -> Result<u64, Errno> {
        self.long(index).try_into().map_err(|_| Errno::Invalid)
    }

    pub fn fd(&self, index: usize) -> Fd {
        Fd(self.int(index))
    }

    /// Returns a system call's numeric argument at `index` as flags, or fails with `EINVAL` if a flag
    /// outside `known` is set.
    pub fn flags(&self, index: usize, known: u32) -> Result<u32, Errno> {
        Some(self.int(index)).filter(|flags| flags & !known == 0).ok_or(Errno::Invalid)
    }

    /// Returns a file path as an `*at` system call takes it: the byte argument at index `input`,
    /// relative to the descriptor in the numeric argument at index `folder`.
    pub fn at(&mut self, folder: usize, input: usize) -> Answer<At<'a>> {
        self.system.world.add_devices()?;
        let is_current = self.int(folder) == AT_FDCWD;
        let base = if is_current { Base::Current } else { Base::Directory(self.fd(folder)) };
        Ok(At(base, &self.inputs[input]))
    }

    /// Reads a `timespec` or a `timeval` from a system call's two numeric arguments at `index`, and
    /// returns it in nanoseconds. `unit` is the nanoseconds in one unit of the sub-second field.
    pub fn duration(&self, index: usize, unit: u64) -> Result<u64, Errno> {
        let (seconds, rest) = (self.offset(index)?, self.offset(index + 1)?.saturating_mul(unit));
        let time = seconds.saturating_mul(SECOND).saturating_add(rest);
        if rest < SECOND { Ok(time) } else { Err(Errno::Invalid) }
    }

    /// Returns a zeroed C struct of this size for a system call's reply, in the layout for the
    /// caller's `time_t`.
    pub fn record(&self, size: Bytes) -> Record {
        Record::new(size, self.width)
    }

    /// Appends `bytes` to a system call's output, and ends the part of that output which goes to the
    /// C function's next output pointer. Returns that part's length.
    pub fn reply(&mut self, bytes: impl AsRef<[u8]>) -> u64 {
        self.output.extend(bytes.as_ref());
        let length = self.output.len() as u64 - self.lengths.iter().sum::<u64>();
        self.lengths.push(length);
        length
    }

    /// Ends a system call successfully: `bytes` go to the C function's last output pointer, and its
    /// result is 0.
    pub fn finish(&mut self, bytes: impl AsRef<[u8]>) -> Answer {
        self.reply(bytes);
        Ok(0)
    }

    /// Returns the new descriptor `fd` as a system call's result, after setting its `FD_CLOEXEC` if
    /// `flags` has `O_CLOEXEC`.
    pub fn opened(&mut self, fd: Fd, flags: u32) -> Answer {
        *self.system.close_on_exec(fd)? = flags & O_CLOEXEC != 0;
        Ok(fd.0.into())
    }

    /// Replies with two new descriptors, as `pipe2` does, after setting their `FD_CLOEXEC` if
    /// `flags` has `O_CLOEXEC`.
    pub fn opened_pair(&mut self, pair: [Fd; 2], flags: u32) -> Answer {
        for fd in pair {
            self.opened(fd, flags)?;
        }
        self.finish(pair.map(|fd| fd.0.to_le_bytes()).as_flattened())
    }

    /// Makes the system call block, by returning `Stop::Blocked`, unless `timeout` nanoseconds have
    /// passed since its first attempt.
    pub fn wait(&self, timeout: Option<u64>) -> Answer<()> {
        let until = timeout.map(|timeout| self.started.saturating_add(timeout));
        let now = self.system.world.clock.peek(ClockId::Monotonic);
        if until.is_some_and(|until| until <= now) { Ok(()) } else { Err(Stop::Blocked(until)) }
    }

    /// Makes the system call block, by returning `Stop::Blocked`, unless `fd` is non-blocking or its
    /// socket's time-out has passed.
    pub fn wait_on(&mut self, fd: Fd, direction: Direction) -> Answer<()> {
        if self.system.status(fd)?.nonblocking {
            return Ok(());
        }
        let timeout = self.system.socket_options(fd).ok().and_then(|options| match direction {
            Direction::In => options.receive_timeout,
            Direction::Out => options.send_timeout,
        });
        self.wait(timeout)
    }

    /// Passes on the result of an operation on a descriptor. If the operation would block, the system
    /// call waits, or fails with `EAGAIN` when the descriptor is non-blocking or has timed out.
    pub fn or_wait<T>(
        &mut self,
        result: Result<T, SystemError>,
        fd: Fd,
        direction: Direction,
    ) -> Answer<T> {
        match result {
            Err(SystemError::WouldBlock) => {
                self.wait_on(fd, direction).and(Err(Errno::Again.into()))
            }
            result => Ok(result?),
        }
    }
}

/// Extracts the status flags from the flags of `open`. Those of `socket`, `pipe2` and `eventfd`
/// have the same bits.
pub fn status(flags: u32) -> Status {
    Status { append: flags & O_APPEND != 0, nonblocking: flags & O_NONBLOCK != 0 }
}

/// Returns the error that fails a test for using something that Linux has and molerun lacks.
pub fn missing(what: impl Display) -> Error {
    Error::new(ErrorKind::Trap, format!("called {what}, which molerun does not have"))
        .with_note("mole the function that makes this call")
}

impl From<Errno> for Stop {
    fn from(errno: Errno) -> Self {
        Stop::Errno(errno)
    }
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Stop::Halt(error)
    }
}

impl From<SystemError> for Stop {
    fn from(error: SystemError) -> Self {
        match Failure::from(error) {
            _ if error == SystemError::WouldBlock => Stop::Blocked(None),
            Failure::Errno(errno) => Stop::Errno(errno),
            Failure::Halt(error) => Stop::Halt(error),
        }
    }
}
