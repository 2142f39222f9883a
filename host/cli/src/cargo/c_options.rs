//! What the user has asked for the C in a build.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use molerun_sysroot::COptions;
use molerun_values::did_you_mean;

use super::invocation::Cargo;
use super::project;
use crate::options::Options;

pub fn of(cargo: &Cargo, options: &Options) -> Result<COptions> {
    check_packages(cargo, &options.without_c)?;
    Ok(COptions {
        clang: options.clang.as_deref().map(anchored).transpose()?,
        without: options.without_c.clone(),
        offline: cargo.is_offline(),
    })
}

/// Makes a program's relative path absolute, since build scripts run in other folders. A bare name is
/// left to be looked for on the PATH.
pub fn anchored(program: &Path) -> std::io::Result<PathBuf> {
    if program.components().count() > 1 { std::path::absolute(program) } else { Ok(program.into()) }
}

/// Refuses a name in `--without-c` that is no package of this build. With a misspelt name, a
/// package's C would run although the user believes that it is left out.
fn check_packages(cargo: &Cargo, names: &[String]) -> Result<()> {
    if names.is_empty() {
        return Ok(());
    }
    let lock = std::fs::read_to_string(cargo.root().join("Cargo.lock")).unwrap_or_default();
    if names.iter().all(|name| lock.contains(&format!("name = \"{name}\""))) {
        return Ok(());
    }
    // The lock file may be missing, or older than the manifest.
    let packages = project::all_packages(&cargo.args, cargo.is_offline())?;
    let known = || packages.iter().map(|package| package.name.as_str());
    if let Some(name) = names.iter().find(|name| !known().any(|known| known == *name)) {
        let near = did_you_mean(name, known());
        bail!("--without-c names `{name}`, which is not in this build{near}");
    }
    Ok(())
}
