//! The package that a module belongs to.

use std::path::{Path, PathBuf};

use molerun_support::read_text;
use toml::{Table, Value};

/// The folder of the package that a test binary belongs to.
pub fn package_of(module: &Path) -> Option<PathBuf> {
    let nearest = |start: PathBuf| {
        start.ancestors().find(|folder| folder.join("Cargo.toml").is_file()).map(Path::to_owned)
    };
    package_of_runner()
        .or_else(|| nearest(std::env::current_dir().ok()?))
        .or_else(|| nearest(std::path::absolute(module).ok()?))
}

/// The folder of the package under test, from `CARGO_MANIFEST_DIR`. None unless cargo or nextest has
/// started this process to run one of the package's binaries.
pub fn package_of_runner() -> Option<PathBuf> {
    std::env::var_os("CARGO_MANIFEST_DIR").map(PathBuf::from).filter(|folder| folder.is_dir())
}

/// The root of a package's workspace, worked out by cargo's rules. Asking cargo would cost a process
/// for each test under nextest.
pub fn workspace_of(package: &Path) -> PathBuf {
    let manifest =
        |folder: &Path| read_text(&folder.join("Cargo.toml")).ok()?.parse::<Table>().ok();
    let named = manifest(package).and_then(|own| {
        let path = package.join(own.get("package")?.get("workspace")?.as_str()?);
        path.canonicalize().ok()
    });
    let is_root = |folder: &&Path| {
        let workspace = manifest(folder).and_then(|mut manifest| manifest.remove("workspace"));
        workspace.is_some_and(|workspace| {
            let holds_it = |key| {
                let paths = workspace.get(key).and_then(Value::as_array).into_iter().flatten();
                paths.filter_map(Value::as_str).any(|path| package.starts_with(folder.join(path)))
            };
            holds_it("members") || !holds_it("exclude")
        })
    };
    named.unwrap_or_else(|| package.ancestors().find(is_root).unwrap_or(package).to_owned())
}
