//! The store: a folder of entries that are each built once, even if several builds run at a time or
//! one is killed.
//!
//! An entry is built in `NAME.building-*` under the lock `NAME.lock`, and then renamed to `NAME`.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use crate::error::{At, Result};

const BUILDING: &str = ".building-";

/// A step of building the sysroot, to show to the user. No step is reported when the sysroot is
/// already in the cache.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Progress<'a> {
    /// This process is waiting for another that is building the same part of the sysroot.
    Waiting,
    /// The standard library is being built, which takes a minute or more.
    StandardLibrary,
    /// The standard library's crate of this name has been compiled.
    Compiled(&'a str),
    /// The C library is being built, which takes seconds.
    CLibrary,
    /// A test binary is being linked, to check that the new sysroot works.
    Checking,
    /// musl is being built for a module with C in it, by this process or by another.
    Musl,
}

/// Returns a short hash of a build's inputs, to use as a cache key, as in the name of a folder of the
/// sysroot cache.
pub(crate) fn key<Part: AsRef<[u8]>>(parts: impl IntoIterator<Item = Part>) -> String {
    let mut hasher = blake3::Hasher::new();
    for part in parts {
        hasher.update(&(part.as_ref().len() as u64).to_le_bytes()).update(part.as_ref());
    }
    hasher.finalize().to_hex()[..16].to_owned()
}

/// The two folders that the build of one entry of the sysroot cache writes to. `product` becomes the
/// entry, and `scratch` is deleted.
pub(crate) struct Site {
    pub product: PathBuf,
    pub scratch: PathBuf,
}

/// Returns the folder of a named entry in the sysroot cache. If the entry does not exist yet, a given
/// closure builds it first.
pub(crate) fn ensure(
    store: &Path,
    name: &str,
    progress: &mut dyn FnMut(Progress),
    build: impl FnOnce(&Site, &mut dyn FnMut(Progress)) -> Result<()>,
) -> Result<PathBuf> {
    let entry = store.join(name);
    if entry.is_dir() {
        return Ok(entry);
    }
    fs::create_dir_all(store).at(store)?;
    let lock = open_lock(store, name)?;
    let locked = match lock.try_lock() {
        Err(TryLockError::WouldBlock) => {
            progress(Progress::Waiting);
            lock.lock().is_ok()
        }
        attempt => attempt.is_ok(),
    };
    // Where the file system has no locks, two may build at once, and the first to finish wins.
    sweep(store, locked.then_some(name));
    if entry.is_dir() {
        return Ok(entry);
    }

    // The name is random because the children of a killed build may still be writing to theirs.
    let aside = tempfile::Builder::new()
        .prefix(&format!("{name}{BUILDING}"))
        .tempdir_in(store)
        .at(store)?;
    let site =
        Site { product: aside.path().join("product"), scratch: aside.path().join("scratch") };
    for folder in [&site.product, &site.scratch] {
        fs::create_dir(folder).at(folder)?;
    }
    tracing::debug!(entry = %entry.display(), locked, "building an entry of the sysroot store");
    build(&site, progress)?;
    match fs::rename(&site.product, &entry) {
        Err(cause) if !entry.is_dir() => Err(cause).at(&entry),
        _ => Ok(entry),
    }
}

/// Writes a file, and first makes any missing folders above it.
pub(crate) fn write(path: &Path, contents: impl AsRef<[u8]>) -> Result<()> {
    path.parent()
        .map_or(Ok(()), fs::create_dir_all)
        .and_then(|()| fs::write(path, contents))
        .at(path)
}

/// Copies a folder with everything in it. The copies are writable, even if the originals are not.
pub(crate) fn copy_folder(from: &Path, to: &Path) -> Result<()> {
    for entry in fs::read_dir(from).at(from)? {
        let name = entry.at(from)?.file_name();
        let (from, to) = (from.join(&name), to.join(&name));
        if from.is_dir() {
            copy_folder(&from, &to)?
        } else {
            write(&to, fs::read(&from).at(&from)?)?
        }
    }
    Ok(())
}

fn open_lock(store: &Path, name: &str) -> Result<File> {
    let path = store.join(format!("{name}.lock"));
    File::options().create(true).append(true).open(&path).at(&path)
}

/// Removes from the sysroot cache the unfinished folders of killed builds: those whose lock is free,
/// or is the one that the caller has `held`.
fn sweep(store: &Path, held: Option<&str>) {
    for entry in fs::read_dir(store).into_iter().flatten().flatten() {
        let file_name = entry.file_name();
        let Some((name, _)) = file_name.to_str().and_then(|name| name.split_once(BUILDING)) else {
            continue;
        };
        let Ok(lock) = open_lock(store, name) else { continue };
        if held == Some(name) || lock.try_lock().is_ok() {
            // A folder that cannot be removed only takes up room, and the next build tries again.
            let _ = fs::remove_dir_all(entry.path());
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;
    use std::thread;

    use super::*;

    fn folders(store: &Path) -> Vec<String> {
        let all = fs::read_dir(store).unwrap().flatten().filter(|entry| entry.path().is_dir());
        let mut names: Vec<_> = all.map(|entry| entry.file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    #[test]
    fn a_key_tells_where_its_parts_end() {
        assert_ne!(key(["ab", "c"]), key(["a", "bc"]));
    }

    #[test]
    fn a_second_run_waits_for_the_first_and_builds_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let store = folder.path();
        let (waiting, is_waiting) = mpsc::channel();
        let second = thread::scope(|scope| {
            let mut second = None;
            ensure(store, "entry", &mut |_| {}, |site, _| {
                second = Some(scope.spawn(move || {
                    let mut progress =
                        |step: Progress| waiting.send(step == Progress::Waiting).unwrap();
                    ensure(store, "entry", &mut progress, |_, _| panic!("built twice"))
                }));
                assert!(is_waiting.recv().unwrap());
                assert!(!store.join("entry").exists());
                write(&site.product.join("file"), "first")
            })
            .unwrap();
            second.unwrap().join().unwrap().unwrap()
        });
        assert_eq!(fs::read_to_string(second.join("file")).unwrap(), "first");
        assert_eq!(folders(store), ["entry"]);
    }

    #[test]
    fn a_failed_build_leaves_nothing() {
        let store = tempfile::tempdir().unwrap();
        let result = ensure(store.path(), "entry", &mut |_| {}, |site, _| {
            write(&site.product.join("half"), "")?;
            fs::read(site.product.join("rest")).map(drop).at(&site.product)
        });
        assert!(result.is_err());
        assert_eq!(folders(store.path()), [""; 0]);
    }

    #[test]
    fn killed_builds_are_swept_and_living_ones_are_not() {
        let store = tempfile::tempdir().unwrap();
        for name in ["entry.building-1", "killed.building-2", "living.building-3"] {
            write(&store.path().join(name).join("product/half"), "").unwrap();
        }
        let living = open_lock(store.path(), "living").unwrap();
        living.lock().unwrap();
        let entry = ensure(store.path(), "entry", &mut |_| {}, |_, _| Ok(())).unwrap();
        assert!(!entry.join("half").exists());
        assert_eq!(folders(store.path()), ["entry", "living.building-3"]);
    }
}
