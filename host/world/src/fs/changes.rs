//! Finds what a guest has changed in the host's folders.
//!
//! The list copies no file's content: it shares the bytes that the guest wrote, and refers to moved
//! host files by their paths.

use std::collections::HashSet;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use super::content::guest_mode;
use super::host_cache::host_name;
use super::metadata::Inode;
use super::nodes::{Content, FileSystem, Node, Purpose};
use super::resolve::MAX_PATH;
use crate::error::{Limit, SystemError};

/// One difference between a host folder and the guest's view of that folder.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FileChange {
    /// The host path of a file or folder that the guest has changed. It is inside a folder that the
    /// guest was given, and has no `..`.
    pub path: PathBuf,
    /// What the guest has put at the changed host path, or that it has removed what was there.
    pub kind: ChangeKind,
}

/// How a guest has changed one path of a host folder in its simulated file system: what it has put
/// there, or that it has removed what was there.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ChangeKind {
    /// A file that the guest has written.
    File {
        /// The whole content of a file that the guest has written.
        bytes: Arc<Vec<u8>>,
        /// The permissions that a file written by the guest should get on the host. None if the guest
        /// made it with the default ones.
        mode: Option<u32>,
    },
    /// A host file that the guest has moved or hard-linked to a new path without changing its
    /// content.
    Copy {
        /// The host path of a file that the guest has moved or linked. It is valid only until any of
        /// the guest's changes is applied to the host.
        from: PathBuf,
        /// The permissions that a file moved or linked by the guest should get on the host. None if
        /// the host has no Unix modes.
        mode: Option<u32>,
    },
    /// A folder that the guest has made or moved. In the list of the guest's changes, those for the
    /// folder's entries come after it.
    Directory {
        /// The permissions that a folder made by the guest should get on the host. None if the guest
        /// made it with the default ones.
        mode: Option<u32>,
    },
    /// A symlink that the guest has made or moved, with the path that it points to.
    Symlink(PathBuf),
    /// The guest's changes at and beneath a host path cannot be listed, for the reason given.
    /// Applying its other changes to the host without them could lose files.
    Unknown(&'static str),
    /// The guest has removed or moved away a host file or folder. A later change in the list may put
    /// something new at the same path.
    Removed,
}

const UNREADABLE: &str = "it is a moved folder or symlink that molerun cannot read";
const TOO_LARGE: &str =
    "its changes, with each hard link as a copy, are larger than the limit (--max-files)";
const TOO_DEEP: &str = "its path is longer than the host allows";
const TOO_MANY: &str = "its moved folders have too many entries (--max-memory)";

/// A file or folder that is yet to be examined, in the walk that finds what a guest has changed in
/// the host's folders.
struct Pending {
    path: PathBuf,
    inode: Inode,
    /// Whether the guest has made or moved a folder above this file or folder, so that the host has
    /// nothing at its path to keep.
    is_in_new_folder: bool,
}

impl FileSystem {
    /// Lists the guest's changes to the host's folders. Removals come first, and a folder comes before
    /// its entries.
    ///
    /// The list is empty if host paths may be hidden: a folder that looked empty to the guest may hold
    /// hidden files, which applying the changes would destroy.
    pub fn changes(&mut self) -> Vec<FileChange> {
        if !self.is_changed || self.layout.host_folders.may_hide_paths() {
            return Vec::new();
        }
        self.find_changes().unwrap_or_else(|limit| {
            let reason = if matches!(limit, Limit::Files(_)) { TOO_LARGE } else { TOO_MANY };
            let roots = self.host_roots.iter().map(|(path, _)| path.clone());
            roots.map(|path| FileChange { path, kind: ChangeKind::Unknown(reason) }).collect()
        })
    }

    /// Walks the simulated file system to list the guest's changes to host folders. Fails if the
    /// changes' paths and the copies of hard links take more bytes than `--max-files` allows.
    fn find_changes(&mut self) -> Result<Vec<FileChange>, Limit> {
        let (mut vacated, mut added, mut seen) = (self.vacated.clone(), Vec::new(), HashSet::new());
        let (limit, mut spent) = (self.limit, 0_u64);
        let mut spend = |bytes: u64| {
            spent = spent.saturating_add(bytes);
            if spent <= limit { Ok(()) } else { Err(Limit::Files(limit)) }
        };
        let mut roots = self.host_roots.clone();
        roots.sort_by(|a, b| b.cmp(a));
        let mut pending: Vec<_> = (roots.into_iter())
            .map(|(path, inode)| Pending { path, inode, is_in_new_folder: false })
            .collect();
        // The search is depth first and in the order of names, so it finds the paths in sorted order.
        while let Some(Pending { path, inode, is_in_new_folder }) = pending.pop() {
            let node = &self.nodes[&inode];
            let is_in_place = node.origin.as_ref() == Some(&path) && !is_in_new_folder;
            if is_in_place {
                vacated.remove(&path);
            } else if node.purpose != Purpose::Ordinary {
                continue;
            }
            let kind = match &node.content {
                _ if !is_in_place && path.as_os_str().len() > MAX_PATH => {
                    ChangeKind::Unknown(TOO_DEEP)
                }
                Content::HostFile | Content::HostDirectory | Content::Symlink(_) if is_in_place => {
                    continue;
                }
                Content::Special | Content::Device(_) | Content::Pipe | Content::Socket => continue,
                Content::Symlink(target) => match host_name(target) {
                    Some(target) => ChangeKind::Symlink(target.into()),
                    None => ChangeKind::Unknown(UNREADABLE),
                },
                Content::File(bytes) => {
                    debug_assert_eq!(node.hole, 0, "a file in a host folder has a hole");
                    ChangeKind::File { bytes: Arc::clone(bytes), mode: mode_for_host(node) }
                }
                Content::HostFile => {
                    ChangeKind::Copy { from: node.host_path().clone(), mode: mode_for_host(node) }
                }
                Content::Directory(_) | Content::HostDirectory => {
                    let mode = if is_in_place { None } else { mode_for_host(node) };
                    // In a folder that has not moved, an entry that was never loaded has not changed.
                    let folder =
                        if is_in_place { self.folder(inode) } else { self.whole_folder(inode) };
                    match folder {
                        Ok(folder) => {
                            let entries = seen.insert(inode).then_some(&folder.entries);
                            for (name, entry) in entries.into_iter().flatten().rev() {
                                let Some(path) = child_path(&path, name) else { continue };
                                if !is_in_place {
                                    spend(path.as_os_str().len() as u64)?;
                                }
                                let (inode, is_in_new_folder) = (entry.inode, !is_in_place);
                                pending.push(Pending { path, inode, is_in_new_folder });
                            }
                            if is_in_place {
                                continue;
                            }
                            ChangeKind::Directory { mode }
                        }
                        Err(SystemError::Limit(limit)) => return Err(limit),
                        Err(_) => ChangeKind::Unknown(UNREADABLE),
                    }
                }
            };
            if let ChangeKind::File { .. } | ChangeKind::Copy { .. } = kind {
                if !seen.insert(inode) {
                    // A host file that has vanished is reported when it is copied.
                    spend(self.size(inode).unwrap_or(0))?;
                }
                // A file takes the place of another in one step, with no removal.
                if vacated.get(&path) == Some(&false) {
                    vacated.remove(&path);
                }
            }
            added.push((path, kind));
        }
        let removed = vacated.into_keys().rev().map(|path| (path, ChangeKind::Removed));
        Ok(removed.chain(added).map(|(path, kind)| FileChange { path, kind }).collect())
    }
}

/// Returns the permissions that a file or folder should get when the guest's changes are written to
/// the host. A guest sees only a simplified form of a host file's mode, so the file keeps its real
/// mode unless the guest has set another.
fn mode_for_host(node: &Node) -> Option<u32> {
    let original = node.origin.as_ref().and_then(|path| path.symlink_metadata().ok());
    let is_folder = matches!(node.content, Content::Directory(_) | Content::HostDirectory);
    let shown = if is_folder { 0o755 } else { original.as_ref().map_or(0o644, guest_mode) };
    #[cfg(unix)]
    let real = original.as_ref().map(std::os::unix::fs::MetadataExt::mode);
    #[cfg(not(unix))]
    let real = None;
    // The set-user-ID bits are dropped: a test must not make a host file run with its owner's rights.
    node.mode.filter(|&mode| mode != shown).or(real).map(|mode| mode & 0o777)
}

/// Joins a file name from the guest to a host folder's path. Returns None for a name that the host
/// would not take as one plain component, as Windows does not take `a\b` or `C:`.
fn child_path(folder: &Path, name: &[u8]) -> Option<PathBuf> {
    let name = host_name(name)?;
    let is_plain = Path::new(name).components().eq([Component::Normal(name)]);
    is_plain.then(|| folder.join(name))
}
