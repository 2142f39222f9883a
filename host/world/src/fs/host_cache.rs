//! Reads the host's folders, and shares their listings among the tests of a run.
//!
//! A guest's name is only ever looked up in a listing, so even opening one file needs the listing of
//! its folder. With the cache, a test pays one `stat` for that, however large the folder is.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use std::{fmt, fs, io};

/// The cache of host folders' listings is emptied when it takes more bytes than this.
const MAX_CACHED: usize = 64 << 20;
/// A bound on how long a host file system with sub-second time stamps keeps giving out the same
/// stamp. Kernels advance these stamps at their timer ticks, which are at most 16 ms apart.
const FINE_TICK: Duration = Duration::from_millis(50);
/// The longest that a file system with whole seconds keeps giving out one time stamp, as FAT does.
const COARSE_TICK: Duration = Duration::from_secs(2);

/// Decides whether to hide a host file or folder from the guest. It is given the absolute path, whose
/// folders are not symlinks, and whether that path is a folder.
pub type IsHidden = Arc<dyn Fn(&Path, bool) -> bool + Send + Sync>;

/// A cache of the listings of host folders, shared by all tests whose simulated machines are made
/// from one `Config`.
#[derive(Default)]
pub struct HostFolders {
    is_hidden: Option<IsHidden>,
    cache: Mutex<Cache>,
}

#[derive(Default)]
struct Cache {
    listings: HashMap<PathBuf, (Stamp, Arc<HostListing>)>,
    /// The bytes of all listings of host folders that were cached since the cache was last emptied.
    size: usize,
}

/// The entries of one host folder, sorted by name.
pub(super) struct HostListing {
    pub entries: Vec<HostEntry>,
    /// How many of a host folder's entries are folders that the guest can see.
    pub subfolders: u64,
    /// Roughly the bytes of memory that this listing of a host folder takes.
    pub size: usize,
}

pub(super) struct HostEntry {
    pub name: OsString,
    pub kind: HostKind,
}

pub(super) enum HostKind {
    File,
    Directory,
    /// A symlink in a host folder, with the path that it points to, spelled with `/` as a guest
    /// expects.
    Symlink(Vec<u8>),
    /// A device, pipe or socket.
    Special,
    /// A host file or folder that the guest must not see, because the [`IsHidden`] predicate hides
    /// it.
    Hidden,
}

/// Metadata of a folder that differs after an entry has been added, removed or renamed.
#[derive(PartialEq)]
struct Stamp {
    modified: SystemTime,
    /// A host folder's inode number and `ctime` (seconds and nanoseconds). They reveal a change even
    /// if a tool such as `tar` sets the modification time back.
    #[cfg(unix)]
    identity: (u64, i64, i64),
}

impl HostFolders {
    /// Returns an empty cache of host folders' listings, which hides from the guest each path for
    /// which `is_hidden` returns true.
    pub fn hiding(is_hidden: IsHidden) -> Self {
        HostFolders { is_hidden: Some(is_hidden), ..HostFolders::default() }
    }

    pub(super) fn may_hide_paths(&self) -> bool {
        self.is_hidden.is_some()
    }

    /// Returns a folder's current entries, from the cache if the folder has not changed.
    pub(super) fn list(&self, folder: &Path) -> io::Result<Arc<HostListing>> {
        let stamp = Stamp::of(folder);
        if let Some((cached, listing)) = self.cache().listings.get(folder)
            && stamp.as_ref() == Some(cached)
        {
            return Ok(Arc::clone(listing));
        }
        let stamp = stamp.filter(Stamp::is_settled);
        let listing = Arc::new(self.read(folder)?);
        let (entries, is_cached) = (listing.entries.len(), stamp.is_some());
        tracing::debug!(folder = %folder.display(), entries, is_cached, "listed a host folder");
        if let Some(stamp) = stamp {
            let mut cache = self.cache();
            if cache.size > MAX_CACHED {
                *cache = Cache::default();
            }
            cache.size += listing.size;
            cache.listings.insert(folder.to_owned(), (stamp, Arc::clone(&listing)));
        }
        Ok(listing)
    }

    fn cache(&self) -> MutexGuard<'_, Cache> {
        self.cache.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn read(&self, folder: &Path) -> io::Result<HostListing> {
        let mut listing = HostListing { entries: Vec::new(), subfolders: 0, size: 0 };
        for entry in fs::read_dir(folder)?.flatten() {
            let name = entry.file_name();
            let Some(file_type) = host_name(name.as_encoded_bytes()).and(entry.file_type().ok())
            else {
                continue;
            };
            let is_folder = file_type.is_dir();
            let kind =
                if self.is_hidden.as_ref().is_some_and(|hides| hides(&entry.path(), is_folder)) {
                    HostKind::Hidden
                } else if is_folder {
                    listing.subfolders += 1;
                    HostKind::Directory
                } else if file_type.is_file() {
                    HostKind::File
                } else if let Ok(target) = fs::read_link(entry.path()) {
                    listing.size += target.as_os_str().len();
                    HostKind::Symlink(link_target(target))
                } else {
                    HostKind::Special
                };
            listing.size += size_of::<HostEntry>() + name.len();
            listing.entries.push(HostEntry { name, kind });
        }
        listing.entries.sort_unstable_by(|a, b| a.guest_name().cmp(b.guest_name()));
        listing.size += size_of::<HostListing>() + folder.as_os_str().len();
        Ok(listing)
    }
}

impl fmt::Debug for HostFolders {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HostFolders").field("may_hide_paths", &self.may_hide_paths()).finish()
    }
}

impl HostListing {
    /// Returns the index of the entry that has exactly this name in the listing of a host folder.
    pub fn position(&self, name: &[u8]) -> Option<usize> {
        self.entries.binary_search_by(|entry| entry.guest_name().cmp(name)).ok()
    }
}

impl HostEntry {
    pub fn guest_name(&self) -> &[u8] {
        self.name.as_encoded_bytes()
    }
}

impl Stamp {
    fn of(folder: &Path) -> Option<Stamp> {
        let metadata = fs::metadata(folder).ok()?;
        Some(Stamp {
            modified: metadata.modified().ok()?,
            #[cfg(unix)]
            identity: {
                use std::os::unix::fs::MetadataExt;
                (metadata.ino(), metadata.ctime(), metadata.ctime_nsec())
            },
        })
    }

    /// Whether a host folder's time stamp is old enough that the folder's next change must give it a
    /// different one. Only then is it safe to cache the folder's listing.
    fn is_settled(&self) -> bool {
        let is_fine = self.modified.duration_since(UNIX_EPOCH).is_ok_and(|t| t.subsec_nanos() > 0);
        let tick = if is_fine { FINE_TICK } else { COARSE_TICK };
        self.modified.elapsed().is_ok_and(|age| age > tick)
    }
}

/// Spells a host path as a guest does, with `/` between its parts.
pub fn guest_path(path: &Path) -> String {
    path.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/")
}

/// Converts a file name or path from the guest's bytes to a host `OsStr`. Unix takes any bytes; other
/// hosts give None unless the bytes are UTF-8.
pub(super) fn host_name(name: &[u8]) -> Option<&OsStr> {
    #[cfg(unix)]
    return Some(std::os::unix::ffi::OsStrExt::from_bytes(name));
    #[cfg(not(unix))]
    str::from_utf8(name).ok().map(OsStr::new)
}

/// Spells a host symlink's target as a guest does. Unlike [`guest_path`], it keeps bytes that are not UTF-8.
fn link_target(target: PathBuf) -> Vec<u8> {
    let bytes = target.into_os_string().into_encoded_bytes().into_iter();
    bytes
        .map(|byte| if char::from(byte) == std::path::MAIN_SEPARATOR { b'/' } else { byte })
        .collect()
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn a_listing_is_reused_until_its_folder_changes() {
        let (folder, cache) = (tempfile::tempdir().unwrap(), HostFolders::default());
        let list = || cache.list(folder.path()).unwrap();
        let set_modified =
            |time| fs::File::open(folder.path()).unwrap().set_modified(time).unwrap();

        set_modified(SystemTime::now() + Duration::from_secs(3600));
        assert!(!Arc::ptr_eq(&list(), &list()), "a stamp that may be given again was trusted");
        set_modified(UNIX_EPOCH + Duration::from_secs(1_000_000_000));
        assert!(Arc::ptr_eq(&list(), &list()));
        fs::write(folder.path().join("new"), "").unwrap();
        assert_eq!(list().position(b"new"), Some(0));
    }
}
