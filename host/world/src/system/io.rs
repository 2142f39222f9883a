//! Reading, writing and seeking.

use super::view::System;
use crate::description::Object;
use crate::error::{Errno, SystemResult};
use crate::faults::Operation;
use crate::fs::{Device, Inode};
use crate::ids::Fd;
use crate::net::SocketType;

/// The position that the offset of a seek is relative to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it")]
pub enum Seek {
    Start,
    Current,
    End,
}

impl System<'_> {
    /// Reads up to a given number of bytes from a descriptor, and appends them to a buffer. With an
    /// offset it reads there, as `pread` does, and leaves the descriptor's position alone.
    pub fn read(
        &mut self,
        fd: Fd,
        offset: Option<u64>,
        capacity: u64,
        out: &mut Vec<u8>,
    ) -> SystemResult {
        let (id, world) = (self.process.get(fd)?.description, &mut *self.world);
        world.waiters.depend_on(id);
        let description = world.descriptions.get(id)?;
        match &mut description.object {
            _ if !description.access.read => Err(Errno::BadDescriptor.into()),
            Object::Directory(..) => Err(Errno::IsDirectory.into()),
            &mut Object::File(inode) => {
                let (before, start) = (out.len(), offset.unwrap_or(description.position));
                world.files.read(inode, start, capacity, out)?;
                let count = world.inject_into_file(id, Operation::Read, out.len() - before);
                out.truncate(before + count.unwrap_or(0));
                let end = start + count? as u64;
                if offset.is_none() {
                    world.descriptions.get(id)?.position = end;
                }
                Ok(())
            }
            Object::Fake(rest, _) => {
                out.extend(rest.drain(..rest.len().min(capacity as usize)));
                Ok(())
            }
            Object::Device(_, Device::Null) => Ok(()),
            &mut Object::Device(_, device) => {
                let before = out.len();
                out.try_reserve(capacity as usize)?;
                out.resize(before + capacity as usize, 0);
                let is_random = matches!(device, Device::Random | Device::Urandom);
                if is_random { world.entropy.fill(&mut out[before..]) } else { Ok(()) }
            }
            _ if offset.is_some() => Err(Errno::NotSeekable.into()),
            Object::Stdin | Object::Output(_) => world.console.read(capacity as usize, out),
            &mut Object::Pipe(end) => self.read_pipe(end, capacity as usize, false, out),
            Object::Socket(_) if capacity == 0 => Ok(()),
            Object::Socket(_) => self.receive(fd, capacity as usize, false, out).map(drop),
            _ => {
                self.read_count(id, capacity as usize).map(|count| out.extend(count.to_le_bytes()))
            }
        }
    }

    /// Copies up to a given number of bytes from a file, pipe or stream socket to another descriptor,
    /// and returns how many. Bytes that the destination has no room for stay unread. A descriptor
    /// that is given with an offset keeps its position.
    pub fn splice(
        &mut self,
        (from, from_offset): (Fd, Option<u64>),
        (to, to_offset): (Fd, Option<u64>),
        most: usize,
    ) -> SystemResult<usize> {
        let mut data = Vec::new();
        let source = self.description(from)?;
        let (position, is_file) = (source.position, matches!(source.object, Object::File(_)));
        match &source.object {
            Object::File(_) => {
                self.read(from, from_offset.or(Some(position)), most as u64, &mut data)?;
            }
            _ if from_offset.is_some() => return Err(Errno::NotSeekable.into()),
            _ if !source.access.read => return Err(Errno::BadDescriptor.into()),
            &Object::Pipe(end) => {
                self.world.waiters.depend_on(self.process.get(from)?.description);
                self.read_pipe(end, most, true, &mut data)?;
            }
            Object::Socket(socket) if socket.kind == SocketType::Stream => {
                self.receive(from, most, true, &mut data)?;
            }
            _ => return Err(Errno::Invalid.into()),
        }
        let count = self.write(to, to_offset, &data)?;
        if self.description(from)?.object.socket().is_some() {
            self.take_input(from, count, false, &mut Vec::new())?;
        } else if !is_file {
            self.read(from, None, count as u64, &mut Vec::new())?;
        } else if from_offset.is_none() {
            self.description(from)?.position = position + count as u64;
        }
        Ok(count)
    }

    /// Writes as much of `data` as a descriptor takes now, and returns how many bytes that was.
    /// With an offset it writes there, as `pwrite` does, and leaves the descriptor's position
    /// alone.
    pub fn write(&mut self, fd: Fd, offset: Option<u64>, data: &[u8]) -> SystemResult<usize> {
        let (id, now) = (self.process.get(fd)?.description, self.now());
        let world = &mut *self.world;
        world.waiters.depend_on(id);
        let description = world.descriptions.get(id)?;
        match description.object {
            _ if !description.access.write => return Err(Errno::BadDescriptor.into()),
            Object::File(inode) => {
                let start = match description.status.append {
                    true => world.files.size(inode)?,
                    false => offset.unwrap_or(description.position),
                };
                let count = match data.len() {
                    0 => 0,
                    length => world.inject_into_file(id, Operation::Write, length)?,
                };
                let count = world.files.bytes_that_fit(inode, start, count as u64)? as usize;
                world.files.write(inode, start, &data[..count], now)?;
                if offset.is_none() {
                    world.descriptions.get(id)?.position = start + count as u64;
                }
                return Ok(count);
            }
            Object::Device(_, Device::Full) => return Err(Errno::NoSpace.into()),
            Object::Fake(..) | Object::Device(..) => {}
            _ if offset.is_some() => return Err(Errno::NotSeekable.into()),
            Object::Output(stream) => world.console.write(stream, data)?,
            Object::Pipe(end) => return self.write_pipe(end, data),
            Object::Socket(_) => return self.send(fd, data, None),
            _ => return self.add_count(id, data),
        }
        Ok(data.len())
    }

    /// Does `fsync` on a file or a folder. There is no disk to flush, so it only fails if a fault
    /// is injected.
    pub fn sync(&mut self, fd: Fd) -> SystemResult {
        let id = self.process.get(fd)?.description;
        Ok(self.world.inject_into_file(id, Operation::Sync, 0).map(drop)?)
    }

    /// Moves a descriptor's position, and returns the new position.
    pub fn seek(&mut self, fd: Fd, from: Seek, offset: i64) -> SystemResult<u64> {
        let description = self.description(fd)?;
        let base = match (&description.object, from) {
            (Object::Fake(..) | Object::Device(..), _) => return Ok(0),
            (Object::File(_) | Object::Directory(..), Seek::Start) => 0,
            (Object::File(_) | Object::Directory(..), Seek::Current) => description.position,
            (&(Object::File(inode) | Object::Directory(inode, _)), Seek::End) => {
                self.world.files.size(inode)?
            }
            _ => return Err(Errno::NotSeekable.into()),
        };
        let position = (base as i64).checked_add(offset).and_then(|at| u64::try_from(at).ok());
        let position = position.ok_or(Errno::Invalid)?;
        self.description(fd)?.position = position;
        Ok(position)
    }

    /// Sets a file's size. The zeros by which it grows are stored in memory, and so count against the
    /// test's limit on file data.
    pub fn set_size(&mut self, fd: Fd, size: u64) -> SystemResult {
        let now = self.now();
        self.writable_file(fd)?
            .map_or(Ok(()), |inode| self.world.files.resize(inode, size, now).map(drop))
    }

    /// Sets a file's size. Unless the file is in a folder mounted from the host, it grows sparsely,
    /// so the new zeros take no memory.
    pub fn truncate(&mut self, fd: Fd, size: u64) -> SystemResult {
        let now = self.now();
        self.writable_file(fd)?.map_or(Ok(()), |inode| self.world.files.truncate(inode, size, now))
    }

    /// Makes a file at least `size` bytes long, and fails with `ENOSPC` if the disk lacks the room.
    pub fn allocate(&mut self, fd: Fd, size: u64) -> SystemResult {
        let Some(inode) = self.writable_file(fd)? else { return Ok(()) };
        let size = self.world.files.size(inode)?.max(size);
        if self.world.files.bytes_that_fit(inode, 0, size)? < size {
            return Err(Errno::NoSpace.into());
        }
        self.set_size(fd, size)
    }

    /// Returns how many bytes can be read from a descriptor without waiting. None if the object
    /// cannot tell.
    pub fn available(&mut self, fd: Fd) -> SystemResult<Option<u64>> {
        self.world.deliver_late();
        let description = self.description(fd)?;
        let position = description.position;
        Ok(match &description.object {
            &Object::File(inode) => Some(self.world.files.size(inode)?.saturating_sub(position)),
            Object::Fake(rest, _) => Some(rest.len() as u64),
            &Object::Pipe(end) => Some(self.pipe_of(end)?.buffer.len() as u64),
            Object::Socket(socket) => {
                Some(socket.messages.front().map_or(socket.arrived(), |next| next.0) as u64)
            }
            _ => None,
        })
    }

    /// Returns the file that `fd` has open for writing. None for the stream behind a file value that
    /// molerun has made up, which accepts every change and ignores it.
    fn writable_file(&mut self, fd: Fd) -> SystemResult<Option<Inode>> {
        let description = self.description(fd)?;
        match description.object {
            Object::File(inode) if description.access.write => Ok(Some(inode)),
            Object::Fake(..) => Ok(None),
            _ => Err(Errno::Invalid.into()),
        }
    }
}
