//! [`System`], and how its operations resolve descriptors and paths.

use crate::clock::ClockId;
use crate::description::{Description, Object};
use crate::error::{Errno, SystemError, SystemResult};
use crate::fs::{Inode, Place, Scope};
use crate::ids::Fd;
use crate::process::Process;
use crate::world::World;

/// A process together with the simulated machine that it runs on. Its methods are the system calls.
pub struct System<'a> {
    /// The state that all the test's processes share.
    pub world: &'a mut World,
    /// The process that makes the system call.
    pub process: &'a mut Process,
}

/// The folder that a relative path starts from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Base {
    /// The process's current folder.
    Current,
    /// A file path is relative to the folder that this descriptor has open, as with `openat`.
    Directory(Fd),
    /// A file path is relative to the folder that this descriptor has open and, as WASI requires,
    /// must not lead outside that folder.
    Beneath(Fd),
}

/// A guest's path, with the folder that it is relative to.
#[derive(Clone, Copy, Debug)]
pub struct At<'a>(pub Base, pub &'a [u8]);

/// Whether to follow a symlink that is the last name of a path.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it")]
pub enum Follow {
    #[default]
    Yes,
    No,
}

impl System<'_> {
    pub(crate) fn description(&mut self, fd: Fd) -> Result<&mut Description, Errno> {
        self.world.descriptions.get(self.process.get(fd)?.description)
    }

    pub(crate) fn directory(&mut self, fd: Fd) -> Result<Inode, Errno> {
        match self.description(fd)?.object {
            Object::Directory(inode, _) => Ok(inode),
            _ => Err(Errno::NotDirectory),
        }
    }

    pub(crate) fn current_folder(&mut self) -> SystemResult<Inode> {
        if let Some(folder) = self.process.current_dir {
            return Ok(folder);
        }
        let folder = self.world.files.start_folder()?;
        self.world.files.retain(folder);
        Ok(*self.process.current_dir.insert(folder))
    }

    pub(crate) fn locate(&mut self, at: At<'_>, follow: Follow) -> SystemResult<Place> {
        self.locate_from(at, follow, &mut Inode::default())
    }

    /// Resolves a guest's file path in the simulated file system. Even after an error, an output
    /// parameter holds the last folder that was searched.
    pub(crate) fn locate_from(
        &mut self,
        At(base, path): At<'_>,
        follow: Follow,
        reached: &mut Inode,
    ) -> SystemResult<Place> {
        let start = match base {
            Base::Beneath(fd) => (self.directory(fd)?, Scope::Beneath),
            _ if path.starts_with(b"/") => (self.world.files.root()?, Scope::Anywhere),
            Base::Directory(fd) => (self.directory(fd)?, Scope::Anywhere),
            Base::Current => (self.current_folder()?, Scope::Anywhere),
        };
        let place = self.world.files.resolve(start, path, follow == Follow::Yes, reached);
        if matches!(place, Err(SystemError::Errno(Errno::Escapes))) {
            self.world.denied_path = Some(String::from_utf8_lossy(path).into_owned());
        }
        place
    }

    /// Returns the inode that a file path leads to, or fails with `ENOENT`.
    pub fn inode_at(&mut self, at: At<'_>, follow: Follow) -> SystemResult<Inode> {
        Ok(self.locate(at, follow)?.existing()?)
    }

    /// Returns the inode that a descriptor has open. None for a socket, an unnamed pipe or another
    /// stream.
    pub fn inode_of(&mut self, fd: Fd) -> SystemResult<Option<Inode>> {
        Ok(self.description(fd)?.object.inode())
    }

    pub(crate) fn now(&self) -> u64 {
        self.world.clock.peek(ClockId::Wall)
    }
}
