//! The system calls that take a path: opening, linking, renaming and removing.

use super::view::{At, Follow, System};
use crate::access::Access;
use crate::description::{Object, Status};
use crate::error::{Errno, SystemError, SystemResult};
use crate::faults::Operation;
use crate::fs::{Device, FileType, Inode, MAX_PATH, Place, permission};
use crate::ids::Fd;

/// The flags of a call that opens a file or a folder.
#[derive(Clone, Copy, Debug, Default)]
pub struct OpenOptions {
    /// Whether the file is opened for reading, for writing or for both.
    pub access: Access,
    /// The status flags (`O_APPEND` and `O_NONBLOCK`) that a newly opened file starts with.
    pub status: Status,
    /// Whether to follow a symlink that is the path's last name. If not, opening a symlink fails
    /// with `ELOOP`.
    pub follow: Follow,
    /// `O_CREAT`: if the file does not exist, create it with this mode.
    pub create: Option<u32>,
    /// `O_EXCL`: together with `O_CREAT`, fail if the file exists.
    pub exclusive: bool,
    /// `O_TRUNC`: empty the file.
    pub truncate: bool,
    /// `O_DIRECTORY`: fail unless the path leads to a folder.
    pub directory: bool,
}

impl System<'_> {
    /// Opens a file or a folder.
    pub fn open(&mut self, at: At<'_>, options: OpenOptions) -> SystemResult<Fd> {
        let OpenOptions { access, create, truncate, .. } = options;
        let changes = create.is_some() || truncate;
        if options.directory && changes {
            return Err(Errno::Invalid.into());
        }
        let only_new = create.is_some() && options.exclusive;
        let follow = if only_new { Follow::No } else { options.follow };
        let place = self.locate_to_open(at, follow, create.is_some())?;
        // Nothing is created unless it can be opened too.
        self.process.lowest_free(Fd(0))?;
        let is_new = place.inode.is_none() && create.is_some();
        let file_type = place.inode.map(|inode| self.world.files.file_type(inode));
        if is_new || matches!(file_type, Some(FileType::File | FileType::Directory)) {
            self.world.inject_at_paths(Operation::Open, &[&place], is_new)?;
        }
        let (now, files) = (self.now(), &mut self.world.files);
        let inode = match (place.inode, create) {
            (Some(_), _) if only_new => return Err(Errno::Exists.into()),
            (None, Some(mode)) => files.create_file(&place, mode & !self.process.umask, now)?,
            _ => place.existing()?,
        };
        let needed = if access.read { permission::READ } else { 0 }
            | if access.write || truncate { permission::WRITE } else { 0 };
        let object = match files.file_type(inode) {
            FileType::Directory if access.write || changes => return Err(Errno::IsDirectory.into()),
            FileType::Directory => Object::Directory(inode, None),
            FileType::Symlink => return Err(Errno::Loop.into()),
            _ if options.directory => return Err(Errno::NotDirectory.into()),
            FileType::File => Object::File(inode),
            FileType::Device(Device::Standard(fd)) => return self.duplicate(Fd(fd.into()), Fd(0)),
            FileType::Device(device) => Object::Device(inode, device),
            FileType::Socket => return Err(Errno::NoAddress.into()),
            FileType::Pipe => {
                files.require(inode, needed)?;
                return self.open_pipe(inode, access, options.status);
            }
            FileType::Other => return Err(Errno::Access.into()),
        };
        if place.inode.is_some() {
            files.require(inode, needed)?;
        }
        if truncate && matches!(object, Object::File(_)) {
            files.resize(inode, 0, now)?;
        }
        let fd = self.install(object, access, options.status)?;
        self.description(fd)?.name = place.name;
        Ok(fd)
    }

    /// Opens a file or folder as `O_PATH` does. The descriptor identifies it, but can be neither read
    /// nor written.
    pub fn open_handle(&mut self, inode: Inode) -> SystemResult<Fd> {
        let object = match self.world.files.file_type(inode) {
            FileType::Directory => Object::Directory(inode, None),
            _ => Object::File(inode),
        };
        self.install(object, Access::default(), Status::default())
    }

    /// Opens a new file that has no name, as `O_TMPFILE` does. Fault-injection rules match it as a
    /// file whose name is empty.
    pub fn open_temporary(
        &mut self,
        mode: u32,
        access: Access,
        status: Status,
    ) -> SystemResult<Fd> {
        self.process.lowest_free(Fd(0))?;
        self.world.inject_at_names(Operation::Open, &[b""], true)?;
        let fd = self.open_unnamed(mode, access, status)?;
        self.description(fd)?.name = Some(Default::default());
        Ok(fd)
    }

    /// Opens a new file that has no name, as `memfd_create` does. No fault can be injected into it.
    pub fn open_unnamed(&mut self, mode: u32, access: Access, status: Status) -> SystemResult<Fd> {
        self.process.lowest_free(Fd(0))?;
        let inode = self.world.files.create_unnamed(mode, self.now());
        self.install(Object::File(inode), access, status)
    }

    /// Resolves a file path for `open`. If the file is missing because it lies outside the mounted
    /// folders, the host may well have it, so the path is recorded to explain a failed test.
    fn locate_to_open(&mut self, at: At<'_>, follow: Follow, creates: bool) -> SystemResult<Place> {
        let mut reached = Inode::default();
        let place = self.locate_from(at, follow, &mut reached);
        let is_missing = match &place {
            Ok(place) => place.inode.is_none() && !creates,
            Err(error) => *error == SystemError::Errno(Errno::NotFound),
        };
        // Libraries routinely probe `/proc` and `/sys`, and do without them.
        let is_probe = [&b"/proc/"[..], b"/sys/"].iter().any(|folder| at.1.starts_with(folder));
        if is_missing && !is_probe && self.world.files.is_ancestor(reached) {
            self.world.denied_path = Some(String::from_utf8_lossy(at.1).into_owned());
        }
        place
    }

    /// Makes a folder.
    pub fn create_directory(&mut self, at: At<'_>, mode: u32) -> SystemResult {
        let (place, now) = (self.locate(at, Follow::No)?, self.now());
        self.world.files.create_directory(&place, mode & !self.process.umask, now)
    }

    /// Adds a hard link at `to` for the file at `from`.
    pub fn link(&mut self, from: At<'_>, follow: Follow, to: At<'_>) -> SystemResult {
        let (from, to) = (self.locate(from, follow)?, self.locate(to, Follow::No)?);
        let now = self.now();
        self.world.files.link(from.existing()?, &to, now)
    }

    /// Makes a symlink.
    pub fn symlink(&mut self, target: &[u8], at: At<'_>) -> SystemResult {
        if target.len() > MAX_PATH {
            return Err(Errno::NameTooLong.into());
        }
        let (place, now) = (self.locate(at, Follow::No)?, self.now());
        self.world.files.create_symlink(&place, target, now)
    }

    /// Returns the target of the symlink at a path.
    pub fn read_link(&mut self, at: At<'_>) -> SystemResult<&[u8]> {
        let inode = self.inode_at(at, Follow::No)?;
        Ok(self.world.files.symlink_target(inode).ok_or(Errno::Invalid)?)
    }

    /// Removes an empty folder.
    pub fn remove_directory(&mut self, at: At<'_>) -> SystemResult {
        let (place, now) = (self.locate(at, Follow::No)?, self.now());
        self.world.files.remove(&place, true, now)
    }

    /// Removes a name of a file, a symlink or anything else but a folder.
    pub fn unlink(&mut self, at: At<'_>) -> SystemResult {
        let (place, now) = (self.locate(at, Follow::No)?, self.now());
        self.world.files.remove(&place, false, now)
    }

    /// Moves a file or a folder to another path, and replaces whatever is there.
    pub fn rename(&mut self, from: At<'_>, to: At<'_>) -> SystemResult {
        let (from, to) = (self.locate(from, Follow::No)?, self.locate(to, Follow::No)?);
        let now = self.now();
        from.existing()?;
        self.world.inject_at_paths(Operation::Rename, &[&from, &to], true)?;
        self.world.files.rename(&from, &to, now)
    }
}
