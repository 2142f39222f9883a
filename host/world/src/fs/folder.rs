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
    /// The host's listing of the folder that this simulated folder shows. None for a folder that does
    /// not come from the host.
    pub host: Option<Box<HostEntries>>,
}

/// One name in a folder.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub inode: Inode,
    /// The bytes that this directory entry counts against the test's limit on file data
    /// (`--max-files`). It is 0 unless the guest made the entry.
    pub cost: u64,
    /// How many names the guest had added to the file system when this directory entry appeared. A
    /// listing uses it to skip entries that are newer than the listing.
    pub generation: u64,
}

/// The host's listing of a folder that the guest can see. An entry of the listing is loaded into the
/// simulated file system when the guest first needs it.
pub(super) struct HostEntries {
    pub listing: Arc<HostListing>,
    /// For each entry in the listing of a host folder, whether it has been loaded into
    /// [`Folder::entries`]. From then on the guest may have removed or replaced it, so the listing no
    /// longer speaks for that name.
    pub is_loaded: Vec<bool>,
    /// Whether every entry of a host folder that the guest can see has been loaded into the simulated
    /// file system.
    pub is_complete: bool,
}

/// How far a listing of a folder has come. Entries are listed in the order of their names.
#[derive(Clone)]
pub(crate) struct Cursor {
    /// The last name that a listing of a folder has given. None at the start.
    pub(super) last: Option<Vec<u8>>,
    /// How many names the guest had added to the file system when a listing of a folder began. Names
    /// added later are skipped, so a loop that adds a file for each entry ends.
    pub(super) generation: u64,
}

impl Entry {
    /// Returns a directory entry that the guest did not make, and that so counts nothing against the
    /// test's limit on file data.
    pub fn initial(inode: Inode) -> Entry {
        Entry { inode, cost: 0, generation: 0 }
    }
}

impl Folder {
    /// Returns this folder's in-memory entries that the listing at `cursor` has yet to give, in the
    /// order of their names.
    pub fn after(&self, cursor: &Cursor) -> impl Iterator<Item = (&Vec<u8>, &Entry)> {
        let start = cursor.last.as_deref().map_or(Bound::Unbounded, Bound::Excluded);
        let rest = self.entries.range::<[u8], _>((start, Bound::Unbounded));
        rest.filter(|(_, entry)| entry.generation <= cursor.generation)
    }
}
