//! The entries of one folder, and a position in a listing of them.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

use super::host_cache::HostListing;
use super::metadata::{FileType, Inode};

/// One name in a listing of a folder, as `readdir` returns it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it")]
pub struct DirectoryEntry {
    pub name: Vec<u8>,
    pub inode: Inode,
    pub file_type: FileType,
}

/// The contents of a folder: the entries in memory, and those of the host that are not loaded yet.
#[derive(Default)]
pub(super) struct Folder {
    pub entries: BTreeMap<Vec<u8>, Entry>,
    /// How many folders are directly inside this one, whether or not their entries are loaded.
    pub subfolders: u64,
    /// None for a folder that does not come from the host.
    pub host: Option<Box<HostEntries>>,
}

/// One name in a folder.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub inode: Inode,
    /// The bytes that the entry counts against the limit on files. It is 0 unless the guest made it.
    pub cost: u64,
    /// How many names the guest had added to the file system when this one appeared.
    pub generation: u64,
}

/// The host's listing of a folder. An entry of the listing gets a node when the guest first needs it.
pub(super) struct HostEntries {
    pub listing: Arc<HostListing>,
    /// For each entry of the listing, whether it has been moved to [`Folder::entries`]. From then on
    /// the guest may have removed or replaced it, so the listing no longer speaks for that name.
    pub is_loaded: Vec<bool>,
    /// Whether every entry that the guest can see has been loaded.
    pub is_complete: bool,
}

/// How far a listing of a folder has come. Entries are listed in the order of their names.
#[derive(Clone)]
pub(crate) struct Cursor {
    /// The last name that was listed. None at the start.
    pub(super) last: Option<Vec<u8>>,
    /// Names of later generations are skipped, so a loop that adds a file for each entry ends.
    pub(super) generation: u64,
}

impl Entry {
    /// Returns an entry that is part of the world from the start, and so costs the guest nothing.
    pub fn initial(inode: Inode) -> Entry {
        Entry { inode, cost: 0, generation: 0 }
    }
}

impl Folder {
    /// Returns the loaded entries that a listing has yet to give, in the order of their names.
    pub fn after(&self, cursor: &Cursor) -> impl Iterator<Item = (&Vec<u8>, &Entry)> {
        let start = cursor.last.as_deref().map_or(Bound::Unbounded, Bound::Excluded);
        let rest = self.entries.range::<[u8], _>((start, Bound::Unbounded));
        rest.filter(|(_, entry)| entry.generation <= cursor.generation)
    }
}
