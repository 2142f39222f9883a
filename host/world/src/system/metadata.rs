//! Reading and changing the sizes, modes and times of files.

use super::view::System;
use crate::description::Object;
use crate::error::{SystemError, SystemResult};
use crate::fs::{FileType, Inode, Metadata};
use crate::ids::Fd;

/// The new value for a file's access time or modification time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SetTime {
    /// Leave a file's access time or modification time as it is.
    Keep,
    /// Set a file's access time or modification time to the current time of the simulated wall clock.
    Now,
    /// Set a file's access time or modification time to this many nanoseconds since 1970.
    To(i128),
}

impl System<'_> {
    /// Returns the type, size, mode and times of a file or folder, as `stat` does.
    pub fn metadata(&mut self, inode: Inode) -> SystemResult<Metadata> {
        self.world.files.metadata(inode)
    }

    /// Returns the metadata of what a descriptor has open, as `fstat` does. Every field is zero for
    /// a stream that is neither a pipe nor a socket.
    pub fn metadata_of(&mut self, fd: Fd) -> SystemResult<Metadata> {
        let id = self.process.get(fd)?.description;
        let (file_type, mode, id) = match self.description(fd)?.object {
            Object::Pipe(end) if end.node.is_none() => (FileType::Pipe, 0o600, end.pipe),
            Object::Socket(_) => (FileType::Socket, 0o777, id),
            ref other => {
                return other.inode().map_or(Ok(Metadata::default()), |inode| self.metadata(inode));
            }
        };
        Ok(Metadata { inode: Inode(id.0), file_type, mode, links: 1, ..Metadata::default() })
    }

    /// Counts a folder's links as Unix does: its name, its `.`, and the `..` of each folder in it.
    pub fn folder_links(&mut self, folder: Inode) -> SystemResult<u64> {
        match self.world.files.count_subfolders(folder) {
            // `stat` succeeds even on a host folder that cannot be listed.
            Err(SystemError::Errno(_)) => Ok(2),
            subfolders => Ok(2 + subfolders?),
        }
    }

    /// Returns how many more bytes the guest can write before it reaches the test's limit on file
    /// data or fills the simulated disk.
    pub fn free_space(&self) -> u64 {
        self.world.files.free_space()
    }

    /// Sets the permission bits of a file or folder, as `chmod` does.
    pub fn set_mode(&mut self, inode: Inode, mode: u32) -> SystemResult {
        let now = self.now();
        Ok(self.world.files.set_mode(inode, mode, now)?)
    }

    /// Sets when a file or folder was last accessed and modified.
    pub fn set_times(
        &mut self,
        inode: Inode,
        accessed: SetTime,
        modified: SetTime,
    ) -> SystemResult {
        let now = self.now().into();
        let node = self.world.files.node(inode)?;
        for (time, wanted) in [(&mut node.accessed, accessed), (&mut node.modified, modified)] {
            match wanted {
                SetTime::Keep => {}
                SetTime::Now => *time = now,
                SetTime::To(given) => *time = given,
            }
        }
        node.changed = now;
        Ok(())
    }
}
