//! Listing folders, and the ones that a process starts with.

use super::view::{At, Base, Follow, System};
use crate::access::Access;
use crate::description::{DirectoryEntry, Listing, Object, Status};
use crate::error::{Errno, SystemResult};
use crate::fs::{FileType, Inode, permission};
use crate::ids::Fd;

/// Bytes of all listings together.
const MAX_LISTED: usize = 128 << 20;

impl System<'_> {
    /// Opens each mount as a tree of its own, and gives their names.
    pub fn open_mounts(&mut self) -> SystemResult<Vec<(String, Fd)>> {
        let open = |system: &mut Self, inode| {
            system.install(Object::Directory(inode, None), Access::READ, Status::default())
        };
        let roots = self.world.files.mount_apart();
        roots.into_iter().map(|(name, inode)| Ok((name, open(self, inode)?))).collect()
    }

    /// A folder's entries from the one at `index` on, as they were when index 0 was last asked for.
    pub fn list(&mut self, fd: Fd, index: u64) -> SystemResult<&[DirectoryEntry]> {
        let folder = self.directory(fd)?;
        if let Object::Directory(_, listing) = &mut self.description(fd)?.object
            && (index == 0 || listing.is_none())
        {
            *listing = None;
            // Each description has its own copy, so past a limit the guest must close some.
            if self.world.descriptions.listed() > MAX_LISTED {
                return Err(Errno::TooManyOpen.into());
            }
            self.description(fd)?.object = Object::Directory(folder, Some(self.listing(folder)?));
        }
        let Object::Directory(_, Some(listing)) = &self.description(fd)?.object else {
            return Err(Errno::NotDirectory.into());
        };
        let rest = usize::try_from(index).ok().and_then(|index| listing.entries.get(index..));
        Ok(rest.unwrap_or_default())
    }

    fn listing(&mut self, folder: Inode) -> SystemResult<Listing> {
        let files = &mut self.world.files;
        let dots =
            [(b".".to_vec(), folder), (b"..".to_vec(), files.parent(folder).unwrap_or(folder))];
        let entries: Vec<_> = (dots.into_iter().chain(files.entries(folder)?.clone()))
            .map(|(name, inode)| DirectoryEntry { name, inode, file_type: files.file_type(inode) })
            .collect();
        let size = entries.iter().map(|entry| size_of_val(entry) + entry.name.len()).sum();
        Ok(Listing { entries, size })
    }

    /// The absolute path of the current folder.
    pub fn current_dir(&mut self) -> SystemResult<Vec<u8>> {
        let folder = self.current_folder()?;
        Ok(self.world.files.path_of(folder).ok_or(Errno::NotFound)?)
    }

    /// Makes a folder the current one.
    pub fn set_current_dir(&mut self, folder: Inode) -> SystemResult {
        let files = &mut self.world.files;
        if files.file_type(folder) != FileType::Directory {
            return Err(Errno::NotDirectory.into());
        }
        files.require(folder, permission::SEARCH)?;
        files.retain(folder);
        self.process.current_dir.replace(folder).into_iter().for_each(|old| files.release(old));
        Ok(())
    }

    /// The absolute path of something that exists, without symlinks, `.` or `..`.
    pub fn real_path(&mut self, path: &[u8]) -> SystemResult<Vec<u8>> {
        let place = self.locate(At(Base::Current, path), Follow::Yes)?;
        place.existing()?;
        let mut real = self.world.files.path_of(place.folder).ok_or(Errno::NotFound)?;
        if let Some(name) = place.name {
            real.extend((real != b"/").then_some(b'/').into_iter().chain(name));
        }
        Ok(real)
    }
}
