//! The files, folders and symlinks of a world, and what they count against its limit.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;
use std::sync::Arc;

use crate::error::{Errno, Limit, SystemError, SystemResult};

/// A node's number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Inode(pub u64);

/// The owner's bits of a mode. The guest's user owns everything.
pub(crate) mod permission {
    pub const READ: u32 = 0o400;
    pub const WRITE: u32 = 0o200;
    pub const SEARCH: u32 = 0o100;
}

/// The sort of a node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it")]
pub enum FileType {
    File,
    Directory,
    Symlink,
    Device(Device),
    Pipe,
    Socket,
    /// Another stream, or a device, pipe or socket of the host.
    #[default]
    Other,
}

/// A character device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names are those in /dev")]
pub enum Device {
    Null,
    Zero,
    Full,
    Random,
    Urandom,
    /// Opening it copies this descriptor, as `/dev/stdout` does.
    Standard(u8),
}

/// What is known of a node. Times are nanoseconds since 1970.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names are POSIX's")]
pub struct Metadata {
    pub inode: Inode,
    pub file_type: FileType,
    /// The permissions alone.
    pub mode: u32,
    pub links: u64,
    pub size: u64,
    pub accessed: i128,
    pub modified: i128,
    pub changed: i128,
    pub created: i128,
}

/// A folder that the guest is given.
#[derive(Clone, Debug)]
pub struct Mount {
    /// Without symlinks; nothing for a folder that starts empty.
    pub host: Option<PathBuf>,
    /// Where the guest finds it.
    pub guest: String,
}

/// Host folders of cargo's, without symlinks. The guest sees them laid out as in a native build.
#[derive(Debug)]
pub struct BuiltFolders {
    /// That of a profile's binaries. Each `NAME.wasm` in it and in its `examples` is also `NAME`.
    pub programs: PathBuf,
    /// That of the running test's binary, which is shown in the other as [`BuiltFolders::TESTS`].
    pub tests: Option<PathBuf>,
}

impl BuiltFolders {
    /// What the folder of test binaries is called.
    pub const TESTS: &str = "deps";
}

pub(crate) struct FileSystem {
    pub(super) nodes: HashMap<Inode, Node>,
    last_inode: u64,
    pub(super) mounts: Arc<Vec<Mount>>,
    pub built: Option<Arc<BuiltFolders>>,
    pub(super) start_dir: Option<Arc<str>>,
    /// The one tree that holds all mounts, once it has been built.
    pub(super) root: Option<Inode>,
    /// The mounted host folders that lie in no other.
    pub(super) host_roots: Vec<(PathBuf, Inode)>,
    /// The host paths whose nodes have been removed or moved, each with whether it is a folder.
    pub(super) vacated: BTreeMap<PathBuf, bool>,
    pub(super) is_changed: bool,
    pub(super) has_devices: bool,
    /// The time on everything that comes from the host.
    pub(super) start_time: u64,
    used: u64,
    limit: u64,
    /// The bytes that files may still grow by, if a test has filled the disk.
    pub room: Option<u64>,
    /// The one host file that stays open, however many the guest holds.
    pub(super) last_read: Option<(Inode, std::fs::File)>,
}

pub(crate) struct Node {
    pub(super) content: Content,
    /// Where it came from on the host.
    pub(super) origin: Option<PathBuf>,
    pub(super) purpose: Purpose,
    /// For a folder, the one that holds it.
    pub(super) parent: Option<Inode>,
    /// Nothing for a host file whose mode has not been asked for.
    pub(super) mode: Option<u32>,
    pub(super) links: u64,
    /// The zeros after a file's content, which take no room. Nothing for a file that cannot have
    /// any since it is in a host folder, whose changes are given as whole files.
    pub(super) hole: Option<u64>,
    open: u32,
    pub accessed: i128,
    pub modified: i128,
    pub changed: i128,
    pub created: i128,
}

pub(super) type Entries = BTreeMap<Vec<u8>, Inode>;

pub(super) enum Content {
    File(Vec<u8>),
    /// A file that has not been changed.
    HostFile,
    Directory(Entries),
    /// A folder that has not been listed yet.
    HostDirectory,
    Symlink(Vec<u8>),
    Device(Device),
    /// The name of a pipe.
    Pipe,
    /// The name of a Unix socket.
    Socket,
    /// A device, pipe or socket of the host, which cannot be opened.
    Special,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Ordinary,
    Mount,
    /// An empty folder on the way to a mount.
    Ancestor,
    /// Something of cargo's, under the name that it has in a native build.
    Alias,
}

impl FileSystem {
    pub fn new(
        mounts: Arc<Vec<Mount>>,
        start_dir: Option<Arc<str>>,
        start_time: u64,
        limit: u64,
    ) -> Self {
        FileSystem {
            nodes: HashMap::new(),
            last_inode: 0,
            mounts,
            built: None,
            start_dir,
            root: None,
            host_roots: Vec::new(),
            vacated: BTreeMap::new(),
            is_changed: false,
            has_devices: false,
            start_time,
            used: 0,
            limit,
            room: None,
            last_read: None,
        }
    }

    pub fn node(&mut self, inode: Inode) -> Result<&mut Node, Errno> {
        self.nodes.get_mut(&inode).ok_or(Errno::NotFound)
    }

    pub fn file_type(&self, inode: Inode) -> FileType {
        match self.nodes.get(&inode).map(|node| &node.content) {
            Some(Content::File(_) | Content::HostFile) => FileType::File,
            Some(Content::Directory(_) | Content::HostDirectory) => FileType::Directory,
            Some(Content::Symlink(_)) => FileType::Symlink,
            Some(&Content::Device(device)) => FileType::Device(device),
            Some(Content::Pipe) => FileType::Pipe,
            Some(Content::Socket) => FileType::Socket,
            Some(Content::Special) | None => FileType::Other,
        }
    }

    pub fn symlink_target(&self, inode: Inode) -> Option<&[u8]> {
        match &self.nodes.get(&inode)?.content {
            Content::Symlink(target) => Some(target),
            _ => None,
        }
    }

    pub fn parent(&self, folder: Inode) -> Option<Inode> {
        self.nodes.get(&folder)?.parent
    }

    /// Whether a folder is there only to lead to a mount, and so lacks what the host has in it.
    pub fn is_ancestor(&self, folder: Inode) -> bool {
        self.nodes.get(&folder).is_some_and(|node| node.purpose == Purpose::Ancestor)
    }

    /// Fails unless the node's mode has all of these permissions. A host file can be read and written.
    pub fn require(&mut self, inode: Inode, permissions: u32) -> Result<(), Errno> {
        let mode = self.node(inode)?.mode.unwrap_or(0o600);
        if mode & permissions == permissions { Ok(()) } else { Err(Errno::Access) }
    }

    pub fn set_mode(&mut self, inode: Inode, mode: u32, time: u64) -> Result<(), Errno> {
        let node = self.node(inode)?;
        (node.mode, node.changed) = (Some(mode & 0o7777), time.into());
        Ok(())
    }

    /// Keeps a node alive while something other than a folder refers to it.
    pub fn retain(&mut self, inode: Inode) {
        self.nodes.entry(inode).and_modify(|node| node.open += 1);
    }

    pub fn release(&mut self, inode: Inode) {
        self.last_read.take_if(|(last, _)| *last == inode);
        self.nodes.entry(inode).and_modify(|node| node.open = node.open.saturating_sub(1));
        self.free_if_unused(inode);
    }

    pub(super) fn free_if_unused(&mut self, inode: Inode) {
        if self.nodes.get(&inode).is_some_and(|node| node.links == 0 && node.open == 0)
            && let Some(Content::File(bytes) | Content::Symlink(bytes)) =
                self.nodes.remove(&inode).map(|node| node.content)
        {
            self.refund(bytes.len() as u64);
            self.room = self.room.map(|room| room.saturating_add(bytes.len() as u64));
        }
    }

    pub(super) fn add_node(&mut self, node: Node) -> Inode {
        self.last_inode += 1;
        self.nodes.insert(Inode(self.last_inode), node);
        Inode(self.last_inode)
    }

    pub fn free_space(&self) -> u64 {
        self.limit.saturating_sub(self.used).min(self.room.unwrap_or(u64::MAX))
    }

    pub(super) fn charge(&mut self, bytes: u64) -> SystemResult {
        self.used = self.used.saturating_add(bytes);
        if self.used <= self.limit {
            Ok(())
        } else {
            Err(SystemError::Limit(Limit::Files(self.limit)))
        }
    }

    pub(super) fn refund(&mut self, bytes: u64) {
        self.used = self.used.saturating_sub(bytes);
    }
}

impl Node {
    pub(super) fn new(content: Content, time: u64) -> Node {
        let mode = match content {
            Content::HostFile => None,
            Content::File(_) | Content::Special => Some(0o644),
            Content::Directory(_) | Content::HostDirectory => Some(0o755),
            Content::Device(_) | Content::Pipe => Some(0o666),
            Content::Symlink(_) | Content::Socket => Some(0o777),
        };
        let time = time.into();
        Node {
            content,
            origin: None,
            purpose: Purpose::Ordinary,
            parent: None,
            mode,
            links: 1,
            hole: None,
            open: 0,
            accessed: time,
            modified: time,
            changed: time,
            created: time,
        }
    }

    pub(super) fn touch(&mut self, time: u64) {
        (self.modified, self.changed) = (time.into(), time.into());
    }

    pub(super) fn host_path(&self) -> Result<&PathBuf, Errno> {
        self.origin.as_ref().ok_or(Errno::Io)
    }
}
