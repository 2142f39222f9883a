//! What the runner of a doctest and the molerun around rustdoc tell each other.
//!
//! rustdoc makes a program of each doctest that it does not merge, which before edition 2024 is all
//! of them. It does not tell the runner which one that is, and takes any exit code but 0 for the
//! panic that `should_panic` wants. So the runner sends a message for each failure that is no panic.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use molerun_host::Error;
use molerun_support::read_text;
use serde::{Deserialize, Serialize};

use super::messages::{Message, Outbox};
use super::package;
use crate::report::exit::FAILED;

const VARIABLE: &str = "__MOLERUN_DOCTESTS";
/// A line printed before and after the results of a binary of merged doctests (edition 2024). The
/// molerun process that reads rustdoc's output passes the text between two such lines on unchanged.
pub const FENCE: &str = "\0molerun: merged doctests\n";

pub fn is_doctest(module: &Path) -> bool {
    module.ends_with("rust_out.wasm")
}

/// Whether a doctest that has failed with this error is marked `should_panic` in its source.
///
/// The error's backtrace locates the doctest: rustdoc wraps one that has no `main` in a function
/// named `_doctest_main_FILE_LINE_N`, after the line of its opening fence.
pub fn is_marked_should_panic(error: &Error) -> bool {
    let is_marked = |function: &str| {
        let mut parts = function.split_once("::_doctest_main_")?.1.rsplitn(3, '_').skip(1);
        let line: usize = parts.next()?.parse().ok()?;
        let root = package::workspace_of(&package::package_of_runner()?);
        let source = read_text(&file_spelled(&root, parts.next()?)?).ok()?;
        // The lines of an included file are counted as if they were this one's.
        if source.lines().any(|line| line.contains("doc") && line.contains("include_str!")) {
            return None;
        }
        let line = source.lines().nth(line.checked_sub(1)?)?;
        let (_, attributes) = line.split_once("```").or_else(|| line.split_once("~~~"))?;
        Some(attributes.split([',', ' ', '\t', '`', '~']).any(|word| word == "should_panic"))
    };
    error.backtrace().iter().rev().find_map(|frame| is_marked(&frame.function)) == Some(true)
}

/// Finds the file below `folder` whose relative path reads `spelling` once every character but
/// letters and digits is replaced by `_`, as in rustdoc's function names.
fn file_spelled(folder: &Path, spelling: &str) -> Option<PathBuf> {
    let mut names = std::fs::read_dir(folder).ok()?.flatten().map(|entry| entry.file_name());
    names.find_map(|name| {
        let spelled = name.to_str()?.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        match spelling.strip_prefix(&spelled)? {
            "" => Some(folder.join(name)),
            rest => file_spelled(&folder.join(name), rest.strip_prefix('_')?),
        }
    })
}

/// The settings that the molerun process which starts rustdoc passes down to the molerun processes
/// which run the doctests.
#[derive(Serialize, Deserialize)]
pub struct Supervisor {
    /// Where the process that runs a doctest reports a failure that is not a panic. rustdoc would
    /// take any failure for the panic that `should_panic` wants.
    pub outbox: Outbox,
    /// The user's libtest flags, without those that make rustdoc print JSON.
    pub test_args: Vec<String>,
    /// Whether a doctest that fails without a panic exits with 0. molerun runs rustdoc a second time
    /// with this set: rustdoc then fails exactly those of them that are `should_panic`, which reveals
    /// their names.
    pub inverts: bool,
}

impl Supervisor {
    pub fn name_in(&self, rustdoc: &mut Command) -> Result<()> {
        rustdoc.env(VARIABLE, serde_json::to_string(self)?);
        Ok(())
    }

    pub fn inherited() -> Option<Supervisor> {
        serde_json::from_str(&std::env::var(VARIABLE).ok()?).ok()
    }

    /// Tells the molerun that has started rustdoc that a doctest has failed without a panic, and
    /// returns the exit code for this process. The caller has printed the explanation too.
    pub fn failed_without_panic(&self, explanation: &str) -> Result<i32> {
        if self.inverts {
            return Ok(0);
        }
        self.outbox.send(&Message::DoctestFailed(explanation.trim_end().to_owned()))?;
        Ok(FAILED)
    }

    /// Runs a binary of merged doctests (edition 2024) by calling `run` with the user's libtest
    /// flags. molerun judges merged doctests itself, so it skips them when rustdoc is run again only
    /// to identify `should_panic` doctests.
    pub fn merged(&self, run: impl FnOnce(&[String]) -> Result<i32>) -> Result<i32> {
        if self.inverts {
            return Ok(0);
        }
        std::io::stdout().write_all(FENCE.as_bytes())?;
        let code = run(&self.test_args);
        std::io::stdout().write_all(FENCE.as_bytes())?;
        if !matches!(code, Ok(0)) {
            // rustdoc's own events cover only the doctests that it does not merge.
            writeln!(std::io::stdout(), r#"{{"type":"merged","event":"failed"}}"#)?;
        }
        code
    }
}
