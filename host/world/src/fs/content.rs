//! Reading, writing and resizing files.

use std::io::{Read, Seek, SeekFrom};
use std::sync::Arc;

use super::metadata::{Inode, Metadata};
use super::nodes::{Content, FileSystem};
use crate::error::{Errno, SystemResult};

impl FileSystem {
    pub fn metadata(&mut self, inode: Inode) -> SystemResult<Metadata> {
        let file_type = self.file_type(inode);
        let node = self.node(inode)?;
        let size = match &node.content {
            Content::File(bytes) => bytes.len() as u64 + node.hole,
            Content::Symlink(target) => target.len() as u64,
            Content::HostFile => {
                let found = std::fs::symlink_metadata(node.host_path())?;
                node.mode.get_or_insert(guest_mode(&found));
                found.len()
            }
            _ => 0,
        };
        Ok(Metadata {
            inode,
            file_type,
            mode: node.mode.expect("only a host file starts without a mode"),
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

    /// Returns a file's size without its sparse tail, the zeros at its end that are not stored.
    fn stored_size(&mut self, inode: Inode) -> SystemResult<u64> {
        Ok(self.size(inode)? - self.node(inode)?.hole)
    }

    /// Returns the bytes of a file that the guest has written, without copying them and without the
    /// unstored zeros of a sparse tail. None for anything else, such as an unchanged host file.
    pub fn shared_bytes(&self, inode: Inode) -> Option<Arc<Vec<u8>>> {
        match &self.nodes.get(&inode)?.content {
            Content::File(bytes) => Some(Arc::clone(bytes)),
            _ => None,
        }
    }

    /// Reads a range of a file in the simulated file system, and appends the bytes to a buffer. The
    /// range is cut short at the end of the file.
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
                let size = bytes.len() as u64 + node.hole;
                let count = capacity.min(size.saturating_sub(offset)) as usize;
                let (rest, end) =
                    (&bytes[offset.min(bytes.len() as u64) as usize..], out.len() + count);
                out.extend(&rest[..count.min(rest.len())]);
                out.resize(end, 0);
            }
            Content::HostFile => {
                let mut file = match self.last_read.take() {
                    Some((last, file)) if last == inode => file,
                    _ => std::fs::File::open(node.host_path())?,
                };
                file.seek(SeekFrom::Start(offset))?;
                (&file).take(capacity).read_to_end(out)?;
                self.last_read = Some((inode, file));
            }
            _ => return Err(Errno::BadDescriptor.into()),
        }
        Ok(())
    }

    /// Returns how many of `count` bytes fit on the disk when they are written to a file at `offset`.
    /// Fails with `ENOSPC` if none fit.
    pub fn bytes_that_fit(&mut self, inode: Inode, offset: u64, count: u64) -> SystemResult<u64> {
        let Some(room) = self.room.filter(|_| count > 0) else { return Ok(count) };
        match self.stored_size(inode)?.saturating_add(room).saturating_sub(offset) {
            0 => Err(Errno::NoSpace.into()),
            most => Ok(most.min(count)),
        }
    }

    pub fn write(&mut self, inode: Inode, offset: u64, data: &[u8], time: u64) -> SystemResult {
        if !data.is_empty() {
            let (size, hole) = (self.size(inode)?, self.node(inode)?.hole);
            let stored = (size - hole).max(offset.saturating_add(data.len() as u64));
            let bytes = self.resize(inode, stored, time)?;
            bytes[offset as usize..][..data.len()].copy_from_slice(data);
            self.node(inode)?.hole = size.saturating_sub(stored);
        }
        Ok(())
    }

    /// Sets a file's size. If the file grows and is allowed to be sparse, the new zeros are not
    /// stored.
    pub fn truncate(&mut self, inode: Inode, size: u64, time: u64) -> SystemResult {
        let stored = match self.node(inode)?.allows_holes {
            true => size.min(self.stored_size(inode)?),
            false => size,
        };
        self.resize(inode, stored, time)?;
        self.node(inode)?.hole = size - stored;
        Ok(())
    }

    /// Stores the zeros of every sparse file at or beneath `top`, and forbids sparse files there from
    /// now on. It skips what was filled before, so all calls together visit each file and folder
    /// once.
    pub(super) fn fill_holes(&mut self, top: Inode) -> SystemResult {
        let mut pending = vec![top];
        while let Some(inode) = pending.pop() {
            let node = self.node(inode)?;
            if !std::mem::take(&mut node.allows_holes) {
                debug_assert_eq!(node.hole, 0, "a file that may have no hole has one");
                continue;
            }
            match &node.content {
                Content::Directory(folder) => {
                    pending.extend(folder.entries.values().map(|entry| entry.inode));
                }
                Content::File(bytes) if node.hole > 0 => {
                    let size = bytes.len() as u64 + node.hole;
                    let times = (node.modified, node.changed);
                    self.resize(inode, size, 0)?;
                    let node = self.node(inode)?;
                    (node.modified, node.changed) = times;
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// Gives a file exactly `size` bytes, all stored in memory with no sparse tail, and returns those
    /// bytes. The first change of a host file copies it to memory.
    pub fn resize(&mut self, inode: Inode, size: u64, time: u64) -> SystemResult<&mut Vec<u8>> {
        if let Some(room) = self.room {
            self.room = Some(room.saturating_add(self.stored_size(inode)?).saturating_sub(size));
        }
        let refund = self.node(inode)?.take_refundable_cost();
        self.refund(refund);
        self.charge(size)?;
        let node = self.node(inode)?;
        node.cost = size;
        if let Content::HostFile = node.content {
            // This reads the host's mode, which the copy keeps.
            self.metadata(inode)?;
            let mut copy = Vec::new();
            self.read(inode, 0, size, &mut copy)?;
            self.node(inode)?.content = Content::File(Arc::new(copy));
        }
        self.is_changed = true;
        let node = self.node(inode)?;
        node.touch(time);
        node.hole = 0;
        let Content::File(bytes) = &mut node.content else { return Err(Errno::Invalid.into()) };
        let bytes = Arc::make_mut(bytes);
        let wanted = usize::try_from(size).unwrap_or(usize::MAX);
        bytes.try_reserve(wanted.saturating_sub(bytes.len()))?;
        bytes.resize(wanted, 0);
        bytes.shrink_to(2 * wanted);
        Ok(bytes)
    }
}

/// Returns the mode that the guest sees for a host file. Like git, it keeps only whether the file is
/// executable, so that a test behaves the same in every checkout.
pub(super) fn guest_mode(_found: &std::fs::Metadata) -> u32 {
    #[cfg(unix)]
    if std::os::unix::fs::MetadataExt::mode(_found) & 0o100 != 0 {
        return 0o755;
    }
    0o644
}
