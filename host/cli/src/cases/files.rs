//! Where cases are saved, and which crate they belong to.

use std::path::{Path, PathBuf};

use molerun_explorer::Kind;
use molerun_explorer::cases::CaseFile;
use molerun_host::Module;
use molerun_host::tooling::prelude::*;
use molerun_host::tooling::testing::guest_path;

/// The name of the folder in a package that holds its saved cases: the inputs that the explorer has
/// found, with their expected results.
pub const FOLDER: &str = "molerun-cases";

/// Whether replaying any of the explorer's saved cases in `file` makes molerun call a function
/// directly, or fake the functions that it calls.
pub fn is_driven(file: &CaseFile) -> bool {
    file.setups().any(|setup| setup.kind == Kind::Function || setup.isolate.is_some())
}

/// The name of a test binary's suite, which also names its file of the explorer's saved cases. It is
/// the binary's file stem, without the hash that cargo appends.
pub fn suite_name(path: &Path) -> String {
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let is_hash = |text: &str| text.len() == 16 && text.chars().all(|c| c.is_ascii_hexdigit());
    stem.rsplit_once('-')
        .filter(|(_, hash)| is_hash(hash))
        .map_or(&*stem, |(name, _)| name)
        .to_owned()
}

/// The root source file of a module's crate, relative to the package's folder. None without a package
/// or debug information.
pub fn root(module: &Module, name: &str, package: Option<&Path>) -> Option<String> {
    within(package?, Path::new(&module.root_of(name)?))
}

/// A file's path relative to a package's folder, with `/` as the separator on every system. None if the
/// file is outside that folder.
pub fn within(package: &Path, file: &Path) -> Option<String> {
    let (package, file) = (package.canonicalize().ok()?, file.canonicalize().ok()?);
    Some(guest_path(file.strip_prefix(package).ok()?))
}

/// The path of the JSON file of the explorer's saved cases for the binary `name`. It is in `folder`
/// if the user has named one, and otherwise in the package's `molerun-cases` folder.
pub fn path_of(folder: Option<&Path>, package: Option<&Path>, name: &str) -> PathBuf {
    let default = || package.unwrap_or(Path::new("")).join(FOLDER);
    folder.map_or_else(default, Path::to_owned).join(format!("{name}.json"))
}

/// The paths of the JSON files in a folder, sorted. Empty if the folder does not exist.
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

/// Reads each file of the explorer's saved cases in a folder. A file that cannot be read is left out,
/// since the run of its own test binary reports that error.
pub fn files_in(folder: PathBuf) -> Vec<(PathBuf, CaseFile)> {
    paths_in(folder)
        .into_iter()
        .filter_map(|path| CaseFile::read(&path).ok().map(|file| (path, file)))
        .collect()
}
