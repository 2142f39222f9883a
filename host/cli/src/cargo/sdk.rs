//! Where the `moles` SDK comes from, since it is on no registry.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use molerun_support::read_text;

pub const NAME: &str = "moles";

#[derive(Debug, PartialEq)]
pub enum Sdk {
    Folder(PathBuf),
    Git { url: String, revision: Option<String> },
}

impl Sdk {
    /// Parses the value of `--sdk`, which says where the `moles` crate is: its folder, a checkout of
    /// molerun, or a git `URL[#REVISION]`.
    pub fn named(text: &str) -> Result<Sdk> {
        if text.contains("://") {
            let (url, revision) = text.split_once('#').unzip();
            return Ok(Sdk::git(url.unwrap_or(text), revision));
        }
        Sdk::in_folder(&std::path::absolute(text)?).with_context(|| {
            format!(
                "--sdk {text}: the `{NAME}` crate is not there; name a checkout of molerun, or a git URL such as https://HOST/molerun or ssh://git@HOST/molerun"
            )
        })
    }

    /// Locates the `moles` crate in the sources that this molerun was built from, so that the two
    /// have the same ABI.
    pub fn of_this_build() -> Result<Sdk> {
        let installed = || {
            let root = std::env::current_exe().ok()?.canonicalize().ok()?;
            Sdk::installed(&read_text(&root.ancestors().nth(2)?.join(".crates.toml")).ok()?)
        };
        // Cargo leaves `.cargo-ok` in a checkout of its own, which it may delete at any time.
        let checkout = (Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2))
            .filter(|checkout| !checkout.join(".cargo-ok").exists());
        installed().or_else(|| Sdk::in_folder(checkout?)).with_context(|| {
            format!(
                "cannot tell where the `{NAME}` SDK is, since the sources of this molerun are not here: give --sdk with a checkout of molerun or its git URL"
            )
        })
    }

    /// The arguments that make `cargo add` take the `moles` crate from the chosen folder or git
    /// repository.
    pub fn arguments(&self) -> Vec<OsString> {
        match self {
            Sdk::Folder(folder) => vec!["--path".into(), folder.into()],
            Sdk::Git { url, revision } => {
                let revision = revision.iter().map(|revision| format!("--rev={revision}"));
                [format!("--git={url}")].into_iter().chain(revision).map(Into::into).collect()
            }
        }
    }

    /// Finds the git commit that molerun was installed from, in `cargo install`'s record. That file's
    /// keys look like `molerun 0.1.0 (git+URL?branch=B#COMMIT)`.
    fn installed(record: &str) -> Option<Sdk> {
        let record: toml::Table = record.parse().ok()?;
        let key = record.get("v1")?.as_table()?.keys().find(|key| key.starts_with("molerun "))?;
        let (url, commit) = key.split_once(" (git+")?.1.strip_suffix(')')?.rsplit_once('#')?;
        Some(Sdk::git(url.split('?').next()?, Some(commit)))
    }

    fn git(url: &str, revision: Option<&str>) -> Sdk {
        Sdk::Git { url: without_credentials(url), revision: revision.map(str::to_owned) }
    }

    fn in_folder(folder: &Path) -> Option<Sdk> {
        let is_sdk = |folder: &PathBuf| {
            let manifest = read_text(&folder.join("Cargo.toml")).ok()?;
            let manifest: toml::Table = manifest.parse().ok()?;
            Some(manifest.get("package")?.get("name")?.as_str()? == NAME)
        };
        let mut candidates = [folder.to_owned(), folder.join("guest-sdk")].into_iter();
        candidates.find(|folder| is_sdk(folder) == Some(true)).map(Sdk::Folder)
    }
}

/// Removes any password from a git URL, which goes into a manifest that people commit. Over HTTP the
/// user's name is removed too, since it is often a token, whereas SSH needs it.
fn without_credentials(url: &str) -> String {
    let Some((scheme, rest)) = url.split_once("://") else { return url.to_owned() };
    let authority = rest.split('/').next().unwrap_or_default();
    let Some((credentials, _)) = authority.rsplit_once('@') else { return url.to_owned() };
    let user = if scheme == "ssh" { credentials.split(':').next() } else { None };
    let user = user.map(|user| format!("{user}@")).unwrap_or_default();
    format!("{scheme}://{user}{}", &rest[credentials.len() + 1..])
}

impl std::fmt::Display for Sdk {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Sdk::Folder(folder) => folder.display().fmt(f),
            Sdk::Git { url, .. } => url.fmt(f),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Sdk;

    #[test]
    fn a_url_loses_its_credentials() {
        for (given, kept) in [
            ("https://me:p@ss@host/a@b#1", "https://host/a@b"),
            ("https://token@host/repo", "https://host/repo"),
            ("ssh://git:secret@host/repo", "ssh://git@host/repo"),
            ("file:///a@b", "file:///a@b"),
        ] {
            assert_eq!(Sdk::named(given).unwrap().to_string(), kept);
        }
    }
}
