//! Adding, moving and removing entries.

use super::nodes::{Content, Entries, FileSystem, FileType, Inode, Node, permission};
use super::resolve::Place;
use crate::error::{Errno, SystemResult};

/// What an entry counts against the limit on files, besides its content.
const ENTRY_COST: u64 = 512;

impl FileSystem {
    pub fn create_file(&mut self, place: &Place, mode: u32, time: u64) -> SystemResult<Inode> {
        let inode = self.create(place, Content::File(Vec::new()), mode, time)?;
        self.node(inode)?.hole = (!self.is_on_host(place.folder)).then_some(0);
        Ok(inode)
    }

    pub fn create_directory(&mut self, place: &Place, mode: u32, time: u64) -> SystemResult {
        let inode = self.create(place, Content::Directory(Entries::new()), mode, time)?;
        self.node(inode)?.parent = Some(place.folder);
        Ok(())
    }

    /// A file in no folder, which lasts while it is open.
    pub fn create_unnamed(&mut self, mode: u32, time: u64) -> Inode {
        let mut node = Node::new(Content::File(Vec::new()), time);
        (node.mode, node.links, node.hole) = (Some(mode & 0o7777), 0, Some(0));
        self.add_node(node)
    }

    pub fn create_pipe(&mut self, place: &Place, mode: u32, time: u64) -> SystemResult {
        self.create(place, Content::Pipe, mode, time).map(drop)
    }

    pub fn create_socket(&mut self, place: &Place, mode: u32, time: u64) -> SystemResult<Inode> {
        self.create(place, Content::Socket, mode, time)
    }

    pub fn create_symlink(&mut self, place: &Place, target: &[u8], time: u64) -> SystemResult {
        self.create(place, Content::Symlink(target.to_vec()), 0o777, time)?;
        self.charge(target.len() as u64)
    }

    pub fn link(&mut self, inode: Inode, place: &Place, time: u64) -> SystemResult {
        if self.file_type(inode) == FileType::Directory {
            return Err(Errno::NotPermitted.into());
        }
        let name = self.vacant(place, false)?;
        if self.is_on_host(place.folder) {
            self.fill_holes(inode)?;
        }
        self.node(inode)?.links += 1;
        self.attach(place.folder, name, inode, time)
    }

    pub fn remove(&mut self, place: &Place, directory: bool, time: u64) -> SystemResult {
        let inode = place.existing()?;
        match (self.file_type(inode) == FileType::Directory, directory) {
            (true, false) => return Err(Errno::IsDirectory.into()),
            (false, true) => return Err(Errno::NotDirectory.into()),
            (true, true) if !self.entries(inode)?.is_empty() => return Err(Errno::NotEmpty.into()),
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
        let is_directory = self.file_type(inode) == FileType::Directory;
        if to.inode == Some(inode) {
            return Ok(());
        }
        if to.wants_directory && !is_directory {
            return Err(Errno::NotDirectory.into());
        }
        if self.node(to.folder)?.links == 0 {
            return Err(Errno::NotFound.into());
        }
        if self.lies_within(to.folder, inode) {
            return Err(Errno::Invalid.into());
        }
        self.require(from.folder, permission::WRITE)?;
        self.require(to.folder, permission::WRITE)?;
        if self.is_on_host(to.folder) && !self.is_on_host(from.folder) {
            self.fill_holes(inode)?;
        }
        if to.inode.is_some() {
            self.remove(to, is_directory, time)?;
        }
        self.detach(from, time)?;
        self.node(inode)?.parent = is_directory.then_some(to.folder);
        self.attach(to.folder, name, inode, time)
    }

    fn is_on_host(&self, folder: Inode) -> bool {
        self.host_roots.iter().any(|&(_, root)| self.lies_within(folder, root))
    }

    fn create(
        &mut self,
        place: &Place,
        content: Content,
        mode: u32,
        time: u64,
    ) -> SystemResult<Inode> {
        let name = self.vacant(place, matches!(content, Content::Directory(_)))?;
        let inode = self.add_node(Node::new(content, time));
        self.set_mode(inode, mode, time)?;
        self.attach(place.folder, name, inode, time).map(|()| inode)
    }

    fn vacant<'p>(&mut self, place: &'p Place, for_directory: bool) -> Result<&'p [u8], Errno> {
        let name = place.name.as_deref().filter(|_| place.inode.is_none()).ok_or(Errno::Exists)?;
        let is_removed = self.node(place.folder)?.links == 0;
        if is_removed || place.wants_directory && !for_directory {
            return Err(Errno::NotFound);
        }
        self.require(place.folder, permission::WRITE).map(|()| name)
    }

    fn attach(&mut self, folder: Inode, name: &[u8], inode: Inode, time: u64) -> SystemResult {
        self.entries(folder)?.insert(name.to_vec(), inode);
        self.node(folder)?.touch(time);
        self.is_changed = true;
        self.charge(ENTRY_COST)
    }

    fn detach(&mut self, place: &Place, time: u64) -> SystemResult {
        let (name, inode) = (place.name.as_ref().ok_or(Errno::Invalid)?, place.existing()?);
        self.require(place.folder, permission::WRITE)?;
        self.entries(place.folder)?.remove(name);
        let folder = self.node(place.folder)?;
        folder.touch(time);
        let was_at = folder.origin.as_ref().zip(str::from_utf8(name).ok());
        let was_at = was_at.map(|(folder, name)| folder.join(name));
        // Another link to a host file leaves that file where it is.
        if let Some(path) = was_at
            && self.node(inode)?.origin.as_ref() == Some(&path)
        {
            self.vacated.insert(path, self.file_type(inode) == FileType::Directory);
        }
        self.is_changed = true;
        self.refund(ENTRY_COST);
        Ok(())
    }
}
