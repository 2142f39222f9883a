//! What the guest prints.

use std::io::Write;

use super::Fault;
use crate::Error;
use crate::settings::show_size;

/// A standard stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stream {
    /// Standard output.
    Stdout,
    /// Standard error.
    Stderr,
}

/// The guest's output, with its two streams in the order written.
#[derive(Clone, Debug, Default)]
pub struct Output {
    bytes: Vec<u8>,
    /// Where each run of one stream starts.
    runs: Vec<(usize, Stream)>,
    written: u64,
    capture: bool,
    echo: bool,
    limit: Option<u64>,
}

impl Output {
    pub(crate) fn new(capture: bool, echo: bool, limit: Option<u64>) -> Self {
        Output { capture, echo, limit, ..Output::default() }
    }

    /// Both streams together.
    pub fn all(&self) -> &[u8] {
        &self.bytes
    }

    /// One stream alone.
    pub fn of(&self, stream: Stream) -> Vec<u8> {
        let runs = self.runs().filter(|(from, _)| *from == stream);
        runs.flat_map(|(_, bytes)| bytes).copied().collect()
    }

    /// Each stretch that went to one stream.
    pub fn runs(&self) -> impl Iterator<Item = (Stream, &[u8])> {
        let ends = self.runs.iter().skip(1).map(|&(start, _)| start).chain([self.bytes.len()]);
        self.runs.iter().zip(ends).map(|(&(start, stream), end)| (stream, &self.bytes[start..end]))
    }

    pub(crate) fn clear(&mut self) {
        self.bytes.clear();
        self.runs.clear();
    }

    /// Starts or stops copying output to the host's streams, and returns what it was before.
    pub(crate) fn set_echo(&mut self, echo: bool) -> bool {
        std::mem::replace(&mut self.echo, echo)
    }

    pub(crate) fn write(&mut self, stream: Stream, bytes: &[u8]) -> Result<(), Fault> {
        self.written += bytes.len() as u64;
        if let Some(limit) = self.limit.filter(|&limit| self.written > limit) {
            let limit = show_size(limit);
            return Err(Error::limit(format!("printed more than {limit} (--max-output)")).into());
        }
        if self.capture && !bytes.is_empty() {
            if self.runs.last().is_none_or(|&(_, last)| last != stream) {
                self.runs.push((self.bytes.len(), stream));
            }
            self.bytes.try_reserve(bytes.len())?;
            self.bytes.extend(bytes);
        }
        if self.echo {
            stream.write_to_host(bytes)?;
        }
        Ok(())
    }
}

impl Stream {
    #[doc(hidden)]
    pub fn write_to_host(self, bytes: &[u8]) -> std::io::Result<()> {
        match self {
            Stream::Stdout => {
                let mut stdout = std::io::stdout().lock();
                stdout.write_all(bytes).and_then(|()| stdout.flush())
            }
            Stream::Stderr => std::io::stderr().write_all(bytes),
        }
    }
}
