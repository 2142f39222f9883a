//! Remembers the hashes of large files, so that a process for each test does not read them all again.

use std::fs::File;

use blake3::Hash;

use super::Cache;

/// What the file system says of a file. No write leaves it the same, since a file's owner cannot set
/// the time of its last change.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Stamp(Hash);

impl Stamp {
    /// Nothing if the file is quick to hash, or if a further write might not show in its times.
    #[cfg(unix)]
    pub fn of(file: &File) -> Option<Stamp> {
        use std::os::unix::fs::MetadataExt;
        use std::time::{Duration, UNIX_EPOCH};

        const SMALL: u64 = 256 << 10;
        /// Well above a tick of the kernel's clock.
        const SETTLED: Duration = Duration::from_millis(100);

        let found = file.metadata().ok().filter(|found| found.is_file() && found.len() > SMALL)?;
        let changed = Duration::new(found.ctime().try_into().ok()?, found.ctime_nsec() as u32);
        // Whole seconds are a sign of a coarse clock, or of an image whose times are made up.
        if changed.subsec_nanos() == 0 || (UNIX_EPOCH + changed).elapsed().ok()? < SETTLED {
            return None;
        }
        let facts = (found.dev(), found.ino(), found.len(), found.modified().ok()?, changed);
        Some(Stamp(blake3::hash(format!("{facts:?}").as_bytes())))
    }

    /// Elsewhere std does not tell when a file was last changed.
    #[cfg(not(unix))]
    pub fn of(_: &File) -> Option<Stamp> {
        None
    }
}

impl Cache {
    /// The hash of the file that is known by `name`, if it has not changed since it was remembered.
    pub fn recall(&self, name: &[u8], stamp: Stamp) -> Option<Hash> {
        let [known, hash] = self.get(&key(name))?.sections();
        Hash::from_slice(hash.as_ref()).ok().filter(|_| stamp.0 == *known.as_ref())
    }

    /// The stamp must be from before the file was read.
    pub fn remember(&self, name: &[u8], stamp: Stamp, hash: &Hash) {
        self.put(&key(name), &[stamp.0.as_bytes(), hash.as_bytes()]);
    }
}

fn key(name: &[u8]) -> Hash {
    blake3::derive_key("molerun stamp", name).into()
}
