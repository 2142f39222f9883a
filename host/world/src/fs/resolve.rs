//! Path resolution: follows a path's names and symlinks to the folder and the entry that it means.

use super::metadata::{Inode, permission};
use super::nodes::FileSystem;
use crate::error::{Errno, SystemResult};

/// How many symlinks Linux follows in one path before it fails with `ELOOP`.
const MAX_SYMLINKS: u32 = 40;
/// The greatest length of a path in bytes, which is Linux's `PATH_MAX`.
pub const MAX_PATH: usize = 4096;
/// The greatest length of one name in a path, which is Linux's `NAME_MAX`.
pub(crate) const MAX_NAME: usize = 255;

/// A resolved file path: its last component, the folder that the component belongs in, and the inode
/// that it leads to, if any.
pub(crate) struct Place {
    pub folder: Inode,
    /// The last component of a resolved file path. None if the path ends in `.` or `..`, and so names
    /// the folder that it has reached.
    pub name: Option<Vec<u8>>,
    /// The inode that a resolved file path leads to. None if its last component does not exist.
    pub inode: Option<Inode>,
    /// Whether a file path ends in a slash, and so must name a folder.
    pub wants_directory: bool,
}

/// Whether a path may leave the folder that it is relative to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scope {
    /// A file path must stay inside the folder that it is relative to, as WASI requires.
    Beneath,
    /// A file path may lead anywhere in the simulated file system, as on Linux.
    Anywhere,
}

impl Place {
    pub fn existing(&self) -> Result<Inode, Errno> {
        self.inode.ok_or(Errno::NotFound)
    }
}

impl FileSystem {
    /// Resolves a file path in the simulated file system, from the root or from a given folder. A
    /// symlink in the last component is followed on request. Even after an error, an output parameter
    /// holds the last folder that was searched.
    pub fn resolve(
        &mut self,
        (base, scope): (Inode, Scope),
        path: &[u8],
        follow: bool,
        reached: &mut Inode,
    ) -> SystemResult<Place> {
        let mut wants_directory = path.ends_with(b"/");
        let (mut pending, mut above, mut symlinks) = (Vec::new(), Vec::new(), 0);
        push_parts(&mut pending, path)?;
        let mut folder = match scope {
            _ if !path.starts_with(b"/") => base,
            Scope::Anywhere => self.root()?,
            Scope::Beneath => return Err(Errno::Escapes.into()),
        };
        while let Some(name) = pending.pop() {
            self.steps += 1;
            if name == b"." {
                continue;
            }
            if name == b".." {
                folder = match above.pop() {
                    Some(parent) => parent,
                    None if scope == Scope::Beneath => return Err(Errno::Escapes.into()),
                    None => self.parent(folder).unwrap_or(folder),
                };
                continue;
            }
            *reached = folder;
            self.require(folder, permission::SEARCH)?;
            let is_last = pending.is_empty();
            let inode = self.look_up(folder, &name)?;
            if inode.is_none() {
                self.note_if_hidden(folder, &name);
            }
            if let Some(target) = inode.and_then(|inode| self.symlink_target(inode))
                && (!is_last || follow || wants_directory)
            {
                symlinks += 1;
                if symlinks > MAX_SYMLINKS {
                    return Err(Errno::Loop.into());
                }
                wants_directory |= is_last && target.ends_with(b"/");
                push_parts(&mut pending, target)?;
                if target.starts_with(b"/") {
                    if scope == Scope::Beneath && self.root != Some(base) {
                        return Err(Errno::Escapes.into());
                    }
                    (folder, above) = (self.root()?, Vec::new());
                }
                continue;
            }
            let is_other = inode.is_some_and(|inode| !self.is_folder(inode));
            if is_other && (!is_last || wants_directory) {
                return Err(Errno::NotDirectory.into());
            }
            if is_last {
                return Ok(Place { folder, name: Some(name), inode, wants_directory });
            }
            above.push(folder);
            folder = inode.ok_or(Errno::NotFound)?;
        }
        Ok(Place { folder, name: None, inode: Some(folder), wants_directory })
    }

    /// Whether `folder` is `outer` itself or is anywhere beneath `outer`.
    pub(super) fn lies_within(&self, folder: Inode, outer: Inode) -> bool {
        std::iter::successors(Some(folder), |&inner| self.parent(inner)).any(|at| at == outer)
    }
}

/// Validates a file path, and pushes its components on the stack `pending` so that the first is on
/// top.
fn push_parts(pending: &mut Vec<Vec<u8>>, path: &[u8]) -> Result<(), Errno> {
    let parts = path.rsplit(|&byte| byte == b'/').filter(|part| !part.is_empty());
    match path {
        [] => return Err(Errno::NotFound),
        _ if path.contains(&0) => return Err(Errno::Invalid),
        _ if path.len() > MAX_PATH || parts.clone().any(|part| part.len() > MAX_NAME) => {
            return Err(Errno::NameTooLong);
        }
        _ => pending.extend(parts.map(<[u8]>::to_vec)),
    }
    Ok(())
}
