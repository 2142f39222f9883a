//! The files and the folders from which cargo learns a workspace's packages and their targets.

use std::path::{Path, PathBuf};

use cargo_metadata::Metadata;
use molerun_support::read_text;
use toml::{Table, Value};

use super::answers::Facts;
use super::project::folder_of;

/// The folders of a package in which cargo finds binaries, tests, examples and benchmarks by itself:
/// each `.rs` file, and each subfolder with a `main.rs`.
const OF_TARGETS: [&str; 4] = ["src/bin", "tests", "examples", "benches"];

/// Hashes into `facts` every file and folder listing that could invalidate `metadata`, the cached
/// output of `cargo metadata` in the folder `start`. Returns None if they cannot all be known.
pub fn observe(facts: &mut Facts, start: &Path, metadata: &Metadata) -> Option<()> {
    let root = metadata.workspace_root.as_std_path();
    let mut folders: Vec<PathBuf> = vec![start.to_owned(), root.to_owned()];
    for package in &metadata.packages {
        let folder = folder_of(package);
        facts.listing(folder);
        facts.listing(&folder.join("src"));
        for targets in OF_TARGETS {
            for inner in facts.listing(&folder.join(targets)) {
                facts.add(inner.join("main.rs").exists());
            }
        }
        folders.push(folder.to_owned());
        // A dependency outside the root may name the workspace as its own.
        let paths = package.dependencies.iter().flat_map(|dependency| &dependency.path);
        folders.extend(paths.map(PathBuf::from));
    }
    let manifest: Table = read_text(&root.join("Cargo.toml")).ok()?.parse().ok()?;
    for key in ["members", "default-members"] {
        let patterns = manifest.get("workspace").and_then(|workspace| workspace.get(key));
        for pattern in patterns.and_then(Value::as_array).into_iter().flatten() {
            folders.extend(candidates(facts, root, pattern.as_str()?)?);
        }
    }
    let mut folders: Vec<_> = folders.iter().flat_map(|folder| folder.ancestors()).collect();
    folders.sort();
    folders.dedup();
    folders.into_iter().for_each(|folder| facts.content(&folder.join("Cargo.toml")));
    Some(())
}

/// The folders that a glob of workspace members may match, and perhaps more. None for a glob with
/// `**`, whose matches can be at any depth.
fn candidates(facts: &mut Facts, root: &Path, pattern: &str) -> Option<Vec<PathBuf>> {
    let mut folders = vec![root.to_owned()];
    for part in Path::new(pattern) {
        folders = match part.to_str()? {
            "**" => return None,
            part if part.contains(['*', '?', '[']) => {
                folders.iter().flat_map(|folder| facts.listing(folder)).collect()
            }
            part => folders.iter().map(|folder| folder.join(part)).collect(),
        };
    }
    Some(folders)
}
