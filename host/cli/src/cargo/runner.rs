//! Makes this molerun cargo's runner, whatever runner cargo's files name.
//!
//! With `--config`, cargo would refuse to merge a list of arguments with a file's string. Its
//! variable wins over both, but is split at spaces, so the options travel in a variable of ours.

use std::ffi::OsString;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use molerun_host::tooling::prelude::*;
use molerun_host::{ErrorKind, Module};
use serde::{Deserialize, Serialize};

use super::target::target_of;
use crate::options::Platform;

/// The first argument of molerun as the runner of a binary that is not for its platform.
pub const SKIP_NATIVE: &str = "--skip-native-binary";
const OPTIONS: &str = "MOLERUN_RUNNER_OPTIONS";
const SHARED: &str = "__MOLERUN_SHARED";
const PRESENT: &str = "present";
const ABSENT: &str = "absent";

/// What `molerun test` hands down to the runner of each binary.
#[derive(Default, Serialize, Deserialize)]
pub struct Handed {
    /// molerun's options that are for every binary.
    pub options: Vec<String>,
    /// Those from after the `--` that are molerun's only if the binary has libtest's command line.
    pub suite_options: Vec<String>,
    /// The arguments after the `--` that are not in `options`.
    pub test_args: Vec<OsString>,
    /// How many of them are not in `suite_options`, and so go through cargo.
    pub through_cargo: usize,
    /// The names in cargo's `[env]`, which depend on where cargo was started and on its `--config`.
    pub configured_variables: Option<Vec<String>>,
    /// Whether the runner only tells what cargo has given it, and runs nothing.
    pub only_describes: bool,
}

impl Handed {
    /// Empty if no `molerun test` has started this process.
    pub fn receive() -> Result<Handed> {
        let Ok(json) = std::env::var(OPTIONS) else { return Ok(Handed::default()) };
        serde_json::from_str(&json)
            .with_context(|| format!("{OPTIONS} is for `molerun test` to set; unset it"))
    }

    /// The arguments that plain cargo would give a test without a harness, from those that it got.
    pub fn restore(&self, args: &[OsString]) -> Vec<OsString> {
        [&args[..args.len().saturating_sub(self.through_cargo)], &self.test_args].concat()
    }
}

/// Makes molerun the runner of the platform's binaries. Where they are tests, `shared` is an empty
/// folder in which the runners leave notes for each other, and molerun is also the runner of the
/// binaries for `other_targets`, so that none of those is started.
pub fn name_in(
    cargo: &mut Command,
    platform: Platform,
    other_targets: &[&str],
    handed: &Handed,
    shared: Option<&Path>,
) -> Result<()> {
    cargo.env(OPTIONS, serde_json::to_string(handed)?);
    let mut own = std::env::current_exe()?;
    if own.to_string_lossy().contains(char::is_whitespace)
        && let Some((folder, name)) = own.parent().zip(own.file_name())
    {
        let path = std::env::var_os("PATH").unwrap_or_default();
        let path = [folder.to_owned()].into_iter().chain(std::env::split_paths(&path));
        cargo.env("PATH", std::env::join_paths(path)?);
        own = name.into();
    }
    let variable = |target: &str| {
        format!("CARGO_TARGET_{}_RUNNER", target.replace(['-', '.'], "_").to_uppercase())
    };
    if let Some(shared) = shared {
        let skipping = OsString::from_iter([own.as_os_str(), " ".as_ref(), SKIP_NATIVE.as_ref()]);
        cargo
            .env(SHARED, shared)
            .envs(other_targets.iter().map(|target| (variable(target), &skipping)));
    }
    cargo.env(variable(target_of(platform)), own);
    Ok(())
}

/// The folder of the `molerun test` that has started this process, if one has.
pub fn shared_folder() -> Option<PathBuf> {
    std::env::var_os(SHARED).map(PathBuf::from)
}

/// Whether this runner's standard error is that of `molerun test`, and so neither a program's own nor
/// what nextest keeps as a test's output.
pub fn is_read_by_people() -> bool {
    shared_folder().is_some() && std::env::var_os("NEXTEST").is_none()
}

/// Whether an earlier binary of the same `molerun test` has asked this, and so has started the files
/// that they all add to.
pub fn follows_another() -> bool {
    shared_folder().is_some_and(|folder| std::fs::File::create_new(folder.join("started")).is_err())
}

/// Under `molerun test`, an option may name a function that only some of the binaries have. This notes
/// whether this one does, and gives nothing in place of the complaint that it does not.
pub fn if_present<T>(module: &Module, name: &str, used: Result<T>) -> Result<Option<T>> {
    let is_absent = || {
        let found = module.info().catalog().find(name);
        found.is_err_and(|error| error.kind() == ErrorKind::UnknownName)
    };
    match used {
        Err(error) if !is_absent() => if_somewhere(name, Ok(())).and(Err(error)),
        used => if_somewhere(name, used),
    }
}

/// The same for anything that one binary must have. An error says that this one lacks it.
pub fn if_somewhere<T>(name: &str, found: Result<T>) -> Result<Option<T>> {
    let Some(folder) = shared_folder() else { return found.map(Some) };
    let mut hasher = DefaultHasher::new();
    name.hash(&mut hasher);
    let note = folder.join(hasher.finish().to_string());
    match &found {
        Ok(_) => std::fs::write(note.with_extension(PRESENT), "")?,
        Err(error) => std::fs::write(note.with_extension(ABSENT), format!("{error:#}"))?,
    }
    Ok(found.ok())
}

/// The complaints of the names that no binary had.
pub fn absent_everywhere(shared: &Path) -> Result<Vec<String>> {
    let mut complaints = Vec::new();
    for entry in std::fs::read_dir(shared)? {
        let note = entry?.path();
        if note.extension() == Some(ABSENT.as_ref()) && !note.with_extension(PRESENT).exists() {
            complaints.push(std::fs::read_to_string(note)?);
        }
    }
    complaints.sort();
    Ok(complaints)
}
