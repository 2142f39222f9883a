//! Finds what a guest has changed in the host's folders.

use std::collections::{BTreeMap, HashSet};
use std::path::{Component, Path, PathBuf};

use super::content::mode_of;
use super::host::host_name;
use super::nodes::{Content, FileSystem, Node, Purpose};

/// One difference between a host folder and the guest's view of it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FileChange {
    /// On the host. It is inside a folder that the guest was given, and has no `..`.
    pub path: PathBuf,
    /// What the guest has there.
    pub kind: ChangeKind,
}

/// What is at a path now.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ChangeKind {
    /// A file.
    File {
        /// Its contents.
        bytes: Vec<u8>,
        /// Its permissions. None if the guest has made it with the default ones.
        mode: Option<u32>,
    },
    /// A new folder. What is in it follows.
    Directory {
        /// Its permissions. None if the guest has made it with the default ones.
        mode: Option<u32>,
    },
    /// A symlink with this target.
    Symlink(PathBuf),
    /// A file or a folder of the host's that has moved here, and that cannot be read.
    Unreadable,
    /// Nothing of what the host has, though something new may follow.
    Removed,
}

impl FileSystem {
    /// Removals come first, and a folder comes before what is in it.
    pub fn changes(&mut self) -> Vec<FileChange> {
        if !self.is_changed {
            return Vec::new();
        }
        let mut vacated = self.vacated.clone();
        let (mut added, mut seen) = (BTreeMap::new(), HashSet::new());
        let mut pending: Vec<_> =
            self.host_roots.iter().map(|(path, root)| (path.clone(), *root, false)).collect();
        while let Some((path, inode, is_in_new_folder)) = pending.pop() {
            let Some(node) = self.nodes.get(&inode) else { continue };
            let is_at_home = node.origin.as_ref() == Some(&path) && !is_in_new_folder;
            if is_at_home {
                vacated.remove(&path);
            } else if node.purpose != Purpose::Ordinary {
                continue;
            }
            let mode = if is_at_home && !matches!(node.content, Content::File(_)) {
                None
            } else {
                mode_for_host(node)
            };
            let kind = match &node.content {
                Content::HostFile | Content::HostDirectory | Content::Symlink(_) if is_at_home => {
                    continue;
                }
                Content::Special | Content::Device(_) | Content::Pipe | Content::Socket => continue,
                Content::Symlink(target) => host_name(target)
                    .map_or(ChangeKind::Unreadable, |it| ChangeKind::Symlink(it.into())),
                Content::File(_) | Content::HostFile => {
                    let mut bytes = Vec::new();
                    let read = self.read(inode, 0, u64::MAX, &mut bytes);
                    // A file takes the place of another in one step.
                    if vacated.get(&path) == Some(&false) {
                        vacated.remove(&path);
                    }
                    read.map_or(ChangeKind::Unreadable, |_| ChangeKind::File { bytes, mode })
                }
                Content::Directory(_) | Content::HostDirectory => {
                    let entries = self.entries(inode).ok();
                    let is_readable = entries.is_some();
                    let entries = entries.filter(|_| seen.insert(inode));
                    for (name, &inner) in entries.into_iter().flat_map(|entries| entries.iter()) {
                        pending.extend(child(&path, name).map(|path| (path, inner, !is_at_home)));
                    }
                    if is_at_home {
                        continue;
                    }
                    if is_readable {
                        ChangeKind::Directory { mode }
                    } else {
                        ChangeKind::Unreadable
                    }
                }
            };
            added.insert(path, kind);
        }
        let removed = vacated.into_keys().rev().map(|path| (path, ChangeKind::Removed));
        removed.chain(added).map(|(path, kind)| FileChange { path, kind }).collect()
    }
}

/// The permissions that a node should get on the host. A guest sees only a simplified form of a host
/// file's mode, so the file keeps its real one unless the guest has set another.
fn mode_for_host(node: &Node) -> Option<u32> {
    let original = node.origin.as_ref().and_then(|path| path.symlink_metadata().ok());
    let is_folder = matches!(node.content, Content::Directory(_) | Content::HostDirectory);
    let shown = if is_folder { 0o755 } else { original.as_ref().map_or(0o644, mode_of) };
    #[cfg(unix)]
    let real = original.as_ref().map(std::os::unix::fs::MetadataExt::mode);
    #[cfg(not(unix))]
    let real = None;
    // A test must not make a file of the host's run with its owner's rights.
    node.mode.filter(|&mode| mode != shown).or(real).map(|mode| mode & 0o777)
}

/// Nothing for a name that the host would take for a path, as Windows takes `a\b` or `C:`.
fn child(folder: &Path, name: &[u8]) -> Option<PathBuf> {
    let name = host_name(name)?;
    let is_plain = Path::new(name).components().eq([Component::Normal(name)]);
    is_plain.then(|| folder.join(name))
}
