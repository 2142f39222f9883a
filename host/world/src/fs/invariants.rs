//! A check of the whole file system against the invariants in this module's overview.

use std::collections::HashMap;

use super::host_cache::HostKind;
use super::nodes::{Content, FileSystem};

impl FileSystem {
    /// Panics if the simulated file system is inconsistent, as in its link counts, parent folders or
    /// counts of used bytes. It assumes that no folder is mounted twice, and that no program has been
    /// started from a file.
    pub fn check_invariants(&self) {
        let (mut used, mut links) = (0, HashMap::new());
        for (&inode, node) in &self.nodes {
            used += node.cost;
            assert!(node.links > 0 || node.holders > 0, "{inode:?} has leaked");
            assert!(node.allows_holes || node.hole == 0, "{inode:?} has a hole");
            let ancestors = std::iter::successors(self.parent(inode), |&at| self.parent(at));
            assert!(
                ancestors.take(self.nodes.len()).all(|at| at != inode),
                "{inode:?} is in itself"
            );
            let Content::Directory(folder) = &node.content else { continue };
            let host =
                folder.host.iter().flat_map(|it| it.listing.entries.iter().zip(&it.is_loaded));
            let unloaded =
                host.filter(|(it, loaded)| matches!(it.kind, HostKind::Directory) && !**loaded);
            let mut subfolders = unloaded.count() as u64;
            for (name, entry) in &folder.entries {
                let child = &self.nodes[&entry.inode];
                used += entry.cost;
                *links.entry(entry.inode).or_insert(0) += 1;
                assert!(node.origin.is_none() || !child.allows_holes, "{inode:?} may get a hole");
                if self.is_folder(entry.inode) {
                    subfolders += 1;
                    assert_eq!(child.parent, Some((inode, name.clone())));
                }
            }
            assert_eq!(folder.subfolders, subfolders, "the subfolders of {inode:?}");
        }
        assert_eq!(self.used, used);
        for (inode, node) in self.nodes.iter().filter(|(inode, _)| self.root != Some(**inode)) {
            assert_eq!(
                node.links,
                links.get(inode).copied().unwrap_or(0),
                "the links of {inode:?}"
            );
        }
    }
}
