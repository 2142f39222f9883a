//! Host folders, read when the guest first looks into them.
//!
//! A host path is only ever made from a listing of its parent, never from a name that the guest
//! gave, and symlinks are resolved here and not by the host. So no spelling reaches outside.

use std::collections::BTreeMap;
use std::path::Path;

use super::{Content, FileSystem, Inode};
use crate::settings::Mount;
use crate::world::{Errno, Fault};

impl FileSystem {
    /// The root of each mount. Mounts of one host folder, or of one inside another, share nodes.
    pub fn mount_all(&mut self, mounts: &[Mount]) -> Vec<(String, Inode)> {
        let mut order: Vec<_> = (0..mounts.len()).collect();
        order.sort_by_key(|&index| mounts[index].host.as_ref().map(|host| host.as_os_str().len()));
        let mut roots: Vec<(usize, Inode)> = Vec::new();
        for index in order {
            let host = mounts[index].host.as_deref();
            let shared = roots.iter().find_map(|&(outer, root)| {
                self.descend(root, host?.strip_prefix(mounts[outer].host.as_ref()?).ok()?)
            });
            let root = shared.unwrap_or_else(|| {
                let content = match host {
                    Some(path) => Content::HostDirectory { path: path.to_owned(), parent: None },
                    None => Content::Directory { entries: BTreeMap::new(), parent: None },
                };
                self.add_node(None, content, self.start_time)
            });
            self.retain(root);
            roots.push((index, root));
        }
        roots.sort();
        roots.into_iter().map(|(index, root)| (mounts[index].guest.clone(), root)).collect()
    }

    fn descend(&mut self, root: Inode, path: &Path) -> Option<Inode> {
        path.iter()
            .try_fold(root, |folder, name| self.entries(folder).ok()?.get(name.to_str()?).copied())
    }

    /// A folder's entries, in the order of their names.
    pub fn entries(&mut self, folder: Inode) -> Result<&mut BTreeMap<String, Inode>, Fault> {
        if let Content::HostDirectory { path, parent } = &self.node(folder)?.content {
            let (path, parent) = (path.clone(), *parent);
            let entries = self.list_host(folder, &path)?;
            self.node(folder)?.content = Content::Directory { entries, parent };
        }
        match &mut self.node(folder)?.content {
            Content::Directory { entries, .. } => Ok(entries),
            _ => Err(Errno::NotDirectory.into()),
        }
    }

    fn list_host(&mut self, folder: Inode, path: &Path) -> Result<BTreeMap<String, Inode>, Fault> {
        let mut entries = BTreeMap::new();
        for entry in std::fs::read_dir(path)?.flatten() {
            // WASI names are UTF-8, so the guest could not name any other.
            let (Ok(name), Ok(kind)) = (entry.file_name().into_string(), entry.file_type()) else {
                continue;
            };
            let content = if kind.is_dir() {
                Content::HostDirectory { path: entry.path(), parent: Some(folder) }
            } else if kind.is_file() {
                Content::HostFile(entry.path())
            } else if let Ok(target) = std::fs::read_link(entry.path()) {
                Content::Symlink(crate::settings::guest_path(&target))
            } else {
                Content::Special
            };
            let inode = self.add_node(Some(inode_of(folder, &name)), content, self.start_time);
            entries.insert(name, inode);
        }
        Ok(entries)
    }
}

/// Depends on the path alone, and not on what the guest opened before.
fn inode_of(folder: Inode, name: &str) -> Inode {
    let mut hash = blake3::Hasher::new();
    hash.update(&folder.to_le_bytes()).update(name.as_bytes());
    let mut bytes = [0; 8];
    hash.finalize_xof().fill(&mut bytes);
    u64::from_le_bytes(bytes) >> 2 | 1 << 62
}
