//! What the guest has printed.

use std::collections::TryReserveError;
use std::ops::Range;

/// One of the two streams that a guest prints to.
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
    /// The offset in `bytes` at which each run starts. A run is a sequence of writes to the same
    /// stream.
    runs: Vec<(usize, Stream)>,
}

impl Output {
    /// Returns standard output and standard error together, in the order written.
    pub fn all(&self) -> &[u8] {
        &self.bytes
    }

    /// Returns everything that was written to one stream.
    pub fn of(&self, stream: Stream) -> Vec<u8> {
        let runs = self.runs().filter(|(from, _)| *from == stream);
        runs.flat_map(|(_, bytes)| bytes).copied().collect()
    }

    /// Iterates over the output in order, in runs of bytes that each went to a single stream.
    pub fn runs(&self) -> impl Iterator<Item = (Stream, &[u8])> {
        let ends = self.runs.iter().skip(1).map(|&(start, _)| start).chain([self.bytes.len()]);
        self.runs.iter().zip(ends).map(|(&(start, stream), end)| (stream, &self.bytes[start..end]))
    }

    /// Returns a copy that lacks some byte ranges of one stream. The ranges count only that
    /// stream's bytes.
    pub(crate) fn without(&self, stream: Stream, ranges: &[Range<usize>]) -> Output {
        let mut sorted = ranges.to_vec();
        sorted.sort_by_key(|range| range.start);
        let (mut ranges, mut offsets) = (sorted.into_iter().peekable(), 0..);
        let mut kept = Output::default();
        for (from, bytes) in self.runs() {
            let is_kept = |_: &&u8| {
                from != stream
                    || offsets.next().is_some_and(|at| {
                        while ranges.next_if(|range| range.end <= at).is_some() {}
                        ranges.peek().is_none_or(|range| at < range.start)
                    })
            };
            kept.append(from, &bytes.iter().filter(is_kept).copied().collect::<Vec<_>>());
        }
        kept
    }

    pub(crate) fn push(&mut self, stream: Stream, bytes: &[u8]) -> Result<(), TryReserveError> {
        self.bytes.try_reserve(bytes.len())?;
        self.append(stream, bytes);
        Ok(())
    }

    fn append(&mut self, stream: Stream, bytes: &[u8]) {
        if !bytes.is_empty() {
            if self.runs.last().is_none_or(|&(_, last)| last != stream) {
                self.runs.push((self.bytes.len(), stream));
            }
            self.bytes.extend(bytes);
        }
    }
}
