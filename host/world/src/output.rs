//! What the guest has printed.

use std::collections::TryReserveError;
use std::ops::Range;

use fixedbitset::FixedBitSet;

/// One of the two streams that a guest prints to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stream {
    /// Standard output.
    Stdout,
    /// Standard error.
    Stderr,
}

/// What the guest has printed, with standard output and standard error interleaved in the order
/// written.
#[derive(Clone, Debug, Default)]
pub struct Output {
    bytes: Vec<u8>,
    /// A bit for each byte of the guest's captured output, set if that byte went to standard error.
    /// Unlike a list of writes, it stays small even if the guest changes streams after every byte.
    is_stderr: FixedBitSet,
}

impl Output {
    /// Returns standard output and standard error together, in the order written.
    pub fn all(&self) -> &[u8] {
        &self.bytes
    }

    /// Returns everything that the guest has printed to `stream`, which is standard output or
    /// standard error.
    pub fn of(&self, stream: Stream) -> Vec<u8> {
        let runs = self.runs().filter(|(from, _)| *from == stream);
        runs.flat_map(|(_, bytes)| bytes).copied().collect()
    }

    /// Iterates over the guest's captured output in order, in runs of bytes that each went wholly to
    /// standard output or to standard error.
    pub fn runs(&self) -> impl Iterator<Item = (Stream, &[u8])> {
        let mut end = 0;
        std::iter::from_fn(move || {
            let (start, length) = (end, self.bytes.len());
            let is_stderr = self.is_stderr.contains(start);
            end = (start..length)
                .find(|&at| self.is_stderr.contains(at) != is_stderr)
                .unwrap_or(length);
            let stream = if is_stderr { Stream::Stderr } else { Stream::Stdout };
            (start < end).then(|| (stream, &self.bytes[start..end]))
        })
    }

    /// Returns a copy of the guest's captured output without some byte ranges of `stream`. The
    /// offsets in `ranges` count only that stream's bytes.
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
        let start = self.bytes.len();
        self.bytes.extend(bytes);
        if stream == Stream::Stderr {
            self.is_stderr.grow(self.bytes.len());
            self.is_stderr.insert_range(start..self.bytes.len());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Stream::{Stderr, Stdout};
    use super::*;

    #[test]
    fn writes_join_into_runs_and_ranges_count_one_stream() {
        let mut output = Output::default();
        for (stream, text) in [
            (Stderr, "A"),
            (Stdout, "ab"),
            (Stderr, ""),
            (Stdout, "c"),
            (Stderr, "B"),
            (Stdout, "def"),
        ] {
            output.append(stream, text.as_bytes());
        }
        let expected: [(_, &[u8]); 4] =
            [(Stderr, b"A"), (Stdout, b"abc"), (Stderr, b"B"), (Stdout, b"def")];
        assert_eq!(output.runs().collect::<Vec<_>>(), expected);
        assert_eq!(output.without(Stdout, &[5..9, 1..4, 2..3]).all(), b"AaBe");
    }
}
