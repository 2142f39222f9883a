//! Making, copying and closing descriptors.

use super::view::System;
use crate::access::Access;
use crate::description::{Kind, Object, Status};
use crate::error::{Errno, Limit, SystemResult};
use crate::ids::{DescriptionId, Fd};
use crate::locks::Holder;
use crate::process::Descriptor;

/// Roughly the bytes of host memory for the open stream behind a file or socket value that molerun
/// has made up. It counts against the limit on memory, since the limit on descriptors does not bound
/// these streams.
const FAKE_SIZE: usize = 512;

impl System<'_> {
    /// Opens a file, pipe, socket or other object in the calling process: makes an open file
    /// description for it, and returns the lowest free descriptor, which now refers to that
    /// description.
    pub(crate) fn install(
        &mut self,
        object: Object,
        access: Access,
        status: Status,
    ) -> SystemResult<Fd> {
        let fd = self.process.lowest_free(Fd(0))?;
        object.inode().into_iter().for_each(|inode| self.world.files.retain(inode));
        let description = self.world.descriptions.add(object, access, status);
        self.put(fd, description);
        Ok(fd)
    }

    /// Fails with `EMFILE` unless two descriptors are free. A call such as `pipe` must open both or
    /// neither.
    pub(super) fn require_two_free_descriptors(&self) -> Result<(), Errno> {
        let Fd(lowest) = self.process.lowest_free(Fd(0))?;
        self.process.lowest_free(Fd(lowest + 1)).map(drop)
    }

    /// Points `fd` at an open file description, and closes what `fd` had open. The caller must
    /// already have counted the new reference to the description.
    pub(super) fn put(&mut self, fd: Fd, description: DescriptionId) {
        let descriptor = Descriptor { description, close_on_exec: false };
        if let Some(replaced) = self.process.descriptors.insert(fd, descriptor) {
            self.release(replaced.description);
        }
    }

    fn release(&mut self, id: DescriptionId) {
        if let Some(file) = self.world.descriptions.object(id).and_then(Object::inode) {
            let (holder, all) = (Holder::Process(self.process.id), 0..u64::MAX);
            self.world.activity += u64::from(self.world.locks.remove(file, holder, &all));
        }
        self.world.release(id);
    }

    /// Closes a descriptor, and also its open file description if no other descriptor refers to that.
    pub fn close(&mut self, fd: Fd) -> SystemResult {
        let closed = self.process.descriptors.remove(&fd).ok_or(Errno::BadDescriptor)?;
        self.release(closed.description);
        Ok(())
    }

    /// Duplicates a descriptor to the lowest free number from `least` on, as `fcntl(F_DUPFD)` does.
    pub fn duplicate(&mut self, fd: Fd, least: Fd) -> SystemResult<Fd> {
        self.process.get(fd)?;
        let copy = self.process.lowest_free(least)?;
        self.duplicate_to(fd, copy).map(|()| copy)
    }

    /// Duplicates a descriptor to the number `copy`, which is closed first if it is open, as `dup2`
    /// does.
    pub fn duplicate_to(&mut self, fd: Fd, copy: Fd) -> SystemResult {
        let description = self.process.get(fd)?.description;
        if copy >= Fd::LIMIT {
            return Err(Errno::BadDescriptor.into());
        }
        if copy != fd {
            self.world.descriptions.retain(description);
            self.put(copy, description);
        }
        Ok(())
    }

    /// Opens an empty stream as `fd`, for a file or socket value that molerun has made up (a fake).
    /// It does nothing if `fd` is below [`Fd::LIMIT`] or is open already.
    pub fn open_fake(&mut self, fd: Fd) -> Result<(), Limit> {
        if fd >= Fd::LIMIT && self.process.get(fd).is_err() {
            let reserved = self.world.reserve_memory(FAKE_SIZE)?;
            let (object, status) = (Object::Fake(Default::default(), reserved), Status::default());
            let description = self.world.descriptions.add(object, Access::READ_WRITE, status);
            self.put(fd, description);
        }
        Ok(())
    }

    /// Appends bytes for the guest to read from `fd`, the stream behind a file or socket value that
    /// molerun has made up. Once they are read, the stream is at its end.
    pub fn fill_fake(&mut self, fd: Fd, bytes: impl IntoIterator<Item = u8>) -> SystemResult {
        let Object::Fake(rest, _) = &mut self.description(fd)?.object else {
            return Err(Errno::Invalid.into());
        };
        rest.extend(bytes);
        Ok(())
    }

    /// Returns the kind of object that a descriptor has open.
    pub fn kind(&mut self, fd: Fd) -> SystemResult<Kind> {
        Ok(self.description(fd)?.object.kind())
    }

    /// Returns whether a descriptor may be read and written.
    pub fn access(&mut self, fd: Fd) -> SystemResult<Access> {
        Ok(self.description(fd)?.access)
    }

    /// Returns the status flags (`O_APPEND` and `O_NONBLOCK`) of what `fd` has open, for reading or
    /// changing them.
    pub fn status(&mut self, fd: Fd) -> SystemResult<&mut Status> {
        let id = self.process.get(fd)?.description;
        self.world.waiters.touch(id);
        Ok(&mut self.world.descriptions.get(id)?.status)
    }

    /// Returns a descriptor's `FD_CLOEXEC` flag, for reading or changing it.
    pub fn close_on_exec(&mut self, fd: Fd) -> SystemResult<&mut bool> {
        Ok(&mut self.process.get(fd)?.close_on_exec)
    }
}
