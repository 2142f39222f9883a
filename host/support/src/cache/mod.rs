//! A cache on disk, for compiled modules and whatever else is slow to work out.
//!
//! An entry is one file: its sections, their lengths, and a hash of both and of its key. It appears
//! by rename and is never changed, so processes share the cache without locks. The cache is only a
//! shortcut: whatever goes wrong with it, the work is done again.

mod stamp;

use std::fs::{self, File};
use std::io::Write;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use blake3::Hash;
use memmap2::Mmap;
pub use stamp::Stamp;

use crate::atomic_file::{AtomicFile, Contents, EXTENSION};

const HASH: usize = blake3::OUT_LEN;
/// How many bytes a cache may hold unless the user says otherwise.
pub const DEFAULT_SIZE: u64 = 2 << 30;
/// The precision with which the disk cache keeps the time of an entry's last use, for eviction.
/// Setting the time on every use would cost a write each time.
const USE_GRAIN: Duration = Duration::from_secs(60);

/// A cache on disk, for compiled modules and whatever else is slow to work out. It is a folder with a
/// file for each entry, and an entry's key is a hash.
#[derive(Clone, Debug)]
pub struct Cache {
    /// The folder that holds the disk cache's entries. It is created by the first write.
    pub folder: PathBuf,
    /// The most bytes that the disk cache's entries may take together.
    pub max_size: u64,
}

/// An entry of the disk cache, mapped into memory, whose checksum has been verified. It consists of
/// `N` byte strings, called sections.
pub struct Entry<const N: usize> {
    /// The open file of an entry in the disk cache. The entry's first section of data starts at
    /// offset zero.
    pub file: File,
    map: Arc<Mmap>,
    ends: [usize; N],
}

/// One of the byte strings that make up an entry of the disk cache. It is memory-mapped, so only the
/// pages that are used are read from the disk.
pub struct Section(Arc<Mmap>, Range<usize>);

impl<const N: usize> Entry<N> {
    /// The byte strings that make up a cache entry, in the order in which they were given to
    /// [`Cache::put`].
    pub fn sections(&self) -> [Section; N] {
        let mut start = 0;
        self.ends.map(|end| Section(Arc::clone(&self.map), std::mem::replace(&mut start, end)..end))
    }
}

impl AsRef<[u8]> for Section {
    fn as_ref(&self) -> &[u8] {
        &self.0[self.1.clone()]
    }
}

impl Cache {
    /// The folder `molerun` in the user's cache folder. None if the system has no such folder.
    pub fn default_folder() -> Option<PathBuf> {
        Some(dirs::cache_dir()?.join("molerun"))
    }

    /// Looks up an entry of `N` byte strings in the disk cache. None if there is no entry for `key`,
    /// or if it is damaged.
    pub fn get<const N: usize>(&self, key: &Hash) -> Option<Entry<N>> {
        let file = open(&self.path(key)).ok()?;
        // SAFETY: a mapping is sound while nothing changes or truncates its file. molerun writes an entry
        // under another name, renames it into place and later only unlinks it, and neither step changes
        // a file that is open. No other program is meant to write to the cache's folder.
        let map = unsafe { Mmap::map(&file) }.ok()?;
        if is_older(&file.metadata().ok()?, USE_GRAIN) {
            // This also changes its stamp, so an entry is checked again after it has lain unused.
            let _ = file.set_modified(SystemTime::now());
        }
        let (content, &hash) = map.split_last_chunk::<HASH>()?;
        let (hash, stamp) = (Hash::from(hash), Stamp::of(&file));
        if stamp.and_then(|stamp| self.recall(key.as_bytes(), stamp)) != Some(hash) {
            if blake3::keyed_hash(key.as_bytes(), content) != hash {
                tracing::debug!(%key, "a cache entry is damaged");
                return None;
            }
            // After a power cut, the stamp must not vouch for bytes that never reached the disk.
            if let Some(stamp) = stamp.filter(|_| file.sync_data().is_ok()) {
                self.remember(key.as_bytes(), stamp, &hash);
            }
        }
        let ends = content.get(content.len().checked_sub(8 * N)?..)?.as_chunks().0;
        let ends = std::array::from_fn(|index| u64::from_le_bytes(ends[index]) as usize);
        Some(Entry { file, map: map.into(), ends })
    }

    /// Stores `sections` in the disk cache under `key`, after evicting other entries to make room.
    /// Returns the entry's file, or None if it could not be written.
    pub fn put(&self, key: &Hash, sections: &[&[u8]]) -> Option<File> {
        let size: usize = sections.iter().map(|section| section.len() + 8).sum();
        self.evict_down_to(self.max_size.checked_sub((size + HASH) as u64)?);
        let written = self.write(key, sections);
        written.inspect_err(|error| tracing::debug!(%error, "cannot write a cache entry")).ok()
    }

    fn write(&self, key: &Hash, sections: &[&[u8]]) -> std::io::Result<File> {
        let mut end = 0;
        let ends: Vec<_> = (sections.iter())
            .flat_map(|section| {
                end += section.len() as u64;
                end.to_le_bytes()
            })
            .collect();
        let mut file = AtomicFile::create(&self.path(key), Contents::PrivateBinary)?;
        let mut hash = blake3::Hasher::new_keyed(key.as_bytes());
        for part in sections.iter().chain([&ends.as_slice()]) {
            hash.update(part);
            file.write_all(part)?;
        }
        file.write_all(hash.finalize().as_bytes())?;
        file.commit_without_sync()
    }

    /// Removes the disk cache's least recently used entries, until the rest take at most `room`
    /// bytes. It also removes the unfinished files of writers that were killed.
    fn evict_down_to(&self, room: u64) {
        let Ok(listing) = fs::read_dir(&self.folder) else { return };
        let mut entries: Vec<_> = (listing.flatten())
            .filter(|entry| entry.path().extension().is_some_and(|found| found == EXTENSION))
            .filter_map(|entry| Some((entry.metadata().ok()?, entry.path())))
            .collect();
        entries.sort_by_key(|(metadata, _)| std::cmp::Reverse(metadata.modified().ok()));
        let mut kept = 0;
        for (metadata, path) in entries {
            kept += metadata.len();
            if kept > room || is_unfinished(&path) && is_older(&metadata, 60 * USE_GRAIN) {
                let _ = fs::remove_file(path);
            }
        }
    }

    fn path(&self, key: &Hash) -> PathBuf {
        self.folder.join(format!("{}.{EXTENSION}", &key.to_hex()[..32]))
    }
}

impl Cache {
    /// The content hash that [`Cache::remember`] has stored for the file known by `name`, which
    /// spares hashing it again. None unless the file still has the same `stamp` (a hash of its
    /// identity, size and times).
    pub fn recall(&self, name: &[u8], stamp: Stamp) -> Option<Hash> {
        let [known, hash] = self.get(&stamp_key(name))?.sections();
        Hash::from_slice(hash.as_ref()).ok().filter(|_| stamp.0 == *known.as_ref())
    }

    /// Caches the content hash of the file known by `name`, with its `stamp` (a hash of its identity,
    /// size and times). The stamp must have been taken before the file was read, or a write in
    /// between would go unnoticed.
    pub fn remember(&self, name: &[u8], stamp: Stamp, hash: &Hash) {
        self.put(&stamp_key(name), &[stamp.0.as_bytes(), hash.as_bytes()]);
    }
}

fn stamp_key(name: &[u8]) -> Hash {
    blake3::derive_key("molerun stamp", name).into()
}

#[cfg(not(windows))]
fn open(path: &Path) -> std::io::Result<File> {
    File::open(path)
}

/// Opens the file of a disk cache entry. On Windows a handle needs one access right to be mapped as
/// code, and another to have its time set.
#[cfg(windows)]
fn open(path: &Path) -> std::io::Result<File> {
    use std::os::windows::fs::OpenOptionsExt;
    const READ_AND_EXECUTE: u32 = 0xa000_0000;
    const WRITE_ATTRIBUTES: u32 = 0x100;
    let with = |rights| File::options().access_mode(rights).open(path);
    with(READ_AND_EXECUTE | WRITE_ATTRIBUTES).or_else(|_| with(READ_AND_EXECUTE))
}

fn is_unfinished(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."))
}

fn is_older(metadata: &fs::Metadata, age: Duration) -> bool {
    metadata.modified().is_ok_and(|time| time.elapsed().is_ok_and(|elapsed| elapsed > age))
}
