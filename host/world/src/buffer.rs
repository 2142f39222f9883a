//! Bytes on their way through a pipe or a socket.

use std::collections::VecDeque;

use crate::error::{Errno, SystemResult};

/// The most bytes that the buffers of all of a test's simulated pipes and sockets may hold together.
const MAX_BUFFERED: usize = 256 << 20;

/// The bytes that have been written to a pipe or a socket and have not been read.
#[derive(Default)]
pub(crate) struct Buffer(VecDeque<u8>);

/// How many bytes the buffers of all of a test's simulated pipes and sockets hold. It is at most
/// [`MAX_BUFFERED`].
#[derive(Default)]
pub(crate) struct Buffered(usize);

impl Buffered {
    pub fn bytes(&self) -> usize {
        self.0
    }
}

impl Buffer {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn push(&mut self, data: &[u8], total: &mut Buffered) -> SystemResult {
        if total.0 + data.len() > MAX_BUFFERED {
            return Err(Errno::NoBuffers.into());
        }
        self.0.try_reserve(data.len())?;
        self.0.extend(data);
        total.0 += data.len();
        Ok(())
    }

    /// Appends at most `count` of the oldest bytes in a pipe's or socket's buffer to `out` without
    /// removing them, and returns how many it has appended.
    pub fn peek(&self, count: usize, out: &mut Vec<u8>) -> usize {
        let (count, (front, back)) = (count.min(self.len()), self.0.as_slices());
        out.extend_from_slice(&front[..count.min(front.len())]);
        out.extend_from_slice(&back[..count.saturating_sub(front.len())]);
        count
    }

    pub fn discard(&mut self, count: usize, total: &mut Buffered) {
        self.0.drain(..count);
        // Otherwise emptied buffers would hold memory that the total does not count.
        self.0.shrink_to(4 * self.len() + 4096);
        total.0 -= count;
    }

    pub fn clear(&mut self, total: &mut Buffered) {
        self.discard(self.len(), total);
    }
}
