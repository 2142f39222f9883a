//! The state of a pipe.

use crate::access::Access;
use crate::buffer::Buffer;
use crate::fs::Inode;
use crate::ids::DescriptionId;
use crate::ready::Ready;

/// `PIPE_BUF`: a write of at most this many bytes to a pipe is never split.
pub(crate) const PIPE_ATOMIC: usize = 4096;

/// A pipe, which lasts for as long as any of its ends is open.
pub(crate) struct Pipe {
    /// The pipe's inode in the file system. `None` unless it is a named pipe.
    pub node: Option<Inode>,
    pub buffer: Buffer,
    pub capacity: usize,
    readers: Side,
    writers: Side,
}

/// The reading side or the writing side of a pipe.
#[derive(Default)]
pub(crate) struct Side {
    pub open: Vec<DescriptionId>,
    /// How many times the reading side or the writing side of a pipe has ever been opened.
    pub opened: u64,
}

/// One open end of a pipe, as an open file description holds it.
#[derive(Clone, Copy)]
pub(crate) struct PipeEnd {
    /// Identifies the pipe that this end belongs to. It is the id of the pipe's first open file
    /// description.
    pub pipe: DescriptionId,
    pub node: Option<Inode>,
    /// For an end of a named pipe that was opened while the opposite side was closed, how often that
    /// side had been opened before. A higher count later shows that a partner has come. `None` if the
    /// opposite side was open.
    pub opened_alone_after: Option<u64>,
}

impl Pipe {
    pub fn new(node: Option<Inode>) -> Pipe {
        let (readers, writers) = Default::default();
        Pipe { node, buffer: Buffer::default(), capacity: 1 << 16, readers, writers }
    }

    pub fn room(&self) -> usize {
        self.capacity.saturating_sub(self.buffer.len())
    }

    pub fn side(&self, access: Access) -> &Side {
        if access.read { &self.readers } else { &self.writers }
    }

    pub fn other_side(&self, access: Access) -> &Side {
        if access.read { &self.writers } else { &self.readers }
    }

    /// Whether the other side of the pipe has been open at any time since `end` was opened.
    pub fn has_had_partner(&self, end: PipeEnd, access: Access) -> bool {
        end.opened_alone_after != Some(self.other_side(access).opened)
    }

    pub fn join(&mut self, id: DescriptionId, access: Access) {
        for (side, joins) in [(&mut self.readers, access.read), (&mut self.writers, access.write)] {
            side.open.extend(joins.then_some(id));
            side.opened += u64::from(joins);
        }
    }

    /// Removes the open file description `id` from the pipe's readers and writers, and returns
    /// whether any description still has the pipe open.
    pub fn leave(&mut self, id: DescriptionId) -> bool {
        self.readers.open.retain(|&reader| reader != id);
        self.writers.open.retain(|&writer| writer != id);
        !(self.readers.open.is_empty() && self.writers.open.is_empty())
    }

    pub fn readiness(&self, end: PipeEnd, access: Access) -> Ready {
        let has_ended = self.writers.open.is_empty() && self.has_had_partner(end, access);
        let reading = Ready::READ.when(!self.buffer.is_empty()) | Ready::HANG_UP.when(has_ended);
        let writing = Ready::WRITE.when(self.room() >= PIPE_ATOMIC)
            | Ready::ERROR.when(self.readers.open.is_empty());
        reading.when(access.read) | writing.when(access.write)
    }
}
