//! Adding, moving and removing the entries of folders.

use super::folder::{Entry, Folder};
use super::host_cache::host_name;
use super::metadata::{Inode, permission};
use super::nodes::{Content, FileSystem, Node};
use super::resolve::Place;
use crate::error::{Errno, SystemResult};

/// The bytes that a directory entry counts against a test's limit on file data, besides its name and
/// its file's content. It is roughly the host memory that the entry and an empty inode take.
const ENTRY_COST: u64 = 512;
/// The bytes that a new folder counts against a test's limit on file data, besides its directory
/// entry: the first block of its map of entries, and the copy of its name.
const FOLDER_COST: u64 = 768;

impl FileSystem {
    pub fn create_file(&mut self, place: &Place, mode: u32, time: u64) -> SystemResult<Inode> {
        self.create(place, Content::File(Default::default()), mode, time)
    }

    pub fn create_directory(&mut self, place: &Place, mode: u32, time: u64) -> SystemResult {
        self.create(place, Content::Directory(Folder::default()), mode, time).map(drop)
    }

    /// Creates a file that is in no folder. The caller must keep it alive with `retain`, and it is
    /// freed on `release`.
    pub fn create_unnamed(&mut self, mode: u32, time: u64) -> Inode {
        let node = Node::new(Content::File(Default::default()), time);
        self.add_node(Node { mode: Some(mode & 0o7777), links: 0, allows_holes: true, ..node })
    }

    pub fn create_pipe(&mut self, place: &Place, mode: u32, time: u64) -> SystemResult {
        self.create(place, Content::Pipe, mode, time).map(drop)
    }

    pub fn create_socket(&mut self, place: &Place, mode: u32, time: u64) -> SystemResult<Inode> {
        self.create(place, Content::Socket, mode, time)
    }

    pub fn create_symlink(&mut self, place: &Place, target: &[u8], time: u64) -> SystemResult {
        self.create(place, Content::Symlink(target.to_vec()), 0o777, time).map(drop)
    }

    /// Adds a hard link at `place` to `inode`, which must not be a folder.
    pub fn link(&mut self, inode: Inode, place: &Place, time: u64) -> SystemResult {
        if self.is_folder(inode) {
            return Err(Errno::NotPermitted.into());
        }
        let name = self.vacant_name(place, false)?;
        self.prepare_to_enter(place.folder, inode)?;
        self.node(inode)?.links += 1;
        self.attach(place.folder, name, inode, time)
    }

    /// Removes an empty folder if `directory` is true, and otherwise a name of anything but a folder.
    pub fn remove(&mut self, place: &Place, directory: bool, time: u64) -> SystemResult {
        let inode = place.existing()?;
        match (self.is_folder(inode), directory) {
            (true, false) => return Err(Errno::IsDirectory.into()),
            (false, true) => return Err(Errno::NotDirectory.into()),
            (true, true) if !self.whole_folder(inode)?.entries.is_empty() => {
                return Err(Errno::NotEmpty.into());
            }
            _ => self.detach(place, time)?,
        }
        // A mounted folder may be in two places with one link.
        let node = self.node(inode)?;
        node.links = node.links.saturating_sub(1);
        self.free_if_unused(inode);
        Ok(())
    }

    pub fn rename(&mut self, from: &Place, to: &Place, time: u64) -> SystemResult {
        let inode = from.existing()?;
        let (Some(_), Some(name)) = (&from.name, &to.name) else {
            return Err(Errno::Invalid.into());
        };
        let is_folder = self.is_folder(inode);
        if to.inode == Some(inode) {
            return Ok(());
        }
        if to.wants_directory && !is_folder {
            return Err(Errno::NotDirectory.into());
        }
        if self.node(to.folder)?.links == 0 {
            return Err(Errno::NotFound.into());
        }
        let changes_parent = is_folder && self.parent(inode) != Some(to.folder);
        if changes_parent && self.lies_within(to.folder, inode) {
            return Err(Errno::Invalid.into());
        }
        self.require(from.folder, permission::WRITE)?;
        self.require(to.folder, permission::WRITE)?;
        self.prepare_to_enter(to.folder, inode)?;
        let replaced = self.folder(to.folder)?.entries.get(name).copied();
        if replaced.is_some() {
            self.remove(to, is_folder, time)?;
        }
        self.detach(from, time)?;
        self.attach(to.folder, name, inode, time)?;
        // A name that is replaced never stops existing, so a listing in progress must still give it.
        if let Some((old, new)) = replaced.zip(self.folder(to.folder)?.entries.get_mut(name)) {
            new.generation = old.generation;
        }
        Ok(())
    }

    /// Before `inode` gets a name in `folder`, stores the zeros of any sparse files at or beneath
    /// `inode`, if that folder allows no sparse files.
    fn prepare_to_enter(&mut self, folder: Inode, inode: Inode) -> SystemResult {
        if self.node(folder)?.allows_holes { Ok(()) } else { self.fill_holes(inode) }
    }

    fn create(
        &mut self,
        place: &Place,
        content: Content,
        mode: u32,
        time: u64,
    ) -> SystemResult<Inode> {
        let name = self.vacant_name(place, matches!(content, Content::Directory(_)))?;
        let cost = match &content {
            Content::Directory(_) => FOLDER_COST,
            Content::Symlink(target) => target.len() as u64,
            _ => 0,
        };
        self.charge(cost)?;
        let (mode, allows_holes) = (Some(mode & 0o7777), self.node(place.folder)?.allows_holes);
        let inode = self.add_node(Node { mode, allows_holes, cost, ..Node::new(content, time) });
        self.attach(place.folder, name, inode, time).map(|()| inode)
    }

    /// Returns the last component of a resolved file path, or fails if the guest may not create an
    /// entry there.
    fn vacant_name<'p>(&mut self, place: &'p Place, for_folder: bool) -> Result<&'p [u8], Errno> {
        let name = place.name.as_deref().filter(|_| place.inode.is_none()).ok_or(Errno::Exists)?;
        let is_removed = self.node(place.folder)?.links == 0;
        if is_removed || place.wants_directory && !for_folder {
            return Err(Errno::NotFound);
        }
        self.require(place.folder, permission::WRITE).map(|()| name)
    }

    /// Adds an entry for `inode` to `folder` under a name that is not in use. The caller must update
    /// the inode's link count.
    fn attach(&mut self, folder: Inode, name: &[u8], inode: Inode, time: u64) -> SystemResult {
        let cost = ENTRY_COST + name.len() as u64;
        self.charge(cost)?;
        self.generation += 1;
        let entry = Entry { inode, cost, generation: self.generation };
        let replaced = self.put_entry(folder, name, entry)?;
        debug_assert!(replaced.is_none(), "an entry was replaced without removing its link");
        if self.is_folder(inode) {
            self.node(inode)?.parent = Some((folder, name.to_vec()));
        }
        self.node(folder)?.touch(time);
        self.is_changed = true;
        Ok(())
    }

    /// Removes the directory entry that a resolved file path ends in. The caller must update the
    /// inode's link count.
    fn detach(&mut self, place: &Place, time: u64) -> SystemResult {
        let name = place.name.as_ref().ok_or(Errno::Invalid)?;
        self.require(place.folder, permission::WRITE)?;
        let Entry { inode, cost, .. } =
            self.take_entry(place.folder, name)?.ok_or(Errno::NotFound)?;
        debug_assert_eq!(
            place.inode,
            Some(inode),
            "the folder changed after the path was resolved"
        );
        self.refund(cost);
        let folder = self.node(place.folder)?;
        folder.touch(time);
        let was_at = folder.origin.as_ref().zip(host_name(name)).map(|(at, name)| at.join(name));
        // Removing a second link to a host file leaves that file where it is.
        if let Some(path) = was_at
            && self.node(inode)?.origin.as_ref() == Some(&path)
        {
            self.vacated.insert(path, self.is_folder(inode));
        }
        self.is_changed = true;
        Ok(())
    }
}
