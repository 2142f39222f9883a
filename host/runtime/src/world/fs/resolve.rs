//! From a path to a place, without ever rising above the folder that it is relative to.

use super::{FileSystem, Inode, filetype};
use crate::world::{Errno, Fault};

const MAX_SYMLINKS: u32 = 40;
pub const MAX_PATH: usize = 4096;
const MAX_NAME: usize = 255;

/// Where a path leads.
pub(in crate::world) struct Place {
    pub folder: Inode,
    /// Nothing if the path ends in `.` or `..`.
    pub name: Option<String>,
    /// What is there now.
    pub inode: Option<Inode>,
    /// Whether the path ends in a slash.
    pub wants_directory: bool,
}

impl Place {
    pub fn existing(&self) -> Result<Inode, Errno> {
        self.inode.ok_or(Errno::NotFound)
    }
}

impl FileSystem {
    /// `follow` says whether a symlink in the last place is followed.
    pub fn resolve(&mut self, base: Inode, path: &[u8], follow: bool) -> Result<Place, Fault> {
        let path = str::from_utf8(path).map_err(|_| Errno::BadEncoding)?;
        let mut wants_directory = path.ends_with('/');
        let (mut pending, mut above, mut folder) = (Vec::new(), Vec::new(), base);
        let mut symlinks = 0;
        push_parts(&mut pending, path)?;
        while let Some(name) = pending.pop() {
            match name.as_str() {
                "." => continue,
                ".." => {
                    folder = above.pop().ok_or(Errno::NotCapable)?;
                    continue;
                }
                _ => {}
            }
            let is_last = pending.is_empty();
            let inode = self.entries(folder)?.get(&name).copied();
            if let Some(target) = inode.and_then(|inode| self.symlink_target(inode))
                && (!is_last || follow || wants_directory)
            {
                symlinks += 1;
                if symlinks > MAX_SYMLINKS {
                    return Err(Errno::Loop.into());
                }
                wants_directory |= is_last && target.ends_with('/');
                push_parts(&mut pending, target)?;
                continue;
            }
            let is_other = inode.is_some_and(|inode| self.filetype(inode) != filetype::DIRECTORY);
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
}

/// Pushes a path's parts so that its first is on top.
fn push_parts(pending: &mut Vec<String>, path: &str) -> Result<(), Errno> {
    match path {
        "" => return Err(Errno::NotFound),
        _ if path.contains('\0') => return Err(Errno::Invalid),
        _ if path.starts_with('/') => return Err(Errno::NotCapable),
        _ if path.len() > MAX_PATH || path.split('/').any(|part| part.len() > MAX_NAME) => {
            return Err(Errno::NameTooLong);
        }
        _ => pending.extend(path.rsplit('/').filter(|part| !part.is_empty()).map(str::to_owned)),
    }
    Ok(())
}
