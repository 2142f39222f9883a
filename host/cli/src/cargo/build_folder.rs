//! Gives cargo a path for its build folder that cargo and the linker can both use.

#[cfg(unix)]
use std::os::unix::fs::symlink as symlink_dir;
#[cfg(windows)]
use std::os::windows::fs::symlink_dir;
use std::path::Path;

use anyhow::{Context, Result};
use cargo_metadata::camino::Utf8PathBuf;

/// The characters that a build folder's path must not have. Cargo reads braces in `build.build-dir`
/// as a template and has no escape for them. The linker replaces each `%` in the path of its output
/// by a random digit.
const UNUSABLE: [char; 3] = ['{', '}', '%'];

/// `folder` itself, or a link to it in `cache` if the folder's own path is unusable. The files stay in
/// the folder, so `cargo clean` still removes them.
pub fn usable_path(folder: Utf8PathBuf, cache: Option<&Path>) -> Result<Utf8PathBuf> {
    if !folder.as_str().contains(UNUSABLE) {
        return Ok(folder);
    }
    let links = cache.and_then(|cache| std::path::absolute(cache.join("builds")).ok());
    let links = links.and_then(|links| Utf8PathBuf::try_from(links).ok());
    let links = links.filter(|links| !links.as_str().contains(UNUSABLE)).with_context(|| {
        format!("cargo cannot build in {folder}, whose path has a brace or a `%`: give a --cache-dir or a --target-dir that has neither")
    })?;
    let link = links.join(&blake3::hash(folder.as_str().as_bytes()).to_hex()[..16]);
    let made = [&folder, &links].into_iter().try_for_each(std::fs::create_dir_all);
    match made.and_then(|()| symlink_dir(&folder, &link)) {
        Err(error) if error.kind() != std::io::ErrorKind::AlreadyExists => {
            Err(error).with_context(|| format!("cannot link {link} to {folder}"))
        }
        _ => Ok(link),
    }
}
