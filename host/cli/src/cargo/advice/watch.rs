//! Watches the compilers that cargo starts, and reports their failures to the molerun process that
//! started cargo.

use std::collections::BTreeSet;
use std::ffi::OsString;

use anyhow::{Context, Result};
use molerun_sysroot::{Call, Error};
use serde_json::Value as Json;

use crate::cargo::args::value_of;
use crate::cargo::build_failure::{BuildFailure, Failure, cause_of};
use crate::cargo::messages::{Message, Outbox};
use crate::cargo::target::{is_published, platform_of};

/// Runs rustc on cargo's behalf, reports the known causes of its errors to the molerun that has
/// started cargo, and returns rustc's exit code. The parameter `args` is rustc's arguments with any
/// `@file` expanded. If the errors need not be read, the callback `run_unwatched` runs rustc instead.
pub fn run_rustc(
    call: Call,
    args: &[OsString],
    run_unwatched: fn(Call) -> Result<i32>,
) -> Result<i32> {
    let is_watched = Outbox::inherited().is_some()
        && value_of(args, "--target").and_then(platform_of).is_some()
        && value_of(args, "--error-format").is_some_and(|format| format == "json");
    if !is_watched {
        return run_unwatched(call);
    }
    let program = call.command.get_program().display().to_string();
    let mut causes = BTreeSet::new();
    let status = call.run_watching(&mut |line| {
        if memchr::memmem::find(line, br#""level":"error""#).is_some()
            && let Ok(error) = serde_json::from_slice::<Json>(line)
        {
            causes.insert(cause_of(&error));
        }
    })?;
    let is_published = is_published(args);
    // An error without a known cause may well follow from one with.
    let has_known = causes.iter().any(Option::is_some);
    for cause in causes.into_iter().filter(|it| !status.success() && it.is_some() == has_known) {
        report(Failure::Rust { cause, is_published });
    }
    status.code().with_context(|| format!("{program} ended with {status}"))
}

/// Reports that compiling a package's C has failed, so that molerun can repeat the advice at the
/// end. The tool's own message is buried in cargo's output, if the build script passes it on at
/// all.
pub fn note_c_failure(error: &Error) {
    let advice = match error {
        Error::NotPortable { package } => format!(
            "some C, C++ or assembly of `{package}` does not compile for WebAssembly, where there is no C++ library. {}",
            error.fix()
        ),
        Error::NeedsC { .. } => error.to_string(),
        _ => return,
    };
    report(Failure::C { advice });
}

/// Sends a build failure to the molerun process that started cargo. Errors are ignored, since only
/// advice is lost.
fn report(failure: Failure) -> Option<()> {
    let package = std::env::var("CARGO_PKG_NAME").ok()?;
    Outbox::inherited()?.send(&Message::BuildFailed(BuildFailure { package, failure })).ok()
}
