//! Tells that a large file is unchanged, so that a process for each test need not hash it again.

use std::fs::File;

use blake3::Hash;

/// A hash of a file's identity, size and times. Any write changes it, since not even a file's owner
/// can set the time of its last change.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Stamp(pub(super) Hash);

impl Stamp {
    /// Hashes a file's identity, size and times, to tell later without reading it whether it has
    /// changed. None if its contents are quick to hash anyway, or have changed so recently that a
    /// further write might not show in its times.
    #[cfg(unix)]
    pub fn of(file: &File) -> Option<Stamp> {
        use std::os::unix::fs::MetadataExt;
        use std::time::{Duration, UNIX_EPOCH};

        const SMALL: u64 = 256 << 10;
        /// How old a file's last change must be for a later write to be sure to get another
        /// timestamp. It is well above a tick of the kernel's clock.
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

    /// Always None: a file's metadata cannot show that it is unchanged, since outside Unix std does
    /// not tell when a file's status last changed.
    #[cfg(not(unix))]
    pub fn of(_: &File) -> Option<Stamp> {
        None
    }
}
