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

/// The first argument with which cargo starts molerun for a native test binary. It tells molerun to
/// skip the binary, which cannot run in the sandbox.
pub const SKIP_NATIVE: &str = "--skip-native-binary";

/// Makes a cargo command run its WebAssembly binaries through molerun. For tests, the parameter
/// `inbox` receives those processes' messages, and molerun also intercepts binaries for the triples
/// in `other_targets`, so that no native binary is started.
///
/// Cargo's `runner` setting is given in an environment variable. With `--config`, cargo would refuse
/// to merge a list of arguments with a string in one of its files.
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

/// Whether this process's standard error goes straight to the user of `molerun test`, and so is
/// neither a program's own output nor captured by nextest as a test's.
pub fn is_read_by_people() -> bool {
    is_under_molerun() && std::env::var_os("NEXTEST").is_none()
}

/// Whether an earlier test binary of the same `molerun test` has called this function, and so has
/// created the output files that later binaries append to, such as a recorded trace.
pub fn follows_another() -> Result<bool> {
    Outbox::inherited().map_or(Ok(false), |outbox| outbox.start_tests())
}

/// Handles an option that names a function which only some test binaries of a `molerun test` have. If
/// `used`, the result of applying the option, is an error because `module` lacks the function `name`,
/// this returns None, and the error is reported only if no binary has the function.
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

/// Tells `molerun test` whether this test binary has the thing called `name`, which at least one
/// binary must have. Any error in `found` means that it is missing here, and gives None. Outside
/// `molerun test`, the error is returned.
pub fn if_somewhere<T>(name: &str, found: Result<T>) -> Result<Option<T>> {
    let Some(outbox) = Outbox::inherited() else { return found.map(Some) };
    let name = name.to_owned();
    outbox.send(&match &found {
        Ok(_) => Message::NameFound(name),
        Err(error) => Message::NameMissing { name, error: format!("{error:#}") },
    })?;
    Ok(found.ok())
}
