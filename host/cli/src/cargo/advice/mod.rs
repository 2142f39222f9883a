//! Tells the user what to do about a failed build whose cause is known.
//!
//! Cargo's output goes straight to the user, so molerun never reads it. The tools that cargo starts
//! send molerun a message about each failure instead.

mod scripts;
mod watch;

use std::collections::BTreeSet;
use std::time::SystemTime;

pub use watch::{note_c_failure, run_rustc};

use super::build_failure::{BuildFailure, Cause, Failure};
use super::builder::Builder;
use super::messages::{Inbox, Message};
use super::sdk;
use crate::options::Platform;
use crate::report::terminal;

const ON_LINUX: &str = "give --platform linux, or set `platform = \"linux\"` in molerun.toml";
const LEAVE_OUT: &str = "put that code behind `#[cfg(not(molerun))]`";
const LEAVE_OUT_DEPENDENCY: &str = "turn off the feature that needs it, or move the dependency that brings it in to `[target.'cfg(not(molerun))'.dependencies]`";

/// Prints advice on why a run of cargo has failed. `started` is when cargo was started, and `inbox`
/// holds the messages of the tools that it ran.
pub fn give(builder: &Builder<'_>, inbox: &Inbox, started: SystemTime) {
    let failure = |message| match message {
        Ok(Message::BuildFailed(failure)) => Some(failure),
        _ => None,
    };
    let notes: Vec<_> = inbox.messages().into_iter().flatten().filter_map(failure).collect();
    let of_rust = notes.iter().filter_map(|note| for_rust(builder, note));
    let failed = scripts::failed_since(builder, started);
    let of_scripts = failed.iter().filter_map(|package| for_script(builder, package, &notes));
    // A library fails both as itself and as its tests.
    let all: BTreeSet<_> = of_rust.chain(of_scripts).collect();
    all.iter().for_each(|advice| terminal::help(advice));
}

/// The advice for a failure of rustc. `None` if the failure looks like an ordinary error in the
/// user's code.
fn for_rust(builder: &Builder<'_>, note: &BuildFailure) -> Option<String> {
    let Failure::Rust { cause, is_published } = note.failure else { return None };
    let (package, platform) = (&note.package, builder.platform());
    let way_out = match platform {
        _ if !is_published => LEAVE_OUT,
        Platform::Linux => LEAVE_OUT_DEPENDENCY,
        Platform::Wasi => ON_LINUX,
    };
    Some(match (cause, platform) {
        (Some(Cause::NoSdk), _) => {
            let member = builder.cargo.metadata.packages.iter().find(|it| *it.name == *package)?;
            if member.dependencies.iter().any(|dependency| dependency.name == sdk::NAME) {
                format!(
                    "`moles` is among the [dev-dependencies] of `{package}`, which only tests can use: put that code behind `#[cfg(test)]`"
                )
            } else {
                format!("`{package}` does not depend on `moles`: run `molerun init -p {package}`")
            }
        }
        (Some(Cause::NeedsUnix), Platform::Wasi) => {
            format!("`{package}` uses a part of Unix that WASI lacks: {ON_LINUX}")
        }
        (Some(Cause::OtherSystem), _) => format!(
            "`{package}` uses code for another system, and molerun builds for Linux or WASI on every host: {way_out}"
        ),
        (Some(Cause::Processor), _) => format!(
            "`{package}` uses assembly or intrinsics of a real processor, and molerun builds for WebAssembly: {way_out}"
        ),
        (Some(Cause::Needs64Bits), _) if is_published => format!(
            "`{package}` seems to need 64-bit pointers, and under molerun they have 32: {way_out}"
        ),
        (Some(Cause::Needs64Bits), _) => format!(
            "under molerun, `usize` and pointers have 32 bits: if `{package}` needs 64, use `u64`, or {way_out}"
        ),
        _ if !is_published => return None,
        (_, Platform::Wasi) => format!(
            "if the dependency `{package}` compiles natively, it does not support WASI: {way_out}"
        ),
        (_, Platform::Linux) => format!(
            "if the dependency `{package}` compiles natively, it does not support molerun's Linux, which is 32-bit WebAssembly: try --platform wasi, {way_out}"
        ),
    })
}

/// The advice for the failed build script of `package`. `None` unless the script's use of C is the
/// likely cause.
fn for_script(builder: &Builder<'_>, package: &str, notes: &[BuildFailure]) -> Option<String> {
    let of_c = notes.iter().find_map(|note| match &note.failure {
        Failure::C { advice } if note.package == package => Some(advice.clone()),
        _ => None,
    });
    of_c.or_else(|| match builder.platform() {
        _ if !scripts::deals_with_c(builder.cargo, package) => None,
        Platform::Wasi => Some(format!(
            "the build script of `{package}` compiles C or looks for a C library, and molerun has those only on its Linux platform: {ON_LINUX}"
        )),
        Platform::Linux => None,
    })
}
