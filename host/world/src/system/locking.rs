//! Taking and freeing locks on files.

use std::ops::Range;

use super::view::System;
use crate::access::Access;
use crate::error::{Errno, SystemError, SystemResult};
use crate::fs::Inode;
use crate::ids::{Fd, ProcessId};
use crate::locks::{Holder, Lock, LockFamily};

/// How many advisory file locks a test may have before locking or unlocking part of a file fails with
/// `ENOLCK`. Locks on whole files are bounded by the number of descriptors.
const MAX_LOCKS: usize = 4096;

impl System<'_> {
    /// Takes an advisory lock on an open file, in place of any lock that the same owner has on those
    /// bytes. Fails with `WouldBlock` if another owner's lock conflicts.
    pub fn lock(&mut self, fd: Fd, family: LockFamily, lock: Lock) -> SystemResult {
        let (file, holder) = self.holder(fd, family)?;
        let Access { read, write } = self.access(fd)?;
        if family != LockFamily::Whole && !if lock.exclusive { write } else { read } {
            return Err(Errno::BadDescriptor.into());
        }
        let is_free = self.world.locks.conflict(file, holder, &lock).is_none();
        // `flock` unlocks before it waits, so that two holders who both upgrade do not deadlock.
        if is_free || family == LockFamily::Whole {
            self.unlock(fd, family, lock.range.clone())?;
        }
        if !is_free {
            return Err(SystemError::WouldBlock);
        }
        self.world.locks.add(file, holder, lock);
        Ok(())
    }

    /// Releases the advisory locks on a range of an open file. `family` decides whose locks those
    /// are: the open file description's or the process's.
    pub fn unlock(&mut self, fd: Fd, family: LockFamily, range: Range<u64>) -> SystemResult {
        let (file, holder) = self.holder(fd, family)?;
        if self.world.locks.len() >= MAX_LOCKS && range != (0..u64::MAX) {
            return Err(Errno::NoLocks.into());
        }
        self.world.activity += u64::from(self.world.locks.remove(file, holder, &range));
        Ok(())
    }

    /// Finds another owner's advisory file lock that conflicts with a requested lock, as `F_GETLK`
    /// does. Returns that lock, and its process if a process owns it.
    pub fn blocking_lock(
        &mut self,
        fd: Fd,
        family: LockFamily,
        lock: &Lock,
    ) -> SystemResult<Option<(Lock, Option<ProcessId>)>> {
        let (file, holder) = self.holder(fd, family)?;
        Ok(self.world.locks.conflict(file, holder, lock))
    }

    fn holder(&mut self, fd: Fd, family: LockFamily) -> SystemResult<(Inode, Holder)> {
        let id = self.process.get(fd)?.description;
        let holder = match family {
            LockFamily::Whole => Holder::Whole(id),
            LockFamily::Description => Holder::Description(id),
            LockFamily::Process => Holder::Process(self.process.id),
        };
        Ok((self.inode_of(fd)?.ok_or(Errno::Invalid)?, holder))
    }
}
