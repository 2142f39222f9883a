//! Makes this molerun cargo's runner, whatever runner cargo's files name, and lets the runners of one
//! `molerun test` act as one.

use std::ffi::OsString;
use std::process::Command;

use anyhow::Result;
use molerun_host::tooling::prelude::*;
use molerun_host::{ErrorKind, Module};

use super::messages::{Inbox, Message, Outbox};
use super::target::target_of;
use crate::options::Platform;

/// The first argument of molerun as the runner of a binary that is not for its platform.
pub const SKIP_NATIVE: &str = "--skip-native-binary";

/// Makes molerun the runner of the platform's binaries. If they are tests, `inbox` receives their
/// messages, and molerun is also the runner for `other_targets`, so that no native binary is started.
///
/// The runner is named in a variable. With `--config`, cargo would refuse to merge a list of
/// arguments with a string in one of its files.
pub fn set_as_runner(
    cargo: &mut Command,
    platform: Platform,
    other_targets: &[&str],
    inbox: Option<&Inbox>,
) -> Result<()> {
    let mut own = std::env::current_exe()?;
    // Cargo splits the variable at spaces.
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
    if let Some(inbox) = inbox {
        let skipping = OsString::from_iter([own.as_os_str(), " ".as_ref(), SKIP_NATIVE.as_ref()]);
        inbox.receive_from(cargo);
        cargo.envs(other_targets.iter().map(|target| (variable(target), &skipping)));
    }
    cargo.env(variable(target_of(platform)), own);
    Ok(())
}

/// Whether this process runs below `molerun test`, `molerun cargo` or `molerun explore`.
pub fn is_under_molerun() -> bool {
    Outbox::inherited().is_some()
}

/// Whether this runner's standard error is that of `molerun test`, and so neither a program's own nor
/// what nextest keeps as a test's output.
pub fn is_read_by_people() -> bool {
    is_under_molerun() && std::env::var_os("NEXTEST").is_none()
}

/// Whether an earlier binary of the same `molerun test` has called this function, and so has begun the
/// files that all binaries add to, such as a trace.
pub fn follows_another() -> Result<bool> {
    Outbox::inherited().map_or(Ok(false), |outbox| outbox.start_tests())
}

/// Under `molerun test`, an option may name a function that only some of the binaries have. If `used`
/// is an error because this module lacks the function `name`, the result is None, and the error is
/// reported only if no binary has the function.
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

/// Like [`if_present`], for anything that at least one binary must have. Any error in `found` means
/// that this binary lacks it.
pub fn if_somewhere<T>(name: &str, found: Result<T>) -> Result<Option<T>> {
    let Some(outbox) = Outbox::inherited() else { return found.map(Some) };
    let name = name.to_owned();
    outbox.send(&match &found {
        Ok(_) => Message::NameFound(name),
        Err(error) => Message::NameMissing { name, error: format!("{error:#}") },
    })?;
    Ok(found.ok())
}
