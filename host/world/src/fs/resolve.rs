//! From a path to a place.

use super::nodes::{FileSystem, FileType, Inode, permission};
use crate::error::{Errno, SystemResult};

const MAX_SYMLINKS: u32 = 40;
/// In bytes.
pub const MAX_PATH: usize = 4096;
const MAX_NAME: usize = 255;

/// Where a path leads.
pub(crate) struct Place {
    pub folder: Inode,
    /// Nothing if the path ends in `.` or `..`.
    pub name: Option<Vec<u8>>,
    /// What is there now.
    pub inode: Option<Inode>,
    /// Whether the path ends in a slash.
    pub wants_directory: bool,
}

/// How far a path may go.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scope {
    /// Never above the folder that it is relative to.
    Beneath,
    /// Anywhere in the tree.
    Anywhere,
}

impl Place {
    pub fn existing(&self) -> Result<Inode, Errno> {
        self.inode.ok_or(Errno::NotFound)
    }
}

impl FileSystem {
    /// `follow` says whether a symlink in the last place is followed. `reached` is left at the last
    /// folder that was looked in.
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
            let inode = self.entries(folder)?.get(&name).copied();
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
            let is_other = inode.is_some_and(|inode| self.file_type(inode) != FileType::Directory);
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

    /// Whether a folder is `outer`, or is somewhere in it.
    pub(super) fn lies_within(&self, folder: Inode, outer: Inode) -> bool {
        std::iter::successors(Some(folder), |&inner| self.parent(inner)).any(|at| at == outer)
    }
}

/// Pushes a path's parts so that its first is on top.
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
