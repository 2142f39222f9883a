//! Host folders, read when the guest first looks into them.
//!
//! A host path is only ever made from a listing of its parent, never from a name that the guest
//! gave, and symlinks are resolved here and not by the host. So no spelling reaches outside.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use super::nodes::{BuiltFolders, Content, Entries, FileSystem, Inode, Node, Purpose};
use crate::error::{Errno, SystemResult};

/// A host path as a guest spells it.
pub fn guest_path(path: &Path) -> String {
    path.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/")
}

/// A guest's name or path as the host spells it. On Unix that is any bytes, and elsewhere only UTF-8.
pub(super) fn host_name(name: &[u8]) -> Option<&OsStr> {
    #[cfg(unix)]
    return Some(std::os::unix::ffi::OsStrExt::from_bytes(name));
    #[cfg(not(unix))]
    str::from_utf8(name).ok().map(OsStr::new)
}

impl FileSystem {
    /// A folder's entries, in the order of their names.
    pub fn entries(&mut self, folder: Inode) -> SystemResult<&mut Entries> {
        let node = self.node(folder)?;
        if let Content::HostDirectory = node.content {
            let path = node.host_path()?.clone();
            self.node(folder)?.content = Content::Directory(self.list_host(folder, &path)?);
        }
        match &mut self.node(folder)?.content {
            Content::Directory(entries) => Ok(entries),
            _ => Err(Errno::NotDirectory.into()),
        }
    }

    fn list_host(&mut self, folder: Inode, path: &Path) -> SystemResult<Entries> {
        let mut entries = Entries::new();
        for entry in std::fs::read_dir(path)?.flatten() {
            let name = entry.file_name().into_encoded_bytes();
            let Some(kind) = host_name(&name).and(entry.file_type().ok()) else { continue };
            let content = if kind.is_dir() {
                Content::HostDirectory
            } else if kind.is_file() {
                Content::HostFile
            } else if let Ok(target) = std::fs::read_link(entry.path()) {
                Content::Symlink(link_target(target))
            } else {
                Content::Special
            };
            let mut node = Node::new(content, self.start_time);
            (node.origin, node.parent) = (Some(entry.path()), kind.is_dir().then_some(folder));
            let inode = inode_of(folder, &name);
            self.nodes.insert(inode, node);
            entries.insert(name, inode);
        }
        if let Some(built) = self.built.clone() {
            let is_profile = path == built.programs;
            if is_profile || path == built.programs.join("examples") {
                self.add_program_aliases(folder, &mut entries);
            }
            if let Some(tests) = built.tests.clone().filter(|_| is_profile) {
                let alias = self.alias(folder, BuiltFolders::TESTS, Content::HostDirectory, tests);
                entries.insert(BuiltFolders::TESTS.into(), alias);
            }
        }
        Ok(entries)
    }

    /// Cargo calls a program `NAME.wasm`, but code for Linux looks for `NAME`.
    fn add_program_aliases(&mut self, folder: Inode, entries: &mut Entries) {
        for (name, module) in entries.clone() {
            let name = String::from_utf8_lossy(&name);
            let stem = name.strip_suffix(".wasm").filter(|stem| !matches!(*stem, "" | "." | ".."));
            if let Some((stem, file)) = stem.zip(self.unchanged_host_file(module))
                && !entries.contains_key(stem.as_bytes())
            {
                entries.insert(stem.into(), self.alias(folder, stem, Content::HostFile, file));
            }
        }
    }

    fn alias(&mut self, folder: Inode, name: &str, content: Content, origin: PathBuf) -> Inode {
        let parent = matches!(content, Content::HostDirectory).then_some(folder);
        let mut node = Node::new(content, self.start_time);
        (node.origin, node.parent, node.mode) = (Some(origin), parent, Some(0o755));
        node.purpose = Purpose::Alias;
        self.nodes.insert(inode_of(folder, name), node);
        inode_of(folder, name)
    }

    /// The host's file that a node shows, if the guest has not changed it.
    pub fn unchanged_host_file(&self, inode: Inode) -> Option<PathBuf> {
        let node = self.nodes.get(&inode).filter(|node| matches!(node.content, Content::HostFile));
        node?.origin.clone()
    }
}

/// A host symlink's target as a guest spells it, with all of its bytes.
fn link_target(target: PathBuf) -> Vec<u8> {
    let bytes = target.into_os_string().into_encoded_bytes().into_iter();
    bytes
        .map(|byte| if char::from(byte) == std::path::MAIN_SEPARATOR { b'/' } else { byte })
        .collect()
}

/// Depends on the path alone, and not on what the guest opened before.
fn inode_of(folder: Inode, name: impl AsRef<[u8]>) -> Inode {
    let mut hash = blake3::Hasher::new();
    hash.update(&folder.0.to_le_bytes()).update(name.as_ref());
    let mut bytes = [0; 8];
    hash.finalize_xof().fill(&mut bytes);
    Inode(u64::from_le_bytes(bytes) >> 2 | 1 << 62)
}
