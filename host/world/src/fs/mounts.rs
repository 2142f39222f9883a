//! Puts the folders that a guest is given in its reach: each apart, or all in one tree.

use std::path::Path;
use std::sync::Arc;

use super::nodes::{Content, Device, Entries, FileSystem, FileType, Inode, Mount, Node, Purpose};
use crate::error::SystemResult;

const DEVICES: [(&str, Device); 8] = [
    ("null", Device::Null),
    ("zero", Device::Zero),
    ("full", Device::Full),
    ("random", Device::Random),
    ("urandom", Device::Urandom),
    ("stdin", Device::Standard(0)),
    ("stdout", Device::Standard(1)),
    ("stderr", Device::Standard(2)),
];

/// TLS clients refuse to start on a system that trusts nobody. Its key was never kept.
const ROOT_CERTIFICATE: &[u8] = include_bytes!("root-certificate.pem");

impl FileSystem {
    /// The name and the root of each mount, with nothing above it.
    pub fn mount_apart(&mut self) -> Vec<(String, Inode)> {
        let mounts = Arc::clone(&self.mounts);
        let roots = self.mount_roots(&mounts.iter().collect::<Vec<_>>());
        mounts.iter().map(|mount| mount.guest.clone()).zip(roots).collect()
    }

    /// The root of a tree that has each mount at its path, and empty folders on the way there.
    pub fn root(&mut self) -> SystemResult<Inode> {
        if let Some(root) = self.root {
            return Ok(root);
        }
        let (mounts, start) = (Arc::clone(&self.mounts), self.start_dir());
        let mut placed: Vec<_> =
            mounts.iter().map(|mount| (normalise(&start, &mount.guest), mount)).collect();
        placed.sort_by_key(|(path, _)| path.len());
        // Reaching a mount inside another would list each host folder between them.
        let mut needed: Vec<(Vec<&str>, &Mount)> = Vec::new();
        for (path, mount) in placed {
            let around = needed.iter().rfind(|(outer, _)| path.starts_with(outer));
            let shown = around.and_then(|(outer, around)| {
                Some(around.host.as_ref()?.join(path[outer.len()..].join("/")))
            });
            if shown.is_none() || shown != mount.host {
                needed.push((path, mount));
            }
        }
        let roots = self.mount_roots(&needed.iter().map(|&(_, mount)| mount).collect::<Vec<_>>());
        let mut root = self.empty_folder(Purpose::Ancestor);
        for ((path, _), inode) in needed.iter().zip(roots) {
            match path.split_last() {
                None => root = inode,
                Some((name, above)) => {
                    let folder = self.make_way(root, above)?;
                    self.graft(folder, name, inode)?;
                }
            }
        }
        self.retain(root);
        Ok(*self.root.insert(root))
    }

    /// The folder that a guest starts in.
    pub fn start_folder(&mut self) -> SystemResult<Inode> {
        let (root, start) = (self.root()?, self.start_dir());
        self.make_way(root, &normalise("/", &start))
    }

    pub fn add_devices(&mut self) -> SystemResult {
        if std::mem::replace(&mut self.has_devices, true) {
            return Ok(());
        }
        let root = self.root()?;
        let folder = self.make_way(root, &["dev"])?;
        for (name, device) in DEVICES {
            let inode = self.add_node(Node::new(Content::Device(device), self.start_time));
            self.entries(folder)?.insert(name.into(), inode);
        }
        if !self.entries(root)?.contains_key(&b"etc"[..]) {
            let folder = self.make_way(root, &["etc", "ssl", "certs"])?;
            let file = Node::new(Content::File(ROOT_CERTIFICATE.into()), self.start_time);
            let inode = self.add_node(file);
            self.entries(folder)?.insert("ca-certificates.crt".into(), inode);
        }
        Ok(())
    }

    /// A folder's absolute path; nothing if it has been removed.
    pub fn path_of(&mut self, mut folder: Inode) -> Option<Vec<u8>> {
        let (root, mut path) = (self.root().ok()?, Vec::new());
        while folder != root {
            let parent = self.parent(folder)?;
            let (name, _) = self.entries(parent).ok()?.iter().find(|&(_, &at)| at == folder)?;
            path = [b"/", &name[..], &path].concat();
            folder = parent;
        }
        Some(if path.is_empty() { b"/".to_vec() } else { path })
    }

    fn start_dir(&self) -> Arc<str> {
        self.start_dir.clone().unwrap_or_else(|| "/".into())
    }

    /// Mounts of one host folder, or of one inside another, share nodes.
    fn mount_roots(&mut self, mounts: &[&Mount]) -> Vec<Inode> {
        let mut order: Vec<_> = (0..mounts.len()).collect();
        order.sort_by_key(|&index| mounts[index].host.as_ref().map(|host| host.as_os_str().len()));
        let mut roots = vec![Inode::default(); mounts.len()];
        for index in order {
            roots[index] = match &mounts[index].host {
                Some(host) => self.host_folder(host),
                None => self.empty_folder(Purpose::Mount),
            };
            self.retain(roots[index]);
        }
        roots
    }

    fn host_folder(&mut self, host: &Path) -> Inode {
        let shared = self.host_roots.clone().into_iter().find_map(|(outer, root)| {
            host.strip_prefix(outer).ok()?.iter().try_fold(root, |folder, name| {
                self.entries(folder).ok()?.get(name.to_str()?.as_bytes()).copied()
            })
        });
        let inode = shared.unwrap_or_else(|| {
            let mut node = Node::new(Content::HostDirectory, self.start_time);
            node.origin = Some(host.to_owned());
            let inode = self.add_node(node);
            self.host_roots.push((host.to_owned(), inode));
            inode
        });
        self.nodes.entry(inode).and_modify(|node| node.purpose = Purpose::Mount);
        inode
    }

    fn empty_folder(&mut self, purpose: Purpose) -> Inode {
        let mut node = Node::new(Content::Directory(Entries::new()), self.start_time);
        node.purpose = purpose;
        self.add_node(node)
    }

    /// The folder at a path, with empty ones put where there are none.
    fn make_way(&mut self, root: Inode, path: &[&str]) -> SystemResult<Inode> {
        path.iter().try_fold(root, |folder, name| {
            match self.entries(folder)?.get(name.as_bytes()).copied() {
                Some(found) if self.file_type(found) == FileType::Directory => Ok(found),
                _ => {
                    let made = self.empty_folder(Purpose::Ancestor);
                    self.graft(folder, name, made).map(|()| made)
                }
            }
        })
    }

    /// A folder that is in two places has the first as its parent.
    fn graft(&mut self, folder: Inode, name: &str, inode: Inode) -> SystemResult {
        self.entries(folder)?.insert(name.as_bytes().to_vec(), inode);
        if !self.lies_within(folder, inode) {
            self.node(inode)?.parent.get_or_insert(folder);
        }
        Ok(())
    }
}

/// The parts of a path from the root, without `.` and `..`. A Windows drive is a folder of the root.
fn normalise<'a>(start: &'a str, path: &'a str) -> Vec<&'a str> {
    let has_drive = path.get(1..2) == Some(":");
    let base = if path.starts_with('/') || has_drive { "" } else { start };
    let mut parts = Vec::new();
    for part in base.split('/').chain(path.split(|c| c == '/' || has_drive && c == '\\')) {
        match part {
            "" | "." => {}
            ".." => drop(parts.pop()),
            name => parts.push(name),
        }
    }
    parts
}
