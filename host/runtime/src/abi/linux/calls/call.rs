//! What a function is answered from, and the ways in which an attempt at that ends.

use std::fmt::Display;

use molerun_world::{At, Base, ClockId, Errno, Fd, Status, System, SystemError};

use super::constants::{AT_FDCWD, O_APPEND, O_CLOEXEC, O_NONBLOCK};
use super::layout::{Bytes, Record, SECOND, Width};
use crate::abi::exchange::Failure;
use crate::error::{Error, ErrorKind};
use crate::settings::Settings;

/// Of the one user and of its group.
pub const USER_ID: u32 = 1000;

/// With `u64`, what the function returns.
pub type Answer<T = u64> = Result<T, Stop>;

pub enum Stop {
    Errno(Errno),
    /// To be tried again after any activity, or at this time on the monotonic clock.
    Blocked(Option<u64>),
    Halt(Error),
}

#[derive(Clone, Copy)]
pub enum Direction {
    In,
    Out,
}

/// One attempt at a call.
pub struct Call<'a> {
    pub system: System<'a>,
    pub settings: &'a Settings,
    pub width: Width,
    pub numbers: &'a [u64],
    pub inputs: &'a [Vec<u8>; 2],
    /// It keeps what an attempt that blocked has put in it.
    pub output: &'a mut Vec<u8>,
    /// Of the pieces of the output.
    pub lengths: &'a mut Vec<u64>,
    /// What earlier attempts have achieved, such as a count of bytes. It starts at 0.
    pub progress: usize,
    /// When the first attempt was made, on the monotonic clock.
    pub started: u64,
}

impl<'a> Call<'a> {
    pub fn int(&self, index: usize) -> u32 {
        self.numbers[index] as u32
    }

    pub fn long(&self, index: usize) -> i64 {
        self.numbers[index] as i64
    }

    /// A `Long` that must not be negative.
    pub fn offset(&self, index: usize) -> Result<u64, Errno> {
        self.long(index).try_into().map_err(|_| Errno::Invalid)
    }

    pub fn fd(&self, index: usize) -> Fd {
        Fd(self.int(index))
    }

    /// Flags, of which only these may be set.
    pub fn flags(&self, index: usize, known: u32) -> Result<u32, Errno> {
        Some(self.int(index)).filter(|flags| flags & !known == 0).ok_or(Errno::Invalid)
    }

    /// An input as a path, relative to the folder that is this number.
    pub fn at(&mut self, folder: usize, input: usize) -> Answer<At<'a>> {
        self.system.world.add_devices()?;
        let is_current = self.int(folder) == AT_FDCWD;
        let base = if is_current { Base::Current } else { Base::Directory(self.fd(folder)) };
        Ok(At(base, &self.inputs[input]))
    }

    /// The nanoseconds of two numbers: seconds, and a rest in units of `unit` nanoseconds.
    pub fn duration(&self, index: usize, unit: u64) -> Result<u64, Errno> {
        let (seconds, rest) = (self.offset(index)?, self.offset(index + 1)?.saturating_mul(unit));
        let time = seconds.saturating_mul(SECOND).saturating_add(rest);
        if rest < SECOND { Ok(time) } else { Err(Errno::Invalid) }
    }

    pub fn record(&self, size: Bytes) -> Record {
        Record::new(size, self.width)
    }

    /// Ends a piece of the reply with these bytes, and gives its length.
    pub fn reply(&mut self, bytes: impl AsRef<[u8]>) -> u64 {
        self.output.extend(bytes.as_ref());
        let length = self.output.len() as u64 - self.lengths.iter().sum::<u64>();
        self.lengths.push(length);
        length
    }

    /// The last piece of a call that then returns 0.
    pub fn finish(&mut self, bytes: impl AsRef<[u8]>) -> Answer {
        self.reply(bytes);
        Ok(0)
    }

    /// A new descriptor as a result, marked if the flags have `O_CLOEXEC`.
    pub fn opened(&mut self, fd: Fd, flags: u32) -> Answer {
        *self.system.close_on_exec(fd)? = flags & O_CLOEXEC != 0;
        Ok(fd.0.into())
    }

    /// Two new descriptors as a piece.
    pub fn opened_pair(&mut self, pair: [Fd; 2], flags: u32) -> Answer {
        for fd in pair {
            self.opened(fd, flags)?;
        }
        self.finish(pair.map(|fd| fd.0.to_le_bytes()).as_flattened())
    }

    /// Blocks, unless this many nanoseconds have passed since the first attempt.
    pub fn wait(&self, timeout: Option<u64>) -> Answer<()> {
        let until = timeout.map(|timeout| self.started.saturating_add(timeout));
        let now = self.system.world.clock.peek(ClockId::Monotonic);
        if until.is_some_and(|until| until <= now) { Ok(()) } else { Err(Stop::Blocked(until)) }
    }

    /// Blocks on a descriptor, unless it is non-blocking or its time-out has run out.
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

    /// Turns [`SystemError::WouldBlock`] into a wait on the descriptor, and the end of that into `EAGAIN`.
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

/// The flags of `socket`, `pipe2`, `eventfd` and the like have the bits of those of `open`.
pub fn status(flags: u32) -> Status {
    Status { append: flags & O_APPEND != 0, nonblocking: flags & O_NONBLOCK != 0 }
}

/// Ends the test for something that Linux has and molerun does not.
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
