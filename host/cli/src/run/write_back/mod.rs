//! `--write-back`: copies a guest's changes to the host.

mod transaction;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use molerun_host::tooling::testing::{ChangeKind, FileChange};
use molerun_host::{Error, ErrorKind};
use molerun_support::without_interruption;

use crate::options::Options;
use crate::report::events::{Event, Reporter};
use crate::report::terminal::{self, one_line, plural, relative};

/// The endings of the names of files that snapshot-testing and property-testing crates write for the
/// user to keep. molerun suggests `--write-back` when a test writes one.
const SNAPSHOT_ENDINGS: [&str; 4] =
    [".snap", ".snap.new", ".pending-snap", ".proptest-regressions"];
/// Words in the names of the environment variables that make a snapshot-testing crate rewrite its
/// files, as in `INSTA_UPDATE`.
const UPDATE_WORDS: [&str; 4] = ["UPDATE", "BLESS", "OVERWRITE", "SNAPSHOTS"];
/// The most paths that the note after `--write-back` names.
const MAX_NAMED: usize = 10;

/// Picks, from a test's changes to the simulated file system, those that `--write-back` copies to the
/// host, and those for which molerun suggests that option.
pub struct ChangeFilter {
    /// The files and folders whose changes `--write-back` copies to the host, as absolute paths
    /// without symlinks.
    roots: Vec<PathBuf>,
    /// Whether `--env` passes a variable that makes snapshot tools rewrite their files.
    is_updating: bool,
}

impl ChangeFilter {
    pub fn new(options: &Options) -> Self {
        let mut names = options.env.iter().filter_map(|variable| variable.split('=').next());
        ChangeFilter {
            roots: options.write_back.iter().map(|path| resolved(path)).collect(),
            is_updating: names.any(|name| UPDATE_WORDS.iter().any(|word| name.contains(word))),
        }
    }

    /// Drops those of a test's file changes that `--write-back` neither copies to the host nor is
    /// suggested for, so that a finished test's scratch files take no memory. It drops them all if
    /// `failure` is a limit, which may have stopped the test in the middle of writing a file.
    pub fn apply(&self, mut changes: Vec<FileChange>, failure: Option<&Error>) -> Vec<FileChange> {
        if failure.is_some_and(|error| error.kind() == ErrorKind::Limit) {
            return Vec::new();
        }
        changes.retain(|change| {
            self.is_written_back(change)
                || self.source_in_roots(change).is_some()
                || self.seems_meant_for_host(change)
        });
        changes
    }

    fn is_written_back(&self, FileChange { path, kind }: &FileChange) -> bool {
        // A change's path has no symlink in it, since the guest's world has followed those.
        let hides_changes =
            |root: &Path| matches!(kind, ChangeKind::Unknown(_)) && root.starts_with(path);
        self.roots.iter().any(|root| path.starts_with(root) || hides_changes(root))
    }

    /// The host file under `--write-back` that a guest has moved or linked to the change's path, if any.
    fn source_in_roots<'c>(&self, change: &'c FileChange) -> Option<&'c PathBuf> {
        let ChangeKind::Copy { from, .. } = &change.kind else { return None };
        self.roots.iter().any(|root| from.starts_with(root)).then_some(from)
    }

    fn seems_meant_for_host(&self, FileChange { path, kind }: &FileChange) -> bool {
        matches!(kind, ChangeKind::File { .. } | ChangeKind::Copy { .. })
            && (self.is_updating || is_snapshot(path))
    }
}

/// For `--write-back`, gathers the tests' changes to files while they run, and copies them to the
/// host afterwards, so that no test sees another's.
pub struct WriteBack<'a> {
    filter: &'a ChangeFilter,
    /// Each change to a file or folder that `--write-back` will copy to the host, with the name of
    /// the test that has made it.
    kept: BTreeMap<PathBuf, (ChangeKind, String)>,
    /// The file paths covered by `--write-back` that a test has removed, whether or not it has then
    /// put something else there.
    removed: BTreeSet<PathBuf>,
    conflicts: Vec<String>,
    /// Each host file that a test has moved or linked to a path which is not written back, with that path.
    moved_out: Vec<(PathBuf, PathBuf)>,
    /// Files that tests have written and seem to be meant for the host, such as snapshots, but that
    /// `--write-back` does not cover.
    dropped: BTreeSet<PathBuf>,
}

impl<'a> WriteBack<'a> {
    pub fn new(filter: &'a ChangeFilter) -> Self {
        WriteBack {
            filter,
            kept: BTreeMap::new(),
            removed: BTreeSet::new(),
            conflicts: Vec::new(),
            moved_out: Vec::new(),
            dropped: BTreeSet::new(),
        }
    }

    pub fn add(&mut self, test: &str, changes: &[FileChange]) {
        for change @ FileChange { path, kind } in changes {
            if self.filter.is_written_back(change) {
                self.removed.extend((*kind == ChangeKind::Removed).then(|| path.clone()));
                if let Some((earlier, other)) =
                    self.kept.insert(path.clone(), (kind.clone(), test.to_owned()))
                    && earlier != *kind
                    && other != test
                {
                    let path = show(path);
                    self.conflicts.push(format!(
                        "{path}: the change of `{other}` gave way to that of `{test}`"
                    ));
                }
            } else if let Some(from) = self.filter.source_in_roots(change) {
                self.moved_out.push((from.clone(), path.clone()));
            } else if self.filter.seems_meant_for_host(change) {
                self.dropped.insert(path.clone());
            }
        }
    }

    pub fn finish(self) -> Result<()> {
        self.conflicts.iter().for_each(|conflict| terminal::warn(&one_line(conflict)));
        let is_removed = |file: &Path| file.ancestors().any(|path| self.removed.contains(path));
        if let Some((from, to)) = self.moved_out.iter().find(|(from, _)| is_removed(from)) {
            bail!(
                "nothing was written back, since {} would be lost: a test has moved it to {}, so give --write-back for that path too",
                show(from),
                show(to)
            );
        }
        let mut changes: transaction::Changes =
            self.kept.into_iter().map(|(path, (kind, _))| (path, kind)).collect();
        // Another molerun, as under nextest, may have made the same new folder since the test ran. Its
        // files must stay, so the folder is added to and not replaced.
        changes.retain(|path, kind| {
            !matches!(kind, ChangeKind::Directory { .. })
                || path.ancestors().any(|path| self.removed.contains(path))
                || !path.symlink_metadata().is_ok_and(|found| found.is_dir())
        });
        without_interruption(|| transaction::apply(&changes, &mut || Ok(())))?;
        let describe = |(path, kind): (&PathBuf, &ChangeKind)| match kind {
            ChangeKind::Directory { .. } => None,
            ChangeKind::Removed => Some(format!("{} (removed)", show(path))),
            _ => Some(show(path)),
        };
        let mut files: Vec<_> = changes.iter().filter_map(describe).collect();
        if !files.is_empty() {
            let count = plural(files.len(), "change");
            let more = (files.len() > MAX_NAMED).then(|| "and more".to_owned());
            files.truncate(MAX_NAMED);
            files.extend(more);
            terminal::note(&format!("wrote {count} back to the host: {}", files.join(", ")));
        }
        if let Some(first) = self.dropped.first() {
            let holds_all =
                |folder: &&Path| self.dropped.iter().all(|path| path.starts_with(folder));
            let folder = first.ancestors().skip(1).find(holds_all).unwrap_or(first);
            let is_withheld =
                std::env::var_os("INSTA_UPDATE").is_some() && !self.filter.is_updating;
            terminal::note(&format!(
                "{}, such as {}, stayed in the sandbox; to keep such files, give --write-back {}{}",
                plural(self.dropped.len(), "written file"),
                show(first),
                one_line(&folder.to_string_lossy()),
                if is_withheld { " --env INSTA_UPDATE" } else { "" }
            ));
        }
        Ok(())
    }
}

impl Reporter for WriteBack<'_> {
    fn report(&mut self, event: Event<'_>) -> Result<()> {
        if let Event::TestFinished(result) = event {
            self.add(&result.test.name, &result.changes);
        }
        Ok(())
    }
}

fn is_snapshot(path: &Path) -> bool {
    SNAPSHOT_ENDINGS.iter().any(|ending| path.to_string_lossy().ends_with(ending))
        || path.iter().any(|folder| folder == "proptest-regressions")
}

fn show(path: &Path) -> String {
    one_line(&relative(&path.to_string_lossy()))
}

/// Makes a path absolute and resolves its symlinks. Its last parts need not exist.
fn resolved(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let resolve =
        |start: &Path| Some(start.canonicalize().ok()?.join(path.strip_prefix(start).ok()?));
    path.ancestors().find_map(resolve).unwrap_or_else(|| path.clone()).components().collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::options::Layers;

    #[test]
    fn a_file_that_is_moved_out_of_the_given_paths_is_not_removed() {
        let root = tempfile::tempdir().unwrap();
        let [from, to] = ["kept", "elsewhere"].map(|name| resolved(root.path()).join(name));
        std::fs::write(&from, "precious").unwrap();
        let option = format!("--write-back={}", from.display());
        let options = Layers::of::<Options>().resolve(&[option.into()]).unwrap();
        let changes = vec![
            FileChange { path: from.clone(), kind: ChangeKind::Removed },
            FileChange { path: to, kind: ChangeKind::Copy { from: from.clone(), mode: None } },
        ];
        let filter = ChangeFilter::new(&options);
        let mut write_back = WriteBack::new(&filter);
        write_back.add("test", &filter.apply(changes, None));
        assert!(write_back.finish().unwrap_err().to_string().contains("would be lost"));
        assert_eq!(std::fs::read_to_string(from).unwrap(), "precious");
    }

    #[test]
    fn a_new_folder_replaces_the_hosts_only_if_the_test_has_removed_that() {
        for removes in [false, true] {
            let root = tempfile::tempdir().unwrap();
            let folder = resolved(root.path()).join("snapshots");
            std::fs::create_dir(&folder).unwrap();
            std::fs::write(folder.join("theirs"), "").unwrap();
            let option = format!("--write-back={}", folder.display());
            let options = Layers::of::<Options>().resolve(&[option.into()]).unwrap();
            let changes = [
                (folder.clone(), ChangeKind::Removed),
                (folder.clone(), ChangeKind::Directory { mode: None }),
                (folder.join("ours"), ChangeKind::File { bytes: Default::default(), mode: None }),
            ];
            let changes = changes.map(|(path, kind)| FileChange { path, kind });
            let filter = ChangeFilter::new(&options);
            let mut write_back = WriteBack::new(&filter);
            write_back.add("test", &changes[usize::from(!removes)..]);
            write_back.finish().unwrap();
            assert_eq!(["ours", "theirs"].map(|name| folder.join(name).exists()), [true, !removes]);
        }
    }
}
