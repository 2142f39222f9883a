//! Mounts the folders that a guest is given: each as a tree of its own, as WASI's preopens are, or all in
//! one tree, as on Linux.

use std::path::Path;
use std::sync::Arc;

use super::folder::{Entry, Folder};
use super::metadata::{Device, Inode};
use super::nodes::{Content, FileSystem, Mount, Node, Purpose};
use super::resolve::MAX_PATH;
use crate::error::{Errno, SystemResult};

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

/// The simulated machine's only trusted root certificate, which exists because TLS clients refuse to
/// start on a system that has none. Its private key was discarded, so it vouches for no server.
const ROOT_CERTIFICATE: &[u8] = include_bytes!("root-certificate.pem");

impl FileSystem {
    /// Mounts each folder that the guest is given as a separate tree, like WASI's preopens. Returns
    /// the guest's name and the top inode of each.
    pub fn mount_apart(&mut self) -> Vec<(String, Inode)> {
        let mounts = Arc::clone(&self.layout.mounts);
        let roots = self.mount_roots(&mounts.iter().collect::<Vec<_>>());
        mounts.iter().map(|mount| mount.guest.clone()).zip(roots).collect()
    }

    /// Returns the inode of `/` in the simulated file system, whose tree has each mounted folder at
    /// its path, with empty folders above them. The first call builds that tree.
    pub fn root(&mut self) -> SystemResult<Inode> {
        if let Some(root) = self.root {
            return Ok(root);
        }
        let (mounts, start) = (Arc::clone(&self.layout.mounts), self.start_dir());
        let mut placed: Vec<_> =
            mounts.iter().map(|mount| (normalise(&start, &mount.guest), mount)).collect();
        placed.sort_by_key(|(path, _)| path.len());
        // A mount that an outer mount already shows is left out, since reaching it now would list each
        // host folder between the two.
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
                    let folder = self.make_folders(root, above)?;
                    self.graft(folder, name, inode)?;
                }
            }
        }
        self.retain(root);
        Ok(*self.root.insert(root))
    }

    /// Returns the guest's initial working directory, which is created as an empty folder if no
    /// mounted folder contains it.
    pub fn start_folder(&mut self) -> SystemResult<Inode> {
        let (root, start) = (self.root()?, self.start_dir());
        self.make_folders(root, &normalise("/", &start))
    }

    /// Adds `/dev` with its devices, and a root certificate in `/etc`, the first time that it is called.
    pub fn add_devices(&mut self) -> SystemResult {
        if std::mem::replace(&mut self.has_devices, true) {
            return Ok(());
        }
        let (root, time) = (self.root()?, self.layout.start_time);
        let folder = self.make_folders(root, &["dev"])?;
        for (name, device) in DEVICES {
            let inode = self.add_node(Node::new(Content::Device(device), time));
            self.put_entry(folder, name.as_bytes(), Entry::initial(inode))?;
        }
        if self.look_up(root, b"etc")?.is_none() {
            let folder = self.make_folders(root, &["etc", "ssl", "certs"])?;
            let content = Content::File(Arc::new(ROOT_CERTIFICATE.into()));
            let inode = self.add_node(Node::new(content, time));
            self.put_entry(folder, b"ca-certificates.crt", Entry::initial(inode))?;
        }
        Ok(())
    }

    /// Returns a folder's absolute path. As Linux's `getcwd` does, it fails if the folder has been
    /// removed or the path would be longer than [`MAX_PATH`].
    pub fn path_of(&mut self, mut folder: Inode) -> SystemResult<Vec<u8>> {
        let (root, mut reversed) = (self.root()?, Vec::new());
        while folder != root {
            let (parent, name) = self.node(folder)?.parent.clone().ok_or(Errno::NotFound)?;
            if self.look_up(parent, &name)? != Some(folder) {
                return Err(Errno::NotFound.into());
            }
            reversed.extend(name.iter().rev().chain(b"/"));
            if reversed.len() >= MAX_PATH {
                return Err(Errno::NameTooLong.into());
            }
            folder = parent;
        }
        reversed.reverse();
        Ok(if reversed.is_empty() { b"/".to_vec() } else { reversed })
    }

    fn start_dir(&self) -> Arc<str> {
        self.layout.start_dir.clone().unwrap_or_else(|| "/".into())
    }

    /// Returns the inode of each mount's top folder. Mounts that overlap on the host share their
    /// inodes, so a change through one shows in the other.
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
                self.look_up(folder, name.as_encoded_bytes()).ok()?
            })
        });
        let inode = shared.unwrap_or_else(|| {
            let mut node = Node::new(Content::HostDirectory, self.layout.start_time);
            node.origin = Some(host.to_owned());
            let inode = self.add_node(node);
            self.host_roots.push((host.to_owned(), inode));
            inode
        });
        self.nodes.entry(inode).and_modify(|node| node.purpose = Purpose::Mount);
        inode
    }

    fn empty_folder(&mut self, purpose: Purpose) -> Inode {
        let node = Node::new(Content::Directory(Folder::default()), self.layout.start_time);
        self.add_node(Node { purpose, allows_holes: true, ..node })
    }

    /// Returns the folder at a path below `root`, and adds an empty folder for each part that is missing.
    fn make_folders(&mut self, root: Inode, path: &[&str]) -> SystemResult<Inode> {
        path.iter().try_fold(root, |folder, name| match self.look_up(folder, name.as_bytes())? {
            Some(found) if self.is_folder(found) => Ok(found),
            _ => {
                let made = self.empty_folder(Purpose::Ancestor);
                self.graft(folder, name, made).map(|()| made)
            }
        })
    }

    /// While building the tree of mounts, puts the folder `inode` in `folder` under `name`. If a
    /// folder is mounted twice, its `..` leads to the first place.
    fn graft(&mut self, folder: Inode, name: &str, inode: Inode) -> SystemResult {
        self.put_entry(folder, name.as_bytes(), Entry::initial(inode))?;
        if !self.lies_within(folder, inode) {
            self.node(inode)?.parent.get_or_insert((folder, name.into()));
        }
        Ok(())
    }
}

/// Splits a path, which may be relative to `start`, into its names from the root, with `.` and `..`
/// resolved. A Windows drive becomes a folder in the root.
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
