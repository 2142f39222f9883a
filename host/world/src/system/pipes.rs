//! Anonymous and named pipes.

use super::view::{At, Follow, System};
use crate::access::Access;
use crate::description::{Object, Status};
use crate::error::{Errno, SystemError, SystemResult};
use crate::fs::Inode;
use crate::ids::Fd;
use crate::pipe::{PIPE_ATOMIC, Pipe, PipeEnd};
use crate::ready::Ready;

/// The largest capacity that a pipe can be given, which is Linux's default limit.
const MAX_CAPACITY: usize = 1 << 20;

impl System<'_> {
    /// Creates a pipe, and returns the descriptors of its reading end and its writing end.
    pub fn pipe(&mut self, status: Status) -> SystemResult<[Fd; 2]> {
        self.require_two_free_descriptors()?;
        let [first, _] = self.world.descriptions.upcoming();
        self.world.pipes.insert(first, Pipe::new(None));
        let end = PipeEnd { pipe: first, node: None, opened_alone_after: None };
        Ok([self.join(end, Access::READ, status)?, self.join(end, Access::WRITE, status)?])
    }

    /// Creates a named pipe in the file system, as `mkfifo` does.
    pub fn create_pipe(&mut self, at: At<'_>, mode: u32) -> SystemResult {
        let (place, now) = (self.locate(at, Follow::No)?, self.now());
        self.world.files.create_pipe(&place, mode & !self.process.umask, now)
    }

    /// Whether the blocking `open` that has made `fd` may return. Only opening a named pipe waits,
    /// until the pipe's other end is opened.
    pub fn is_fully_open(&mut self, fd: Fd) -> SystemResult<bool> {
        let description = self.description(fd)?;
        let (&Object::Pipe(end), access) = (&description.object, description.access) else {
            return Ok(true);
        };
        Ok(self.pipe_of(end)?.has_had_partner(end, access))
    }

    /// Returns the capacity of a pipe in bytes. With `wanted`, the capacity is first set to that
    /// size, rounded up to a power of two.
    pub fn pipe_capacity(&mut self, fd: Fd, wanted: Option<usize>) -> SystemResult<usize> {
        let Object::Pipe(end) = self.description(fd)?.object else {
            return Err(Errno::BadDescriptor.into());
        };
        let pipe = self.pipe_of(end)?;
        let Some(wanted) = wanted else { return Ok(pipe.capacity) };
        if wanted > MAX_CAPACITY {
            return Err(Errno::NotPermitted.into());
        }
        let capacity = wanted.max(PIPE_ATOMIC).next_power_of_two();
        if capacity < pipe.buffer.len() {
            return Err(Errno::Busy.into());
        }
        pipe.capacity = capacity;
        self.world.wake_pipe(end, Access::WRITE, Ready::WRITE);
        Ok(capacity)
    }

    /// Opens the named pipe at `node`. The caller must have checked that the process has a free
    /// descriptor.
    pub(super) fn open_pipe(
        &mut self,
        node: Inode,
        access: Access,
        status: Status,
    ) -> SystemResult<Fd> {
        let open = self.world.pipes.iter().find(|(_, pipe)| pipe.node == Some(node));
        let has_reader = open.is_some_and(|(_, pipe)| !pipe.side(Access::READ).open.is_empty());
        if access == Access::WRITE && status.nonblocking && !has_reader {
            return Err(Errno::NoAddress.into());
        }
        let id = open.map_or(self.world.descriptions.upcoming()[0], |(&id, _)| id);
        let pipe = self.world.pipes.entry(id).or_insert_with(|| Pipe::new(Some(node)));
        let others = pipe.other_side(access);
        let is_alone = others.open.is_empty() && access != Access::READ_WRITE;
        let opened_alone_after = is_alone.then_some(others.opened);
        self.world.activity += 1;
        self.join(PipeEnd { pipe: id, node: Some(node), opened_alone_after }, access, status)
    }

    fn join(&mut self, end: PipeEnd, access: Access, status: Status) -> SystemResult<Fd> {
        let fd = self.install(Object::Pipe(end), access, status)?;
        let id = self.process.get(fd)?.description;
        self.pipe_of(end)?.join(id, access);
        Ok(fd)
    }

    pub(super) fn pipe_of(&mut self, end: PipeEnd) -> Result<&mut Pipe, Errno> {
        self.world.pipes.get_mut(&end.pipe).ok_or(Errno::BadDescriptor)
    }

    /// Reads up to a given number of bytes from a pipe, and appends them to a buffer. If the caller
    /// only peeks, the bytes also stay in the pipe.
    pub(super) fn read_pipe(
        &mut self,
        end: PipeEnd,
        capacity: usize,
        peek: bool,
        out: &mut Vec<u8>,
    ) -> SystemResult {
        let world = &mut *self.world;
        let pipe = world.pipes.get_mut(&end.pipe).ok_or(Errno::BadDescriptor)?;
        let (was_full, count) = (pipe.room() < PIPE_ATOMIC, pipe.buffer.peek(capacity, out));
        if count == 0 && capacity > 0 && !pipe.side(Access::WRITE).open.is_empty() {
            return Err(SystemError::WouldBlock);
        }
        if count > 0 && !peek {
            pipe.buffer.discard(count, &mut world.buffered);
            if was_full {
                world.wake_pipe(end, Access::WRITE, Ready::WRITE);
            }
        }
        Ok(())
    }

    pub(super) fn write_pipe(&mut self, end: PipeEnd, data: &[u8]) -> SystemResult<usize> {
        let world = &mut *self.world;
        let pipe = world.pipes.get_mut(&end.pipe).ok_or(Errno::BadDescriptor)?;
        let count = data.len().min(pipe.room());
        if data.is_empty() {
            return Ok(0);
        }
        if pipe.side(Access::READ).open.is_empty() {
            return Err(Errno::BrokenPipe.into());
        }
        if count == 0 || count < data.len() && data.len() <= PIPE_ATOMIC {
            return Err(SystemError::WouldBlock);
        }
        pipe.buffer.push(&data[..count], &mut world.buffered)?;
        world.wake_pipe(end, Access::READ, Ready::READ);
        Ok(count)
    }
}
