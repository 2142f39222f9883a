//! A file system in memory. A host folder shows through it until the guest changes a part, and
//! nothing is ever written to the host.

mod content;
mod host;
mod resolve;
mod tree;

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;

pub(super) use resolve::{MAX_PATH, Place};

use super::{Errno, Fault};
use crate::Error;
use crate::settings::show_size;

pub(super) type Inode = u64;

/// What an entry counts against the limit on files, besides its content.
const ENTRY_COST: u64 = 512;

pub(super) mod filetype {
    pub const UNKNOWN: u8 = 0;
    pub const DIRECTORY: u8 = 3;
    pub const FILE: u8 = 4;
    pub const SYMLINK: u8 = 7;
}

pub(super) struct FileSystem {
    nodes: HashMap<Inode, Node>,
    last_inode: Inode,
    /// The time on everything that comes from the host.
    start_time: u64,
    used: u64,
    limit: u64,
    /// The one host file that stays open, however many the guest holds.
    last_read: Option<(Inode, std::fs::File)>,
}

pub(super) struct Node {
    content: Content,
    pub links: u64,
    open: u32,
    pub accessed: u64,
    pub modified: u64,
    pub changed: u64,
}

enum Content {
    File(Vec<u8>),
    HostFile(PathBuf),
    Directory {
        entries: BTreeMap<String, Inode>,
        parent: Option<Inode>,
    },
    /// A folder that has not been listed yet.
    HostDirectory {
        path: PathBuf,
        parent: Option<Inode>,
    },
    Symlink(String),
    /// A device, pipe or socket of the host, which cannot be opened.
    Special,
}

impl FileSystem {
    pub fn new(start_time: u64, limit: u64) -> Self {
        FileSystem {
            nodes: HashMap::new(),
            last_inode: 0,
            start_time,
            used: 0,
            limit,
            last_read: None,
        }
    }

    pub fn node(&mut self, inode: Inode) -> Result<&mut Node, Errno> {
        self.nodes.get_mut(&inode).ok_or(Errno::NotFound)
    }

    pub fn filetype(&self, inode: Inode) -> u8 {
        match self.nodes.get(&inode).map(|node| &node.content) {
            Some(Content::File(_) | Content::HostFile(_)) => filetype::FILE,
            Some(Content::Directory { .. } | Content::HostDirectory { .. }) => filetype::DIRECTORY,
            Some(Content::Symlink(_)) => filetype::SYMLINK,
            Some(Content::Special) | None => filetype::UNKNOWN,
        }
    }

    pub fn symlink_target(&self, inode: Inode) -> Option<&str> {
        match &self.nodes.get(&inode)?.content {
            Content::Symlink(target) => Some(target),
            _ => None,
        }
    }

    /// Keeps a node alive while a descriptor refers to it.
    pub fn retain(&mut self, inode: Inode) {
        self.nodes.entry(inode).and_modify(|node| node.open += 1);
    }

    pub fn release(&mut self, inode: Inode) {
        self.last_read.take_if(|(last, _)| *last == inode);
        self.nodes.entry(inode).and_modify(|node| node.open = node.open.saturating_sub(1));
        self.free_if_unused(inode);
    }

    fn free_if_unused(&mut self, inode: Inode) {
        if self.nodes.get(&inode).is_some_and(|node| node.links == 0 && node.open == 0) {
            match self.nodes.remove(&inode).map(|node| node.content) {
                Some(Content::File(bytes)) => self.refund(bytes.len() as u64),
                Some(Content::Symlink(target)) => self.refund(target.len() as u64),
                _ => {}
            }
        }
    }

    fn add_node(&mut self, inode: Option<Inode>, content: Content, time: u64) -> Inode {
        let inode = inode.unwrap_or_else(|| {
            self.last_inode += 1;
            self.last_inode
        });
        let node =
            Node { content, links: 1, open: 0, accessed: time, modified: time, changed: time };
        self.nodes.insert(inode, node);
        inode
    }

    fn charge(&mut self, bytes: u64) -> Result<(), Fault> {
        self.used = self.used.saturating_add(bytes);
        if self.used <= self.limit {
            return Ok(());
        }
        let limit = show_size(self.limit);
        Err(Error::limit(format!("its files grew past {limit} (--max-files)")).into())
    }

    fn refund(&mut self, bytes: u64) {
        self.used = self.used.saturating_sub(bytes);
    }
}

impl Node {
    fn touch(&mut self, time: u64) {
        (self.modified, self.changed) = (time, time);
    }
}
