//! Where cases are saved, and which crate they belong to.

use std::path::{Path, PathBuf};

use molerun_explorer::Kind;
use molerun_explorer::cases::CaseFile;
use molerun_host::Module;
use molerun_host::tooling::guest_path;
use molerun_host::tooling::prelude::*;

/// The folder of a package that has its cases.
pub const FOLDER: &str = "molerun-cases";

/// Whether the host has to call or fake functions for any of a file's cases.
pub fn is_driven(file: &CaseFile) -> bool {
    file.setups().any(|setup| setup.kind == Kind::Function || setup.isolate.is_some())
}

/// The name of a module's suite and of its file of cases: its stem, without the hash that cargo adds.
pub fn suite_name(path: &Path) -> String {
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let is_hash = |text: &str| text.len() == 16 && text.chars().all(|c| c.is_ascii_hexdigit());
    stem.rsplit_once('-')
        .filter(|(_, hash)| is_hash(hash))
        .map_or(&*stem, |(name, _)| name)
        .to_owned()
}

/// The root of a module's crate as a case's setup has it, if the debug information tells.
pub fn root(module: &Module, name: &str, package: Option<&Path>) -> Option<String> {
    within(package?, Path::new(&module.root_of(name)?))
}

/// A source file's path from a package's folder, spelled the same on every system.
pub fn within(package: &Path, file: &Path) -> Option<String> {
    let (package, file) = (package.canonicalize().ok()?, file.canonicalize().ok()?);
    Some(guest_path(file.strip_prefix(package).ok()?))
}

/// The file with the cases of a suite or a module: in `folder`, or else in its package's own.
pub fn path_of(folder: Option<&Path>, package: Option<&Path>, name: &str) -> PathBuf {
    let default = || package.unwrap_or(Path::new("")).join(FOLDER);
    folder.map_or_else(default, Path::to_owned).join(format!("{name}.json"))
}

pub fn paths_in(folder: PathBuf) -> Vec<PathBuf> {
    let mut paths: Vec<_> = std::fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path())
        .collect();
    paths.retain(|path| path.extension().is_some_and(|found| found == "json"));
    paths.sort();
    paths
}

/// A file that cannot be read is left for its suite to complain of.
pub fn files_in(folder: PathBuf) -> Vec<(PathBuf, CaseFile)> {
    paths_in(folder)
        .into_iter()
        .filter_map(|path| CaseFile::read(&path).ok().map(|file| (path, file)))
        .collect()
}
