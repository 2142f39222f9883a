//! Reading and writing files.

use std::collections::HashSet;
use std::io::{Read, Seek, SeekFrom};

use super::nodes::{Content, FileSystem, Inode, Metadata};
use crate::error::{Errno, SystemResult};

impl FileSystem {
    pub fn metadata(&mut self, inode: Inode) -> SystemResult<Metadata> {
        let file_type = self.file_type(inode);
        let node = self.node(inode)?;
        let size = match &node.content {
            Content::File(bytes) | Content::Symlink(bytes) => {
                bytes.len() as u64 + node.hole.unwrap_or(0)
            }
            Content::HostFile => {
                let found = std::fs::symlink_metadata(node.host_path()?)?;
                node.mode.get_or_insert(mode_of(&found));
                found.len()
            }
            _ => 0,
        };
        Ok(Metadata {
            inode,
            file_type,
            mode: node.mode.unwrap_or(0o644),
            links: node.links,
            size,
            accessed: node.accessed,
            modified: node.modified,
            changed: node.changed,
            created: node.created,
        })
    }

    pub fn size(&mut self, inode: Inode) -> SystemResult<u64> {
        Ok(self.metadata(inode)?.size)
    }

    /// A file's size without the hole at its end.
    pub fn stored_size(&mut self, inode: Inode) -> SystemResult<u64> {
        Ok(self.size(inode)? - self.node(inode)?.hole.unwrap_or(0))
    }

    /// Appends to `out`.
    pub fn read(
        &mut self,
        inode: Inode,
        offset: u64,
        capacity: u64,
        out: &mut Vec<u8>,
    ) -> SystemResult {
        let node = self.nodes.get(&inode).ok_or(Errno::NotFound)?;
        match &node.content {
            Content::File(bytes) => {
                let size = bytes.len() as u64 + node.hole.unwrap_or(0);
                let count = capacity.min(size.saturating_sub(offset)) as usize;
                let (rest, end) =
                    (&bytes[offset.min(bytes.len() as u64) as usize..], out.len() + count);
                out.extend(&rest[..count.min(rest.len())]);
                out.resize(end, 0);
            }
            Content::HostFile => {
                let mut file = match self.last_read.take() {
                    Some((last, file)) if last == inode => file,
                    _ => std::fs::File::open(node.host_path()?)?,
                };
                file.seek(SeekFrom::Start(offset))?;
                (&file).take(capacity).read_to_end(out)?;
                self.last_read = Some((inode, file));
            }
            _ => return Err(Errno::BadDescriptor.into()),
        }
        Ok(())
    }

    /// How many of so many bytes the disk has room for at an offset. With room for none it fails.
    pub fn fitting(&mut self, inode: Inode, offset: u64, count: u64) -> SystemResult<u64> {
        let Some(room) = self.room.filter(|_| count > 0) else { return Ok(count) };
        match self.stored_size(inode)?.saturating_add(room).saturating_sub(offset) {
            0 => Err(Errno::NoSpace.into()),
            most => Ok(most.min(count)),
        }
    }

    pub fn write(&mut self, inode: Inode, offset: u64, data: &[u8], time: u64) -> SystemResult {
        if !data.is_empty() {
            let (size, hole) = (self.size(inode)?, self.node(inode)?.hole);
            let held = (size - hole.unwrap_or(0)).max(offset.saturating_add(data.len() as u64));
            self.resize(inode, held, time)?[offset as usize..][..data.len()].copy_from_slice(data);
            self.node(inode)?.hole = hole.map(|_| size.saturating_sub(held));
        }
        Ok(())
    }

    /// Sets a file's size. What it grows by is a hole, if it can have one.
    pub fn truncate(&mut self, inode: Inode, size: u64, time: u64) -> SystemResult {
        let (before, hole) = (self.size(inode)?, self.node(inode)?.hole);
        let held = hole.map_or(size, |hole| size.min(before - hole));
        self.resize(inode, held, time)?;
        self.node(inode)?.hole = hole.map(|_| size - held);
        Ok(())
    }

    /// Puts real zeros in the holes of a node and of all that is in it, and lets them have no more.
    pub(super) fn fill_holes(&mut self, top: Inode) -> SystemResult {
        let (mut pending, mut seen) = (vec![top], HashSet::new());
        while let Some(inode) = pending.pop() {
            let node = self.node(inode)?;
            match (&node.content, node.hole.take()) {
                (Content::Directory(entries), _) if seen.insert(inode) => {
                    pending.extend(entries.values())
                }
                (Content::File(bytes), Some(hole @ 1..)) => {
                    let (size, times) = (bytes.len() as u64 + hole, (node.modified, node.changed));
                    self.resize(inode, size, 0)?;
                    let node = self.node(inode)?;
                    (node.modified, node.changed) = times;
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Sets a file's size, copying it from the host if this is its first change.
    pub fn resize(&mut self, inode: Inode, size: u64, time: u64) -> SystemResult<&mut Vec<u8>> {
        let held = match &self.node(inode)?.content {
            Content::File(bytes) => Some(bytes.len() as u64),
            _ => None,
        };
        if let Some(room) = self.room {
            self.room = Some(room.saturating_add(self.stored_size(inode)?).saturating_sub(size));
        }
        self.refund(held.unwrap_or(0));
        self.charge(size)?;
        if held.is_none() {
            // This also keeps the host's mode.
            self.metadata(inode)?;
            let mut copy = Vec::new();
            self.read(inode, 0, size, &mut copy)?;
            self.node(inode)?.content = Content::File(copy);
        }
        self.is_changed = true;
        let node = self.node(inode)?;
        node.touch(time);
        node.hole = node.hole.map(|_| 0);
        let Content::File(bytes) = &mut node.content else { return Err(Errno::Invalid.into()) };
        let wanted = usize::try_from(size).unwrap_or(usize::MAX);
        bytes.try_reserve(wanted.saturating_sub(bytes.len()))?;
        bytes.resize(size as usize, 0);
        bytes.shrink_to(2 * size as usize);
        Ok(bytes)
    }
}

/// Only what git keeps of a mode, so that a test is the same in every checkout.
pub(super) fn mode_of(_found: &std::fs::Metadata) -> u32 {
    #[cfg(unix)]
    if std::os::unix::fs::MetadataExt::mode(_found) & 0o100 != 0 {
        return 0o755;
    }
    0o644
}
