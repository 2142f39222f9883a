//! Finds the build scripts that have failed. Cargo starts build scripts itself, so only its folders
//! show what became of them.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use toml::{Table, Value};

use crate::cargo::builder::Builder;
use crate::cargo::invocation::Cargo;
use crate::cargo::target::target_of;

/// The crates that a build script uses to compile C or to find a C library.
const C_BUILD_CRATES: [&str; 6] =
    ["cc", "cmake", "bindgen", "pkg-config", "system-deps", "cxx-build"];

/// The names of the packages whose build scripts have failed since the time `started`. Cargo writes a
/// timestamp when it starts a script, and saves the script's output only if it succeeds.
pub fn failed_since(builder: &Builder<'_>, started: SystemTime) -> Vec<String> {
    let is_new = |file: PathBuf| {
        file.metadata().and_then(|found| found.modified()).is_ok_and(|time| time >= started)
    };
    let builds = entries(builder.build_folders.as_ref());
    let profiles = builds.flat_map(|build| entries(&build.join(target_of(builder.platform()))));
    let scripts = profiles.flat_map(|profile| entries(&profile.join("build")));
    scripts
        .filter(|script| is_new(script.join("invoked.timestamp")) && !is_new(script.join("output")))
        .filter_map(|script| Some(script.file_name()?.to_str()?.rsplit_once('-')?.0.to_owned()))
        .collect()
}

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}

/// Whether `Cargo.lock` shows that `package` depends on one of [`C_BUILD_CRATES`].
pub fn deals_with_c(cargo: &Cargo, package: &str) -> bool {
    let lock = std::fs::read_to_string(cargo.root().join("Cargo.lock")).unwrap_or_default();
    let lock: Table = lock.parse().unwrap_or_default();
    let packages = lock.get("package").and_then(Value::as_array).into_iter().flatten();
    packages
        .filter(|locked| locked.get("name").and_then(Value::as_str) == Some(package))
        .filter_map(|locked| locked.get("dependencies")?.as_array())
        .flatten()
        .filter_map(|dependency| dependency.as_str()?.split(' ').next())
        .any(|name| C_BUILD_CRATES.contains(&name))
}
