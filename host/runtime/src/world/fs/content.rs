//! Reading and writing files.

use std::io::{Read, Seek, SeekFrom};

use super::{Content, FileSystem, Inode};
use crate::world::{Errno, Fault};

impl FileSystem {
    pub fn size(&mut self, inode: Inode) -> Result<u64, Fault> {
        Ok(match &self.node(inode)?.content {
            Content::File(bytes) => bytes.len() as u64,
            Content::HostFile(path) => std::fs::symlink_metadata(path)?.len(),
            Content::Symlink(target) => target.len() as u64,
            _ => 0,
        })
    }

    pub fn read(
        &mut self,
        inode: Inode,
        offset: u64,
        capacity: u64,
        out: &mut Vec<u8>,
    ) -> Result<(), Fault> {
        match &self.nodes.get(&inode).ok_or(Errno::NotFound)?.content {
            Content::File(bytes) => {
                let rest = &bytes[offset.min(bytes.len() as u64) as usize..];
                out.extend(&rest[..capacity.min(rest.len() as u64) as usize]);
            }
            Content::HostFile(path) => {
                let mut file = match self.last_read.take() {
                    Some((last, file)) if last == inode => file,
                    _ => std::fs::File::open(path)?,
                };
                file.seek(SeekFrom::Start(offset))?;
                (&file).take(capacity).read_to_end(out)?;
                self.last_read = Some((inode, file));
            }
            _ => return Err(Errno::BadDescriptor.into()),
        }
        Ok(())
    }

    pub fn write(
        &mut self,
        inode: Inode,
        offset: u64,
        data: &[u8],
        time: u64,
    ) -> Result<(), Fault> {
        if !data.is_empty() {
            let size = self.size(inode)?.max(offset.saturating_add(data.len() as u64));
            self.resize(inode, size, time)?[offset as usize..][..data.len()].copy_from_slice(data);
        }
        Ok(())
    }

    /// Sets a file's size, copying it from the host if this is its first change.
    pub fn resize(&mut self, inode: Inode, size: u64, time: u64) -> Result<&mut Vec<u8>, Fault> {
        let held = match &self.node(inode)?.content {
            Content::File(bytes) => Some(bytes.len() as u64),
            _ => None,
        };
        self.refund(held.unwrap_or(0));
        self.charge(size)?;
        if held.is_none() {
            let mut copy = Vec::new();
            self.read(inode, 0, size, &mut copy)?;
            self.node(inode)?.content = Content::File(copy);
        }
        let node = self.node(inode)?;
        node.touch(time);
        let Content::File(bytes) = &mut node.content else { return Err(Errno::Invalid.into()) };
        let wanted = usize::try_from(size).unwrap_or(usize::MAX);
        bytes.try_reserve(wanted.saturating_sub(bytes.len()))?;
        bytes.resize(size as usize, 0);
        bytes.shrink_to(2 * size as usize);
        Ok(bytes)
    }
}
