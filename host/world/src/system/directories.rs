//! Listing folders, the current folder, and the folders that a WASI process starts with.

use super::view::{At, Base, Follow, System};
use crate::access::Access;
use crate::description::{Listing, Object, Status};
use crate::error::{Errno, SystemResult};
use crate::fs::{DirectoryEntry, FileType, Inode, permission};
use crate::ids::Fd;

/// The least number of entries that a listing of a folder reads at once. glibc's buffer holds about
/// as many, so code that changes a smaller folder while it lists that folder sees the same snapshot
/// as it does natively.
const BATCH: usize = 1024;

impl System<'_> {
    /// Opens each folder that the guest is given as a separate tree, for WASI's preopens. Returns the
    /// guest's name and the descriptor of each.
    pub fn open_mounts(&mut self) -> SystemResult<Vec<(String, Fd)>> {
        let open = |system: &mut Self, inode| {
            system.install(Object::Directory(inode, None), Access::READ, Status::default())
        };
        let roots = self.world.files.mount_apart();
        roots.into_iter().map(|(name, inode)| Ok((name, open(self, inode)?))).collect()
    }

    /// Returns a folder's entries from the one at `index` on: at least `wanted` of them, unless the
    /// folder has no more. Index 0 starts a new listing, which begins with `.` and `..`.
    ///
    /// A listing never has a name that was added after it started. It may still have a removed one.
    pub fn list(&mut self, fd: Fd, index: u64, wanted: usize) -> SystemResult<&[DirectoryEntry]> {
        let (id, world) = (self.process.get(fd)?.description, &mut *self.world);
        let Object::Directory(folder, listing) = &mut world.descriptions.get(id)?.object else {
            return Err(Errno::NotDirectory.into());
        };
        let (folder, files) = (*folder, &mut world.files);
        listing.take_if(|_| index == 0);
        let Listing { entries, cursor, size } = &mut **listing.get_or_insert_with(|| {
            let dots = [(".", folder), ("..", files.parent(folder).unwrap_or(folder))];
            let file_type = FileType::Directory;
            let dots =
                dots.map(|(name, inode)| DirectoryEntry { name: name.into(), inode, file_type });
            let (cursor, size) = (files.start_listing(), world.listed.reservation());
            Box::new(Listing { entries: dots.into(), cursor, size })
        });
        let index = usize::try_from(index).unwrap_or(usize::MAX);
        let missing = index.saturating_add(wanted).saturating_sub(entries.len());
        if missing > 0 || index == 0 {
            let mut moved = cursor.clone();
            let batch = files.continue_listing(folder, &mut moved, missing.max(BATCH))?;
            let bytes = batch.iter().map(|entry| size_of_val(entry) + entry.name.len()).sum();
            // Each description has its own copy, so past a limit the guest must close some.
            size.grow(bytes).map_err(|_| Errno::TooManyOpen)?;
            entries.extend(batch);
            *cursor = moved;
        }
        Ok(entries.get(index..).unwrap_or_default())
    }

    /// Returns the absolute path of the process's current folder.
    pub fn current_dir(&mut self) -> SystemResult<Vec<u8>> {
        let folder = self.current_folder()?;
        self.world.files.path_of(folder)
    }

    /// Makes a folder the process's current folder.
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

    /// Returns the canonical form of a path that exists: absolute, and without symlinks, `.` or
    /// `..`.
    pub fn real_path(&mut self, path: &[u8]) -> SystemResult<Vec<u8>> {
        let place = self.locate(At(Base::Current, path), Follow::Yes)?;
        place.existing()?;
        let mut real = self.world.files.path_of(place.folder)?;
        if let Some(name) = place.name {
            real.extend((real != b"/").then_some(b'/').into_iter().chain(name));
        }
        Ok(real)
    }
}
