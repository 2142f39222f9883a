//! Looks names up in folders, and loads the host's entries as the guest comes to them.
//!
//! A host path is only ever made from a listing of its parent, never from a name that the guest
//! gave, and symlinks are resolved in the world and not by the host. So no spelling of a path reaches
//! outside the mounts, or reaches a hidden file.

use std::path::PathBuf;
use std::sync::Arc;

use super::folder::{Cursor, DirectoryEntry, Entry, Folder, HostEntries};
use super::host_cache::HostKind;
use super::metadata::Inode;
use super::nodes::{BuiltFolders, Content, FileSystem, Node, Purpose};
use crate::error::{Errno, SystemResult};

/// Roughly the bytes of memory that an entry of a host folder takes once it is loaded into the
/// simulated file system, apart from its path: an inode, a directory entry, and the spare capacity of
/// the maps that hold them.
const LOADED_ENTRY_SIZE: usize = 512;

impl FileSystem {
    /// Returns the inode that `name` in `folder` leads to, or None if the guest sees no such name.
    pub(super) fn look_up(&mut self, folder: Inode, name: &[u8]) -> SystemResult<Option<Inode>> {
        let contents = self.folder(folder)?;
        if let Some(entry) = contents.entries.get(name) {
            return Ok(Some(entry.inode));
        }
        let index = contents.host.as_ref().and_then(|host| host.listing.position(name));
        index.map_or(Ok(None), |index| self.load_entry(folder, index))
    }

    /// After a failed look-up of `name` in `folder`, records the host path if the host has such a
    /// file but it is hidden from the guest.
    pub(super) fn note_if_hidden(&mut self, folder: Inode, name: &[u8]) {
        if let Some(node) = self.nodes.get(&folder)
            && let Content::Directory(Folder { host: Some(host), .. }) = &node.content
            && let Some(entry) = host.listing.position(name).map(|at| &host.listing.entries[at])
            && let HostKind::Hidden = entry.kind
        {
            self.hidden_requests.insert(node.host_path().join(&entry.name));
        }
    }

    /// Returns the contents of a folder in the simulated file system. If it shows a host folder, some
    /// of the host's entries may not be loaded yet.
    pub(super) fn folder(&mut self, folder: Inode) -> SystemResult<&mut Folder> {
        if let Content::HostDirectory = self.node(folder)?.content {
            self.read_listing(folder)?;
        }
        match &mut self.node(folder)?.content {
            Content::Directory(contents) => Ok(contents),
            _ => Err(Errno::NotDirectory.into()),
        }
    }

    /// Returns the contents of a folder in the simulated file system, after loading all the entries
    /// that it shows from the host.
    pub(super) fn whole_folder(&mut self, folder: Inode) -> SystemResult<&mut Folder> {
        if let Some(host) = self.folder(folder)?.host.as_ref().filter(|host| !host.is_complete) {
            for index in 0..host.is_loaded.len() {
                self.load_entry(folder, index)?;
            }
        }
        let contents = self.folder(folder)?;
        contents.host.iter_mut().for_each(|host| host.is_complete = true);
        Ok(contents)
    }

    /// Returns how many folders are directly inside a folder.
    pub fn count_subfolders(&mut self, folder: Inode) -> SystemResult<u64> {
        Ok(self.folder(folder)?.subfolders)
    }

    /// Starts a listing of a folder: returns a cursor before the first entry, which ignores names
    /// that are added from now on.
    pub fn start_listing(&self) -> Cursor {
        Cursor { last: None, generation: self.generation }
    }

    /// Returns the next batch of entries in a listing of a folder, up to a given number, and moves
    /// the listing's cursor past them.
    pub fn continue_listing(
        &mut self,
        folder: Inode,
        cursor: &mut Cursor,
        count: usize,
    ) -> SystemResult<Vec<DirectoryEntry>> {
        let next = self.whole_folder(folder)?.after(cursor).take(count);
        let next: Vec<_> = next.map(|(name, entry)| (name.clone(), entry.inode)).collect();
        if let Some((name, _)) = next.last() {
            cursor.last = Some(name.clone());
        }
        let describe =
            |(name, inode)| DirectoryEntry { name, inode, file_type: self.file_type(inode) };
        Ok(next.into_iter().map(describe).collect())
    }

    /// Adds an entry to a simulated folder, and returns any entry of the same name that it replaces.
    /// If the new entry is itself a folder, the caller must set that folder's parent.
    pub(super) fn put_entry(
        &mut self,
        folder: Inode,
        name: &[u8],
        entry: Entry,
    ) -> SystemResult<Option<Entry>> {
        debug_assert!(self.nodes.contains_key(&entry.inode), "an entry must lead to a node");
        let (replaced, is_folder) = (self.take_entry(folder, name)?, self.is_folder(entry.inode));
        let contents = self.folder(folder)?;
        contents.subfolders += u64::from(is_folder);
        contents.entries.insert(name.to_vec(), entry);
        Ok(replaced)
    }

    /// Removes a name from a folder, and returns its entry. The caller must update the inode's link
    /// count.
    pub(super) fn take_entry(&mut self, folder: Inode, name: &[u8]) -> SystemResult<Option<Entry>> {
        let Some(inode) = self.look_up(folder, name)? else { return Ok(None) };
        let is_folder = self.is_folder(inode);
        let contents = self.folder(folder)?;
        contents.subfolders -= u64::from(is_folder);
        Ok(contents.entries.remove(name))
    }

    /// Returns the host path of the file that `inode` shows to the guest. None if the guest has made
    /// or changed the file.
    pub fn unchanged_host_file(&self, inode: Inode) -> Option<PathBuf> {
        let node = self.nodes.get(&inode).filter(|node| matches!(node.content, Content::HostFile));
        node?.origin.clone()
    }

    fn read_listing(&mut self, folder: Inode) -> SystemResult {
        let path = self.node(folder)?.host_path().clone();
        let listing = self.layout.host_folders.list(&path)?;
        // A cached listing counts too, so that a verdict does not depend on which tests ran before.
        self.loaded.grow(listing.size)?;
        let (subfolders, is_loaded) = (listing.subfolders, vec![false; listing.entries.len()]);
        let host = Some(Box::new(HostEntries { listing, is_loaded, is_complete: false }));
        self.node(folder)?.content =
            Content::Directory(Folder { subfolders, host, ..Folder::default() });
        if let Some(built) = self.layout.built.clone() {
            let is_profile = path == built.programs;
            if is_profile || path == built.programs.join("examples") {
                self.add_program_aliases(folder)?;
            }
            if let Some(tests) = built.tests.clone().filter(|_| is_profile) {
                self.add_alias(folder, BuiltFolders::TESTS, Content::HostDirectory, tests)?;
            }
        }
        Ok(())
    }

    /// Loads entry `index` of a host folder's listing into the simulated file system, and returns its
    /// inode. Returns None if the entry is hidden from the guest or was loaded before.
    fn load_entry(&mut self, folder: Inode, index: usize) -> SystemResult<Option<Inode>> {
        let host = self.folder(folder)?.host.as_mut().expect("the index is into a host listing");
        if std::mem::replace(&mut host.is_loaded[index], true) {
            return Ok(None);
        }
        let listing = Arc::clone(&host.listing);
        let entry = &listing.entries[index];
        let content = match &entry.kind {
            HostKind::Hidden => return Ok(None),
            HostKind::File => Content::HostFile,
            HostKind::Directory => Content::HostDirectory,
            HostKind::Symlink(target) => Content::Symlink(target.clone()),
            HostKind::Special => Content::Special,
        };
        let origin = self.node(folder)?.host_path().join(&entry.name);
        self.loaded.grow(LOADED_ENTRY_SIZE + origin.as_os_str().len())?;
        let inode = self.add_host_node(folder, entry.guest_name(), content, origin);
        let name = entry.guest_name().to_vec();
        let replaced = self.folder(folder)?.entries.insert(name, Entry::initial(inode));
        debug_assert!(replaced.is_none(), "a name is looked up before an entry is added for it");
        Ok(Some(inode))
    }

    fn add_host_node(
        &mut self,
        folder: Inode,
        name: &[u8],
        content: Content,
        origin: PathBuf,
    ) -> Inode {
        let parent = matches!(content, Content::HostDirectory).then(|| (folder, name.to_vec()));
        let node =
            Node { origin: Some(origin), parent, ..Node::new(content, self.layout.start_time) };
        let inode = host_inode(folder, name);
        self.nodes.insert(inode, node);
        inode
    }

    /// Gives each `NAME.wasm` in one of cargo's output folders the second name `NAME`, under which a
    /// test written for Linux looks for the program.
    fn add_program_aliases(&mut self, folder: Inode) -> SystemResult {
        for (name, module) in self.whole_folder(folder)?.entries.clone() {
            let name = String::from_utf8_lossy(&name);
            let stem = name.strip_suffix(".wasm").filter(|stem| !matches!(*stem, "" | "." | ".."));
            if let Some((stem, file)) = stem.zip(self.unchanged_host_file(module.inode))
                && self.look_up(folder, stem.as_bytes())?.is_none()
            {
                self.add_alias(folder, stem, Content::HostFile, file)?;
            }
        }
        Ok(())
    }

    /// Shows a host file or folder in a simulated folder under a name that it does not have on the
    /// host, in place of any entry of that name.
    fn add_alias(
        &mut self,
        folder: Inode,
        name: &str,
        content: Content,
        origin: PathBuf,
    ) -> SystemResult {
        self.take_entry(folder, name.as_bytes())?;
        let inode = self.add_host_node(folder, name.as_bytes(), content, origin);
        let node = self.node(inode)?;
        (node.mode, node.purpose) = (Some(0o755), Purpose::Alias);
        self.put_entry(folder, name.as_bytes(), Entry::initial(inode)).map(drop)
    }
}

/// Returns the inode number that a host file or folder gets in the simulated file system. It is a
/// hash of the path, so it does not depend on what the guest opened before. Bit 62 is set, which
/// keeps it apart from the sequential numbers of the guest's own files.
fn host_inode(folder: Inode, name: &[u8]) -> Inode {
    let mut hash = blake3::Hasher::new();
    hash.update(&folder.0.to_le_bytes()).update(name);
    let mut bytes = [0; 8];
    hash.finalize_xof().fill(&mut bytes);
    Inode(u64::from_le_bytes(bytes) >> 2 | 1 << 62)
}
