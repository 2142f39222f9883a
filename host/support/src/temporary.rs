//! Temporary files and folders that are removed even when a signal ends the process.
//!
//! A signal runs no destructor. So each temporary path is also kept in a list, which the program's
//! signal handler passes to the file system through [`remove_temporary_paths`].

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::{fs, io};

use crate::workers::lock;

/// The temporary files and folders that exist now, to be removed if a signal ends the process. Each
/// is created, renamed and removed only under this lock.
static PATHS: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());
/// A lock held during work that a signal must not cut short. The clean-up after a signal waits for
/// it.
static CRITICAL_SECTION: Mutex<()> = Mutex::new(());

/// A file or a folder that is removed when this value is dropped, or when a signal ends molerun.
#[derive(Debug)]
pub struct TemporaryPath(PathBuf);

impl TemporaryPath {
    /// Creates an empty folder, private to the user, in the system's temporary folder.
    ///
    /// # Errors
    /// When the folder cannot be created.
    pub fn folder() -> io::Result<Self> {
        let mut builder = tempfile::Builder::new();
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
        let create = || Ok(((), builder.prefix("molerun-").tempdir()?.keep()));
        let ((), folder) = TemporaryPath::create(create).map_err(|error: io::Error| {
            io::Error::new(error.kind(), format!("cannot make a temporary folder: {error}"))
        })?;
        Ok(folder)
    }

    /// Calls a closure that creates a file or folder, and registers that as temporary, to be removed
    /// on drop or on a signal. No signal is handled between the two steps.
    pub(super) fn create<T>(
        create: impl FnOnce() -> io::Result<(T, PathBuf)>,
    ) -> io::Result<(T, Self)> {
        let mut paths = lock(&PATHS);
        let (handle, path) = create()?;
        paths.insert(path.clone());
        Ok((handle, TemporaryPath(path)))
    }

    /// The path of the temporary file or folder.
    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Renames a temporary file to `destination`, after which it is no longer removed on drop or on a
    /// signal.
    pub(super) fn rename(self, destination: &Path) -> io::Result<()> {
        let mut paths = lock(&PATHS);
        let renamed = fs::rename(&self.0, destination);
        if renamed.is_ok() {
            paths.remove(&self.0);
        }
        // Dropping `self` takes the lock again.
        drop(paths);
        renamed
    }
}

impl Drop for TemporaryPath {
    fn drop(&mut self) {
        let mut paths = lock(&PATHS);
        if paths.remove(&self.0) {
            remove(&self.0);
        }
    }
}

/// Removes a temporary file or folder. A failure is ignored, since the caller could do nothing about
/// it, and no contents are lost.
fn remove(path: &Path) {
    let _ = if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) };
}

/// Runs `work` to its end, even if a signal comes meanwhile.
pub fn without_interruption<T>(work: impl FnOnce() -> T) -> T {
    let _section = lock(&CRITICAL_SECTION);
    work()
}

/// Prepares for the end of the process: runs `stop_writers`, and removes every temporary path.
///
/// It first waits for work that runs [`without_interruption`]. From then on, any other thread that
/// creates, renames or drops a temporary path, or that calls this function, blocks for ever. So the
/// caller must end the process.
pub fn remove_temporary_paths(stop_writers: impl FnOnce()) {
    let locks = (lock(&CRITICAL_SECTION), lock(&PATHS));
    stop_writers();
    locks.1.iter().for_each(|path| remove(path));
    std::mem::forget(locks);
}
