use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;

use fastrand::Rng;

use super::*;

/// Every file, folder and symlink below a root, by its path from there.
type Tree = BTreeMap<PathBuf, ChangeKind>;

const NAMES: [&[u8]; 4] = [b"a", b"b", b"b.c", b"\xff"];

fn read_tree(root: &Path) -> Tree {
    let (mut tree, mut folders) = (Tree::new(), vec![root.to_owned()]);
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
            let (path, found) = (entry.path(), entry.metadata().unwrap());
            let mode = Some(found.permissions().mode() & 0o777);
            let kind = match fs::read_link(&path) {
                Ok(target) => ChangeKind::Symlink(target),
                Err(_) if found.is_dir() => ChangeKind::Directory { mode },
                Err(_) => ChangeKind::File { bytes: fs::read(&path).unwrap().into(), mode },
            };
            tree.insert(path.strip_prefix(root).unwrap().to_owned(), kind);
            folders.extend(found.is_dir().then_some(path));
        }
    }
    tree
}

fn contents(tree: &Tree) -> BTreeSet<&[u8]> {
    let files = tree.values().filter_map(|kind| match kind {
        ChangeKind::File { bytes, .. } => Some(&bytes[..]),
        _ => None,
    });
    files.collect()
}

/// Adds, replaces, removes or moves a random entry in a model of a folder tree, and returns the file
/// paths that this has changed.
fn edit(tree: &mut Tree, random: &mut Rng) -> Vec<PathBuf> {
    let mut random_path = |tree: &Tree| {
        let folders = tree.iter().filter(|(_, kind)| matches!(kind, ChangeKind::Directory { .. }));
        let folders: Vec<_> =
            folders.map(|(path, _)| path.clone()).chain([PathBuf::new()]).collect();
        random.choice(&folders).unwrap().join(OsStr::from_bytes(random.choice(NAMES).unwrap()))
    };
    let (from, to) = (random_path(tree), random_path(tree));
    let take = |tree: &mut Tree, root: &Path| {
        Vec::from_iter(tree.extract_if(.., |path, _| path.starts_with(root)))
    };
    let bytes = random.u64(..).to_le_bytes().to_vec().into();
    let new = match random.u8(..8) {
        0..=1 if !to.starts_with(&from) && !from.starts_with(&to) => {
            take(tree, &to);
            for (path, kind) in take(tree, &from) {
                tree.insert(to.iter().chain(path.strip_prefix(&from).unwrap()).collect(), kind);
            }
            return vec![from, to];
        }
        0..=2 => None,
        3 => Some(ChangeKind::Symlink(from)),
        4..=5 => Some(ChangeKind::Directory { mode: random.choice([0o755, 0o700]) }),
        _ => Some(ChangeKind::File { bytes, mode: random.choice([0o644, 0o755, 0o600]) }),
    };
    take(tree, &to);
    tree.extend(new.map(|kind| (to.clone(), kind)));
    vec![to]
}

/// The changes with which `--write-back` would make the `changed` paths under `root`, and all below
/// them, match the model folder tree `tree`.
fn changes_to(tree: &Tree, changed: &[PathBuf], root: &Path) -> Changes {
    let removals = changed.iter().map(|path| (path, ChangeKind::Removed));
    let is_changed = |path: &Path| changed.iter().any(|outer| path.starts_with(outer));
    let additions = tree.iter().filter(|(path, _)| is_changed(path));
    let all = removals.chain(additions.map(|(path, kind)| (path, kind.clone())));
    all.map(|(path, kind)| (root.join(path), kind)).collect()
}

#[test]
fn a_failure_at_any_step_loses_no_contents() {
    let mut failures_after_staging = 0;
    for seed in 0..40 {
        let (random, mut old) = (&mut Rng::with_seed(seed), Tree::new());
        (0..14).for_each(|_| drop(edit(&mut old, random)));
        let mut new = old.clone();
        let changed: Vec<_> = (0..4).flat_map(|_| edit(&mut new, random)).collect();
        for failing_step in 0.. {
            let root = tempfile::tempdir().unwrap();
            let root = root.path();
            apply(&changes_to(&old, &Vec::from_iter(old.keys().cloned()), root), &mut || Ok(()))
                .unwrap();
            assert_eq!(read_tree(root), old, "seed {seed}");

            let mut steps = 0..;
            let mut before_step = || match steps.next() == Some(failing_step) {
                true => Err(io::ErrorKind::StorageFull.into()),
                false => Ok(()),
            };
            let result = apply(&changes_to(&new, &changed, root), &mut before_step);
            let found = read_tree(root);
            let Err(error) = result else {
                assert_eq!(found, new, "seed {seed}");
                break;
            };
            if error.to_string().starts_with("nothing was written") {
                assert_eq!(found, old, "seed {seed}: {error:#}");
            } else {
                assert!(contents(&new).is_subset(&contents(&found)), "seed {seed}: {error:#}");
                failures_after_staging += 1;
            }
        }
    }
    assert!(failures_after_staging > 40);
}

#[test]
fn nothing_is_written_through_a_new_symlink_or_without_an_unreadable_file() {
    let (root, outside) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let file = ChangeKind::File { bytes: vec![1].into(), mode: None };
    for obstacle in [ChangeKind::Symlink(outside.path().into()), ChangeKind::Unknown("unreadable")]
    {
        let changes = [("a", file.clone()), ("b", obstacle), ("b/c", file.clone())];
        let changes = changes.map(|(name, kind)| (root.path().join(name), kind)).into();
        apply(&changes, &mut || Ok(())).unwrap_err();
        assert_eq!([read_tree(root.path()), read_tree(outside.path())], [Tree::new(), Tree::new()]);
    }
}

#[test]
fn missing_folders_above_a_change_are_made() {
    let root = tempfile::tempdir().unwrap();
    let file = ChangeKind::File { bytes: vec![1].into(), mode: None };
    let changes = ["x/y/a", "x/z/b"].map(|name| (root.path().join(name), file.clone())).into();
    apply(&changes, &mut || Ok(())).unwrap();
    assert_eq!(read_tree(root.path()).len(), 5);
}
