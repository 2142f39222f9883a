//! Applies changes to the host's files so that a failure at any point loses no contents.
//!
//! There are four phases:
//!
//! 1. **Check** that the changes fit together.
//! 2. **Stage** everything new in hidden folders, each beside the place that its entries go to. A
//!    failure up to here leaves the host's files as they were.
//! 3. **Swap** by renaming: what is removed moves into a hidden folder, and what is staged moves out. After
//!    a failure the hidden folders stay, and the error names them.
//! 4. **Delete** the hidden folders.

use std::collections::{BTreeMap, HashSet};
use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use molerun_host::tooling::testing::ChangeKind;
use tempfile::TempDir;

/// What each file path on the host is to hold after `--write-back` has copied the tests' changes. A
/// new folder replaces whatever the host has at its path.
pub type Changes = BTreeMap<PathBuf, ChangeKind>;

/// A callback that `--write-back` calls before each change to the host's files. molerun's own tests
/// return an error from it to inject a failure.
pub type BeforeStep<'a> = &'a mut dyn FnMut() -> io::Result<()>;

pub fn apply(changes: &Changes, before_step: BeforeStep<'_>) -> Result<()> {
    let mut transaction = Transaction { before_step, areas: BTreeMap::new(), swaps: Vec::new() };
    check(changes).and_then(|()| transaction.stage(changes)).context("nothing was written back")?;
    if let Err(error) = transaction.swap() {
        let areas = transaction.areas.into_values();
        let kept: Vec<_> = areas.map(|area| area.folder.keep().display().to_string()).collect();
        return Err(error.context(format!(
            "only a part was written back; the other new files, and the old ones, are in {}",
            kept.join(" and ")
        )));
    }
    for area in transaction.areas.into_values() {
        let path = area.folder.path().display().to_string();
        area.folder.close().with_context(|| format!("cannot delete the old files in {path}"))?;
    }
    // These come last, since a folder that is read-only cannot be filled or moved.
    changes.iter().rev().try_for_each(|(path, change)| match change {
        ChangeKind::Directory { mode: Some(mode) } => set_mode(path, *mode).with_context(at(path)),
        _ => Ok(()),
    })
}

fn check(changes: &Changes) -> Result<()> {
    for (path, change) in changes {
        if let ChangeKind::Unknown(reason) = change {
            bail!("cannot write {}: {reason}", path.display());
        }
        let is_no_folder = |outer: &&Path| {
            matches!(
                changes.get(*outer),
                Some(ChangeKind::File { .. } | ChangeKind::Copy { .. } | ChangeKind::Symlink(_))
            )
        };
        if let Some(outer) = path.ancestors().skip(1).find(is_no_folder)
            && *change != ChangeKind::Removed
        {
            bail!(
                "one test has written {}, and another has replaced its folder {}",
                path.display(),
                outer.display()
            );
        }
    }
    Ok(())
}

struct Transaction<'a> {
    before_step: BeforeStep<'a>,
    /// The hidden folders in which `--write-back` stages new files and keeps old ones, by the host
    /// folder that each is in.
    areas: BTreeMap<PathBuf, Area>,
    swaps: Vec<Swap>,
}

/// A hidden folder in which `--write-back` stages new files and keeps old ones. It is inside the host
/// folder whose entries change, so that no rename crosses file systems.
struct Area {
    folder: TempDir,
    /// The names of the entries that a host folder had before `--write-back` began to change it.
    names: HashSet<OsString>,
}

/// An entry of a host folder that `--write-back` removes, replaces or adds by renaming.
struct Swap {
    path: PathBuf,
    /// Where `--write-back` stages a new file or folder before renaming it into place. Nothing exists
    /// at this path if the host's entry is only removed.
    new: PathBuf,
    /// Where `--write-back` moves a replaced or removed file or folder, until all changes have
    /// succeeded.
    old: PathBuf,
    /// Whether the host folder that `--write-back` changes already has an entry with exactly the
    /// changed entry's name, in the same letter case.
    is_present: bool,
}

impl Transaction<'_> {
    fn stage(&mut self, changes: &Changes) -> Result<()> {
        // The paths are in order, so a folder is followed by all that is in it.
        for (path, change) in changes {
            let is_removal = *change == ChangeKind::Removed;
            if !self.swaps.last().is_some_and(|swap| path.starts_with(&swap.path)) {
                if is_removal && path.symlink_metadata().is_err() {
                    continue;
                }
                self.begin_swap(path).with_context(at(path))?;
            }
            let swap = self.swaps.last().expect("a swap has begun");
            let inside = path.strip_prefix(&swap.path)?;
            let staged = PathBuf::from_iter(swap.new.iter().chain(inside));
            if !is_removal {
                (self.before_step)()
                    .and_then(|()| create(&staged, change, path))
                    .with_context(at(path))?;
            }
        }
        Ok(())
    }

    fn begin_swap(&mut self, path: &Path) -> Result<()> {
        // If folders above the path are missing, the swap adds the outermost of them.
        let path = path.ancestors().find(|path| path.parent().is_some_and(Path::is_dir));
        let (path, parent) =
            path.and_then(|path| Some((path, path.parent()?))).context("it is the root")?;
        if !self.areas.contains_key(parent) {
            let names = fs::read_dir(parent)?.map(|entry| Ok(entry?.file_name()));
            let names = names.collect::<io::Result<_>>()?;
            (self.before_step)()?;
            let folder = tempfile::Builder::new().prefix(".molerun-").tempdir_in(parent)?;
            self.areas.insert(parent.to_owned(), Area { folder, names });
        }
        let (area, name) = (&self.areas[parent], path.file_name().unwrap_or_default());
        let [new, old] = ["new", "old"].map(|side| area.folder.path().join(side).join(name));
        self.swaps.push(Swap {
            path: path.to_owned(),
            new,
            old,
            is_present: area.names.contains(name),
        });
        Ok(())
    }

    fn swap(&mut self) -> Result<()> {
        let is_file = |path: &Path| path.symlink_metadata().is_ok_and(|found| !found.is_dir());
        let mut rename = |from: &Path, to: &Path| {
            (self.before_step)()?;
            to.parent().map_or(Ok(()), fs::create_dir_all)?;
            fs::rename(from, to)
        };
        // All removals come first. Where the file system ignores case, a file that was renamed from
        // `a` to `A` would otherwise be written and then removed.
        for Swap { path, new, old, .. } in self.swaps.iter().filter(|swap| swap.is_present) {
            // One rename replaces a file by another, so that the path is never empty.
            if !(is_file(path) && is_file(new)) {
                rename(path, old).with_context(at(path))?;
            }
        }
        for Swap { path, new, is_present, .. } in &self.swaps {
            if new.symlink_metadata().is_ok() {
                ensure!(
                    *is_present || path.symlink_metadata().is_err(),
                    "{} would overwrite a file that has just appeared, or whose name differs only in case",
                    path.display()
                );
                rename(new, path).with_context(at(path))?;
            }
        }
        Ok(())
    }
}

/// For `--write-back`, creates at `staged` the file, folder or symlink that will replace
/// `destination`. It never overwrites, so two names that a file system cannot tell apart are an
/// error.
fn create(staged: &Path, change: &ChangeKind, destination: &Path) -> io::Result<()> {
    staged.parent().map_or(Ok(()), fs::create_dir_all)?;
    match change {
        ChangeKind::Directory { .. } => fs::create_dir(staged),
        ChangeKind::Symlink(target) => symlink(target, staged),
        ChangeKind::File { bytes, mode } => create_file(staged, &bytes[..], *mode, destination),
        ChangeKind::Copy { from, mode } => {
            create_file(staged, File::open(from)?, *mode, destination)
        }
        ChangeKind::Removed | ChangeKind::Unknown(_) => Ok(()),
    }
}

/// For `--write-back`, writes a new file at its staging path. If no permission bits are given, it
/// takes those of the host file that it will replace.
fn create_file(
    staged: &Path,
    mut content: impl Read,
    mode: Option<u32>,
    destination: &Path,
) -> io::Result<()> {
    let mut file = File::create_new(staged)?;
    io::copy(&mut content, &mut file)?;
    match (mode, destination.symlink_metadata()) {
        (Some(mode), _) => set_mode(staged, mode)?,
        (None, Ok(old)) if old.is_file() => file.set_permissions(old.permissions())?,
        (None, _) => {}
    }
    file.sync_all()
}

fn at(path: &Path) -> impl FnOnce() -> String {
    move || format!("cannot write {}", path.display())
}

#[cfg(unix)]
use std::os::unix::fs::symlink;
#[cfg(windows)]
use std::os::windows::fs::symlink_file as symlink;

#[cfg(unix)]
fn set_mode(path: &Path, mode: u32) -> io::Result<()> {
    fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(mode))
}

/// Does nothing, since only Unix has permission bits to set on a file.
#[cfg(not(unix))]
fn set_mode(_: &Path, _: u32) -> io::Result<()> {
    Ok(())
}

#[cfg(all(test, unix))]
mod tests;
