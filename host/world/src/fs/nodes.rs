//! The files, folders and symlinks of a world, and what they count against its limits.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::PathBuf;
use std::sync::Arc;

use super::folder::Folder;
use super::host_cache::HostFolders;
use super::metadata::{Device, FileType, Inode};
use crate::budget::Reservation;
use crate::error::{Errno, Limit, SystemResult};

/// A folder that the guest is given, and the path at which the guest finds it.
#[derive(Clone, Debug)]
pub struct Mount {
    /// The canonical host path of a folder that is mounted for the guest. None for a folder that
    /// starts empty, such as `/tmp`.
    pub host: Option<PathBuf>,
    /// The path at which the guest finds a mounted folder. It is absolute, or relative to the folder
    /// that the guest starts in.
    pub guest: String,
}

/// The canonical host paths of cargo's output folders, which the guest sees laid out as in a native build.
#[derive(Debug)]
pub struct BuiltFolders {
    /// The host folder with the binaries of a cargo profile. To the guest, each `NAME.wasm` in it and
    /// in its `examples` also appears as `NAME`.
    pub programs: PathBuf,
    /// The host folder of the running test's binary. The guest sees it inside the cargo profile's
    /// folder, under the name [`BuiltFolders::TESTS`].
    pub tests: Option<PathBuf>,
}

impl BuiltFolders {
    /// The name of the folder in which a native build keeps its test binaries.
    pub const TESTS: &str = "deps";
}

/// Which host folders the simulated file system shows to the guest, and where. It never changes
/// during a test.
pub(crate) struct Layout {
    pub mounts: Arc<Vec<Mount>>,
    pub built: Option<Arc<BuiltFolders>>,
    /// The absolute path of the folder that the guest starts in. None stands for the root.
    pub start_dir: Option<Arc<str>>,
    pub host_folders: Arc<HostFolders>,
    /// The time stamp of every file and folder that the guest did not make, in nanoseconds
    /// since 1970.
    pub start_time: u64,
}

pub(crate) struct FileSystem {
    pub(super) layout: Layout,
    pub(super) nodes: HashMap<Inode, Node>,
    last_inode: u64,
    /// The inode of `/`, beneath which all mounted folders appear. None until resolving a file path
    /// first needs it.
    pub(super) root: Option<Inode>,
    /// The host path and the inode of each mounted host folder that is not inside another.
    pub(super) host_roots: Vec<(PathBuf, Inode)>,
    /// The host paths whose files or folders the guest has removed or moved away, each with whether
    /// it is a folder.
    pub(super) vacated: BTreeMap<PathBuf, bool>,
    /// The host paths that are hidden from the guest, and that it has tried to look up by name.
    pub hidden_requests: BTreeSet<PathBuf>,
    /// Whether the guest has written to any file or changed any folder.
    pub(super) is_changed: bool,
    pub(super) has_devices: bool,
    /// How many names the guest has added to folders so far.
    pub(super) generation: u64,
    /// How many components of file paths have been resolved so far. It serves to bound the cost of a
    /// search of `PATH`.
    pub steps: u64,
    /// The bytes that the guest's files and directory entries count against the test's limit on file
    /// data (`--max-files`).
    pub(super) used: u64,
    pub(super) limit: u64,
    /// Counts the folder listings and inodes that were loaded from the host against the test's limit
    /// on memory.
    pub(super) loaded: Reservation,
    /// The bytes by which files may still grow before writes fail with `ENOSPC`. None unless the test
    /// has asked for a small disk.
    pub room: Option<u64>,
    /// The host file that was read last. Only this one stays open, so that a guest cannot use up the
    /// host's descriptors.
    pub(super) last_read: Option<(Inode, std::fs::File)>,
}

/// A file, folder, symlink or device, apart from the names that lead to it.
pub(crate) struct Node {
    pub(super) content: Content,
    /// The host path that this file or folder was loaded from, if any. It stays the same if the guest
    /// moves the file or folder.
    pub(super) origin: Option<PathBuf>,
    pub(super) purpose: Purpose,
    /// For a folder, the folder that holds it and the name that it has there.
    pub(super) parent: Option<(Inode, Vec<u8>)>,
    /// The permission bits. None for a host file whose mode has not been read from the host yet.
    pub(super) mode: Option<u32>,
    pub(super) links: u64,
    /// Whether this file, or the files made in this folder, may be sparse, ending in zeros that are
    /// not stored. It is false for anything that has been in a host folder, since changes are written
    /// back to the host as whole files.
    pub(super) allows_holes: bool,
    /// How many zeros follow a file's stored bytes. They take no memory and count against no limit.
    pub(super) hole: u64,
    /// The bytes that this file, folder or symlink counts against the test's limit on file data
    /// (`--max-files`).
    pub(super) cost: u64,
    /// How many open file descriptions, processes and mounts keep this inode alive even if it has no
    /// name left.
    pub(super) holders: u32,
    pub accessed: i128,
    pub modified: i128,
    pub changed: i128,
    pub created: i128,
}

pub(super) enum Content {
    /// A file in memory. A program that was started from the file shares its bytes.
    File(Arc<Vec<u8>>),
    /// A host file that the guest has not changed. Each read goes to the host.
    HostFile,
    Directory(Folder),
    /// A host folder whose listing has not been read yet.
    HostDirectory,
    /// A symlink, with the path that it points to.
    Symlink(Vec<u8>),
    Device(Device),
    /// A named pipe, as `mkfifo` makes.
    Pipe,
    /// The file that `bind` makes for a Unix socket.
    Socket,
    /// A device, pipe or socket of the host, which a guest cannot open.
    Special,
}

/// Why a file or folder exists in the simulated file system. Only ordinary ones are ever written back
/// to the host.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// A file or folder that comes from the host or that the guest has made, and not one that molerun
    /// has added.
    Ordinary,
    /// The top folder of a mount in the simulated file system.
    Mount,
    /// An otherwise empty folder that exists only to lead from `/` to a mounted folder.
    Ancestor,
    /// A file or folder of cargo's output, shown to the guest under the name that it would have in a
    /// native build.
    Alias,
}

impl FileSystem {
    /// Returns a simulated file system that has read nothing of the host yet. `limit` is how many
    /// bytes the files that the guest creates or changes may take.
    pub fn new(layout: Layout, limit: u64, loaded: Reservation) -> Self {
        FileSystem {
            layout,
            nodes: HashMap::new(),
            last_inode: 0,
            root: None,
            host_roots: Vec::new(),
            vacated: BTreeMap::new(),
            hidden_requests: BTreeSet::new(),
            is_changed: false,
            has_devices: false,
            generation: 0,
            steps: 0,
            used: 0,
            limit,
            loaded,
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

    pub(super) fn is_folder(&self, inode: Inode) -> bool {
        self.file_type(inode) == FileType::Directory
    }

    /// Returns the path that a symlink points to, or None if `inode` is not a symlink.
    pub fn symlink_target(&self, inode: Inode) -> Option<&[u8]> {
        match &self.nodes.get(&inode)?.content {
            Content::Symlink(target) => Some(target),
            _ => None,
        }
    }

    /// Returns the folder that `..` leads to from `folder`, or None at the top of a tree.
    pub fn parent(&self, folder: Inode) -> Option<Inode> {
        Some(self.nodes.get(&folder)?.parent.as_ref()?.0)
    }

    /// Whether a simulated folder exists only to lead from `/` to a mounted folder, and so lacks the
    /// files that the host has at the same path.
    pub fn is_ancestor(&self, folder: Inode) -> bool {
        self.nodes.get(&folder).is_some_and(|node| node.purpose == Purpose::Ancestor)
    }

    /// Fails with `EACCES` unless the mode of `inode` has all the bits of `permissions`. Every host
    /// file may be read and written until the guest changes its mode.
    pub fn require(&mut self, inode: Inode, permissions: u32) -> Result<(), Errno> {
        let mode = self.node(inode)?.mode.unwrap_or(0o600);
        if mode & permissions == permissions { Ok(()) } else { Err(Errno::Access) }
    }

    pub fn set_mode(&mut self, inode: Inode, mode: u32, time: u64) -> Result<(), Errno> {
        let node = self.node(inode)?;
        (node.mode, node.changed) = (Some(mode & 0o7777), time.into());
        Ok(())
    }

    /// Keeps an inode alive, even if its last name is removed, until a matching
    /// [`FileSystem::release`].
    pub fn retain(&mut self, inode: Inode) {
        debug_assert!(self.nodes.contains_key(&inode), "a freed node was retained");
        self.nodes.entry(inode).and_modify(|node| node.holders += 1);
    }

    /// Undoes one [`FileSystem::retain`], and frees the inode if nothing else refers to it.
    pub fn release(&mut self, inode: Inode) {
        self.last_read.take_if(|(last, _)| *last == inode);
        let node = self.nodes.get_mut(&inode).expect("a node lives for as long as it is retained");
        node.holders -= 1;
        self.free_if_unused(inode);
    }

    pub(super) fn free_if_unused(&mut self, inode: Inode) {
        if self.nodes.get(&inode).is_some_and(|node| node.links == 0 && node.holders == 0)
            && let Some(mut node) = self.nodes.remove(&inode)
        {
            self.refund(node.take_refundable_cost());
            let length = match &node.content {
                Content::File(bytes) => bytes.len(),
                Content::Symlink(target) => target.len(),
                _ => 0,
            };
            self.room = self.room.map(|room| room.saturating_add(length as u64));
        }
    }

    pub(super) fn add_node(&mut self, node: Node) -> Inode {
        self.last_inode += 1;
        self.nodes.insert(Inode(self.last_inode), node);
        Inode(self.last_inode)
    }

    /// Returns the bytes that the guest can still write, as `statfs` reports them.
    pub fn free_space(&self) -> u64 {
        (self.limit - self.used).min(self.room.unwrap_or(u64::MAX))
    }

    /// Counts `bytes` against the test's limit on file data (`--max-files`). If they exceed it, none
    /// are counted, and the error must end the test.
    pub(super) fn charge(&mut self, bytes: u64) -> SystemResult {
        if bytes > self.limit - self.used {
            return Err(Limit::Files(self.limit).into());
        }
        self.used += bytes;
        Ok(())
    }

    pub(super) fn refund(&mut self, bytes: u64) {
        debug_assert!(bytes <= self.used, "bytes were refunded that had not been charged");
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
            allows_holes: false,
            hole: 0,
            cost: 0,
            holders: 0,
            accessed: time,
            modified: time,
            changed: time,
            created: time,
        }
    }

    /// Sets the `mtime` and `ctime` of a file or folder to `time`, after a change of its content.
    pub(super) fn touch(&mut self, time: u64) {
        (self.modified, self.changed) = (time.into(), time.into());
    }

    pub(super) fn host_path(&self) -> &PathBuf {
        self.origin.as_ref().expect("a node that shows a host file or folder has its path")
    }

    /// Clears what a file counts against the test's limit on file data, and returns how many of those
    /// bytes to give back. Bytes that a program started from the file shares stay in memory, so they
    /// stay counted for the rest of the test.
    pub(super) fn take_refundable_cost(&mut self) -> u64 {
        let is_shared =
            matches!(&self.content, Content::File(bytes) if Arc::strong_count(bytes) > 1);
        let cost = std::mem::take(&mut self.cost);
        if is_shared { 0 } else { cost }
    }
}
