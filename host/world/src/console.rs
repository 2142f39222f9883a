//! A world's standard input, output and error.

use std::io::{Read, Write};
use std::ops::Range;
use std::sync::Arc;

use crate::error::{Errno, Limit, SystemError, SystemResult};
use crate::output::{Output, Stream};

/// The most bytes that one read takes from the host's standard input, which is what a pipe holds.
const MAX_LIVE_READ: usize = 1 << 16;

/// Where a test's standard input comes from, and where its output goes.
#[derive(Default)]
pub struct Console {
    pub(crate) input: Input,
    pub(crate) capture: bool,
    pub(crate) echo: bool,
    pub(crate) limit: Option<u64>,
    pub(crate) written: u64,
    pub(crate) output: Output,
    /// A second copy of standard output and of standard error, for the guest to read back. None
    /// until [`Console::tap`] is first called.
    pub(crate) taps: Option<[Vec<u8>; 2]>,
}

#[derive(Default)]
pub(crate) enum Input {
    #[default]
    Absent,
    /// The guest was given no standard input and has tried to read some, which may explain a failure.
    Missed,
    /// All the bytes that the guest was given as standard input, and how many of them it has read.
    Given(Arc<[u8]>, usize),
    /// The guest reads the host's own standard input.
    Live,
}

impl Console {
    /// Returns what the guest has printed so far, if its output is captured.
    pub fn output(&self) -> &Output {
        &self.output
    }

    /// Returns the guest's output that has been captured so far, and leaves the capture empty.
    pub fn take_output(&mut self) -> Output {
        std::mem::take(&mut self.output)
    }

    /// Removes byte ranges from the guest's captured standard output or standard error. The offsets
    /// in `ranges` count only the bytes of `stream`.
    pub fn remove_output(&mut self, stream: Stream, ranges: &[Range<usize>]) {
        self.output = self.output.without(stream, ranges);
    }

    /// Starts or stops copying what the guest prints to the host's standard output and standard
    /// error, and returns the previous setting.
    pub fn set_echo(&mut self, echo: bool) -> bool {
        std::mem::replace(&mut self.echo, echo)
    }

    /// Whether the guest has read from a standard input that it was not given.
    pub fn has_missed_input(&self) -> bool {
        matches!(self.input, Input::Missed)
    }

    /// Replaces the unread part of standard input with these bytes.
    pub fn set_input(&mut self, bytes: Arc<[u8]>) {
        self.input = Input::Given(bytes, 0);
    }

    /// Returns what the guest has written to a stream since the first call of this method, whether
    /// or not output is captured.
    pub fn tap(&mut self, stream: Stream) -> &[u8] {
        &self.taps.get_or_insert_default()[usize::from(stream == Stream::Stderr)]
    }

    /// Takes bytes that the guest prints: counts them against the limit on output, and captures or
    /// echoes them.
    pub fn write(&mut self, stream: Stream, bytes: &[u8]) -> SystemResult {
        self.written += bytes.len() as u64;
        if let Some(limit) = self.limit.filter(|&limit| self.written > limit) {
            return Err(SystemError::Limit(Limit::Output(limit)));
        }
        if let Some(taps) = &mut self.taps {
            taps[usize::from(stream == Stream::Stderr)].extend(bytes);
        }
        if self.capture {
            self.output.push(stream, bytes)?;
        }
        if self.echo {
            Console::write_to_host(stream, bytes)?;
        }
        Ok(())
    }

    /// Writes to the host's own standard output or standard error, without buffering.
    pub fn write_to_host(stream: Stream, bytes: &[u8]) -> std::io::Result<()> {
        match stream {
            Stream::Stdout => {
                let mut stdout = std::io::stdout().lock();
                stdout.write_all(bytes).and_then(|()| stdout.flush())
            }
            Stream::Stderr => std::io::stderr().write_all(bytes),
        }
    }

    pub(crate) fn read(&mut self, capacity: usize, out: &mut Vec<u8>) -> SystemResult {
        match &mut self.input {
            Input::Given(bytes, position) => {
                let rest = &bytes[*position..];
                let count = rest.len().min(capacity);
                out.extend(&rest[..count]);
                *position += count;
            }
            Input::Live => {
                let mut buffer = vec![0; capacity.min(MAX_LIVE_READ)];
                let count = std::io::stdin().read(&mut buffer).map_err(|_| Errno::Io)?;
                out.extend(&buffer[..count]);
            }
            Input::Absent | Input::Missed => self.input = Input::Missed,
        }
        Ok(())
    }
}
