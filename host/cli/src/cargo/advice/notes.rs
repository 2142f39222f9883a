//! The notes that the tools below cargo leave of their failures.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::Path;

use anyhow::{Context, Result};
use molerun_sysroot::{Call, Error};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::causes::{self, Cause};
use crate::cargo::args::value_of;
use crate::cargo::runner::shared_folder;
use crate::cargo::target::{is_published, platform_of};

const FOLDER: &str = "failures";

#[derive(Serialize, Deserialize)]
pub struct Note {
    pub package: String,
    pub failure: Failure,
}

#[derive(Serialize, Deserialize)]
pub enum Failure {
    Rust {
        cause: Option<Cause>,
        /// Whether the crate is from a registry or a repository, and so not the user's to edit.
        is_published: bool,
    },
    /// The build script may well go on, as when it only tries a flag.
    C { advice: String },
}

/// Makes cargo's call of rustc, which has these expanded arguments, and returns its exit code. A call
/// whose errors need not be read is left to `run_unwatched`.
pub fn run_rustc(
    call: Call,
    args: &[OsString],
    run_unwatched: fn(Call) -> Result<i32>,
) -> Result<i32> {
    let is_watched = shared_folder().is_some()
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
            causes.insert(causes::of(&error));
        }
    })?;
    let is_published = is_published(args);
    // An error without a known cause may well follow from one with.
    let has_known = causes.iter().any(Option::is_some);
    for cause in causes.into_iter().filter(|it| !status.success() && it.is_some() == has_known) {
        leave(Failure::Rust { cause, is_published });
    }
    status.code().with_context(|| format!("{program} ended with {status}"))
}

/// Cargo shows what the C compiler says among much else, if the build script passes it on at all.
pub fn note_c_failure(error: &Error) {
    let advice = match error {
        Error::NotPortable { package } => format!(
            "some C, C++ or assembly of `{package}` does not compile for WebAssembly, where there is no C++ library. {}",
            error.fix()
        ),
        Error::NeedsC { .. } => error.to_string(),
        _ => return,
    };
    leave(Failure::C { advice });
}

/// Only advice is lost if this fails.
fn leave(failure: Failure) -> Option<()> {
    let folder = shared_folder()?.join(FOLDER);
    let note = Note { package: std::env::var("CARGO_PKG_NAME").ok()?, failure };
    let json = serde_json::to_vec(&note).ok()?;
    std::fs::create_dir_all(&folder).ok()?;
    std::fs::write(folder.join(blake3::hash(&json).to_hex().as_str()), json).ok()
}

pub fn read(shared: &Path) -> Vec<Note> {
    let files = std::fs::read_dir(shared.join(FOLDER)).into_iter().flatten().flatten();
    files
        .filter_map(|file| serde_json::from_slice(&std::fs::read(file.path()).ok()?).ok())
        .collect()
}
