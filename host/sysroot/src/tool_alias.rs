//! Links to the wrapper's executable, under the names of the build tools that it replaces.

use std::env::consts::EXE_SUFFIX;
use std::fs;
use std::path::{Path, PathBuf};

use crate::error::{At, Result};
use crate::store;

/// A build tool that molerun acts as, when its executable is started through a link with that tool's
/// name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ToolAlias {
    /// molerun acting as the Rust compiler, for build scripts and tools that ignore `RUSTC_WRAPPER`,
    /// and for rustdoc to compile doctests with.
    Rustc,
    /// molerun acting as a build script's C compiler.
    C,
    /// molerun acting as a build script's C++ compiler.
    Cxx,
    /// molerun acting as the linker that rustc calls.
    Linker,
    /// molerun acting as the linker that the C compiler calls, as it does when CMake or `configure`
    /// tests whether a function exists.
    ProbeLinker,
    /// molerun acting as a build script's pkg-config.
    PkgConfig,
}

/// The file name of each link through which molerun acts as a build tool. A name's ending matters,
/// since rustc and the `cc` crate recognise a tool by that.
const NAMES: [(ToolAlias, &str); 6] = [
    (ToolAlias::Rustc, "molerun-rustc"),
    (ToolAlias::C, "molerun-clang"),
    (ToolAlias::Cxx, "molerun-clang++"),
    (ToolAlias::Linker, "molerun-wasm-ld"),
    (ToolAlias::ProbeLinker, "molerun-probe-wasm-ld"),
    (ToolAlias::PkgConfig, "molerun-pkg-config"),
];

impl ToolAlias {
    /// The build tool that molerun is to act as when it is started as `program`. None if that is not
    /// the name of one of its links for build tools.
    pub fn of(program: &Path) -> Option<Self> {
        let stem = program.file_stem()?;
        NAMES.into_iter().find_map(|(alias, name)| (stem == name).then_some(alias))
    }

    pub(crate) fn path(self, tools: &Path) -> PathBuf {
        tools.join(format!("{}{EXE_SUFFIX}", NAMES[self as usize].1))
    }
}

/// Whether `program` is the link through which molerun is started in place of rustc itself.
pub fn is_rustc_alias(program: &Path) -> bool {
    ToolAlias::of(program) == Some(ToolAlias::Rustc)
}

/// Makes a link to `executable` under the name of each build tool that it acts as, in a folder of the
/// cache `store`, and returns that folder. Cargo and build scripts cache a compiler's answers by its
/// path, so the folder's name includes a hash of `answers`, which stands for everything that those
/// answers depend on.
pub(crate) fn ensure(store: &Path, executable: &Path, answers: &str) -> Result<PathBuf> {
    let executable = fs::canonicalize(executable).at(executable)?;
    // A copy, unlike a link, would outlive an upgrade.
    let copied = if cfg!(unix) {
        None
    } else {
        fs::metadata(&executable).and_then(|file| file.modified()).ok()
    };
    let key = store::key([format!("{executable:?} {copied:?} {answers} {NAMES:?}")]);
    store::ensure(store, &format!("tools-{key}"), &mut |_| {}, |site, _| {
        let mut links = NAMES.iter().map(|(alias, _)| alias.path(&site.product));
        links.try_for_each(|alias| link(&executable, &alias)).at(&site.product)
    })
}

#[cfg(unix)]
fn link(executable: &Path, alias: &Path) -> std::io::Result<()> {
    std::os::unix::fs::symlink(executable, alias)
}

#[cfg(not(unix))]
fn link(executable: &Path, alias: &Path) -> std::io::Result<()> {
    let first = ToolAlias::Rustc.path(alias.parent().unwrap_or(alias));
    fs::hard_link(first, alias).or_else(|_| fs::copy(executable, alias).map(drop))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_is_known_by_its_path() {
        for (alias, _) in NAMES {
            assert_eq!(ToolAlias::of(&alias.path("tools".as_ref())), Some(alias));
        }
    }
}
