//! Making, copying and closing descriptors.

use super::view::System;
use crate::access::Access;
use crate::description::{Kind, Object, Status};
use crate::error::{Errno, SystemResult};
use crate::ids::{DescriptionId, Fd};
use crate::locks::Holder;
use crate::process::Descriptor;

impl System<'_> {
    /// Opens a description under the lowest free number.
    pub(crate) fn install(
        &mut self,
        object: Object,
        access: Access,
        status: Status,
    ) -> SystemResult<Fd> {
        let fd = self.process.vacancy(Fd(0))?;
        object.inode().into_iter().for_each(|inode| self.world.files.retain(inode));
        let description = self.world.descriptions.add(object, access, status);
        self.put(fd, description);
        Ok(fd)
    }

    /// For what opens both of two descriptors or neither.
    pub(super) fn require_two_vacancies(&self) -> Result<(), Errno> {
        let Fd(lowest) = self.process.vacancy(Fd(0))?;
        self.process.vacancy(Fd(lowest + 1)).map(drop)
    }

    /// Gives a number to a description that has counted it, in place of what it led to.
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

    /// Closes a descriptor, and its description if it has no other.
    pub fn close(&mut self, fd: Fd) -> SystemResult {
        let closed = self.process.descriptors.remove(&fd).ok_or(Errno::BadDescriptor)?;
        self.release(closed.description);
        Ok(())
    }

    /// Another descriptor of the same description, with the lowest free number from `least` on.
    pub fn duplicate(&mut self, fd: Fd, least: Fd) -> SystemResult<Fd> {
        self.process.get(fd)?;
        let copy = self.process.vacancy(least)?;
        self.duplicate_to(fd, copy).map(|()| copy)
    }

    /// The same with a given number, which is closed first if it is open.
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

    /// Opens a made-up stream under a number that the world would not give out, unless it is open.
    /// It discards what is written to it.
    pub fn open_scripted(&mut self, fd: Fd) {
        if fd >= Fd::LIMIT && self.process.get(fd).is_err() {
            let (object, status) = (Object::Scripted(Default::default()), Status::default());
            let description = self.world.descriptions.add(object, Access::READ_WRITE, status);
            self.put(fd, description);
        }
    }

    /// Gives a made-up stream bytes to be read. After them it is at its end.
    pub fn script(&mut self, fd: Fd, bytes: impl IntoIterator<Item = u8>) -> SystemResult {
        let Object::Scripted(rest) = &mut self.description(fd)?.object else {
            return Err(Errno::Invalid.into());
        };
        rest.extend(bytes);
        Ok(())
    }

    /// What a descriptor leads to.
    pub fn kind(&mut self, fd: Fd) -> SystemResult<Kind> {
        Ok(self.description(fd)?.object.kind())
    }

    /// What it was opened for.
    pub fn access(&mut self, fd: Fd) -> SystemResult<Access> {
        Ok(self.description(fd)?.access)
    }

    /// Its description's flags.
    pub fn status(&mut self, fd: Fd) -> SystemResult<&mut Status> {
        Ok(&mut self.description(fd)?.status)
    }

    /// Whether a program that this one starts does without it.
    pub fn close_on_exec(&mut self, fd: Fd) -> SystemResult<&mut bool> {
        Ok(&mut self.process.get(fd)?.close_on_exec)
    }
}
