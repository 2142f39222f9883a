//! Adding, moving and removing entries.

use std::collections::BTreeMap;

use super::{Content, ENTRY_COST, FileSystem, Inode, Place, filetype};
use crate::world::{Errno, Fault};

impl FileSystem {
    pub fn create_file(&mut self, place: &Place, time: u64) -> Result<Inode, Fault> {
        self.create(place, Content::File(Vec::new()), time)
    }

    pub fn create_directory(&mut self, place: &Place, time: u64) -> Result<Inode, Fault> {
        let content = Content::Directory { entries: BTreeMap::new(), parent: Some(place.folder) };
        self.create(place, content, time)
    }

    pub fn create_symlink(&mut self, place: &Place, target: &str, time: u64) -> Result<(), Fault> {
        self.create(place, Content::Symlink(target.to_owned()), time)?;
        self.charge(target.len() as u64)
    }

    pub fn link(&mut self, inode: Inode, place: &Place, time: u64) -> Result<(), Fault> {
        if self.filetype(inode) == filetype::DIRECTORY {
            return Err(Errno::NotPermitted.into());
        }
        let name = self.vacant(place, false)?;
        self.node(inode)?.links += 1;
        self.attach(place.folder, name, inode, time)
    }

    pub fn remove(&mut self, place: &Place, directory: bool, time: u64) -> Result<(), Fault> {
        let inode = place.existing()?;
        match (self.filetype(inode) == filetype::DIRECTORY, directory) {
            (true, false) => return Err(Errno::IsDirectory.into()),
            (false, true) => return Err(Errno::NotDirectory.into()),
            (true, true) if !self.entries(inode)?.is_empty() => return Err(Errno::NotEmpty.into()),
            _ => self.detach(place, time)?,
        }
        self.node(inode)?.links -= 1;
        self.free_if_unused(inode);
        Ok(())
    }

    pub fn rename(&mut self, from: &Place, to: &Place, time: u64) -> Result<(), Fault> {
        let inode = from.existing()?;
        let (Some(_), Some(name)) = (&from.name, &to.name) else {
            return Err(Errno::Invalid.into());
        };
        let is_directory = self.filetype(inode) == filetype::DIRECTORY;
        if to.inode == Some(inode) {
            return Ok(());
        }
        if to.wants_directory && !is_directory {
            return Err(Errno::NotDirectory.into());
        }
        if self.node(to.folder)?.links == 0 {
            return Err(Errno::NotFound.into());
        }
        if std::iter::successors(Some(to.folder), |&f| self.parent(f)).any(|above| above == inode) {
            return Err(Errno::Invalid.into());
        }
        if to.inode.is_some() {
            self.remove(to, is_directory, time)?;
        }
        self.detach(from, time)?;
        if let Content::Directory { parent, .. } | Content::HostDirectory { parent, .. } =
            &mut self.node(inode)?.content
        {
            *parent = Some(to.folder);
        }
        self.attach(to.folder, name, inode, time)
    }

    pub fn parent(&self, folder: Inode) -> Option<Inode> {
        match self.nodes.get(&folder)?.content {
            Content::Directory { parent, .. } | Content::HostDirectory { parent, .. } => parent,
            _ => None,
        }
    }

    fn create(&mut self, place: &Place, content: Content, time: u64) -> Result<Inode, Fault> {
        let name = self.vacant(place, matches!(content, Content::Directory { .. }))?;
        let inode = self.add_node(None, content, time);
        self.attach(place.folder, name, inode, time).map(|()| inode)
    }

    fn vacant<'p>(&mut self, place: &'p Place, for_directory: bool) -> Result<&'p str, Errno> {
        let name = place.name.as_deref().filter(|_| place.inode.is_none()).ok_or(Errno::Exists)?;
        let is_removed = self.node(place.folder)?.links == 0;
        if is_removed || place.wants_directory && !for_directory {
            Err(Errno::NotFound)
        } else {
            Ok(name)
        }
    }

    fn attach(&mut self, folder: Inode, name: &str, inode: Inode, time: u64) -> Result<(), Fault> {
        self.entries(folder)?.insert(name.to_owned(), inode);
        self.node(folder)?.touch(time);
        self.charge(ENTRY_COST)
    }

    fn detach(&mut self, place: &Place, time: u64) -> Result<(), Fault> {
        self.entries(place.folder)?.remove(place.name.as_ref().ok_or(Errno::Invalid)?);
        self.node(place.folder)?.touch(time);
        self.refund(ENTRY_COST);
        Ok(())
    }
}
