//! Checks emitted tests with a native `cargo check`, which runs none of them.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use cargo_metadata::Message;
use cargo_metadata::diagnostic::{Diagnostic, DiagnosticLevel, DiagnosticSpan};
use molerun_explorer::emit::{Omission, Tests};

use super::test_file::TestFile;
use crate::cargo::Cargo;
use crate::cargo::args::values_of;
use crate::signals;

/// How often a file is checked at most. One check is not enough, because rustc reports errors in names
/// before those in types, those before errors in borrows, and lints last.
const ROUNDS: usize = 6;

/// How the check of a file has ended.
pub enum Checked {
    /// The file compiles, now that any tests which the compiler refused have been removed.
    Compiles,
    /// The crate does not compile, for this reason, which is not in a new test.
    Broken(String),
    /// A signal has ended cargo, as Ctrl-C does.
    Interrupted,
}

/// A native `cargo check` of one target.
pub struct Check {
    args: Vec<OsString>,
    workspace: PathBuf,
}

impl Check {
    pub fn new(cargo: &Cargo, manifest: &Path, target: &[&str]) -> Check {
        let mut args: Vec<OsString> = vec!["--manifest-path".into(), manifest.into()];
        args.extend(target.iter().map(OsString::from));
        for option in ["--features", "-F", "--config", "--target-dir"] {
            args.extend(
                values_of(&cargo.args, option)
                    .into_iter()
                    .flat_map(|value| [option.into(), value.into()]),
            );
        }
        let flags =
            ["--all-features", "--no-default-features", "--locked", "--offline", "--frozen"];
        args.extend(cargo.args.iter().filter(|arg| flags.iter().any(|flag| arg == flag)).cloned());
        Check { args, workspace: cargo.root().to_owned() }
    }

    /// Writes the tests to `target`, leaves out those that do not compile, and allows the lints that the
    /// others set off.
    pub fn mend(&self, target: &mut TestFile, file: &mut Tests) -> Result<Checked> {
        for _ in 0..ROUNDS {
            let (text, ranges) = file.text(&target.existing);
            target.write(&text)?;
            let (path, was_interrupted) = (&target.path, signals::is_interrupted());
            let output = Command::new("cargo")
                .args(["check", "--quiet", "--message-format=json"])
                .args(&self.args)
                .output();
            let output = output.context("cargo does not start")?;
            tracing::debug!(status = %output.status, tests = file.tests.len(), "checked emitted tests");
            let is_interrupted = signals::is_interrupted() && !was_interrupted;
            if output.status.code().is_none() || is_interrupted && !output.status.success() {
                return Ok(Checked::Interrupted);
            }
            let diagnostics: Vec<_> = Message::parse_stream(&output.stdout[..])
                .filter_map(|message| match message {
                    Ok(Message::CompilerMessage(message)) => Some(message.message),
                    _ => None,
                })
                .collect();
            let (mut refused, mut has_changed) = (BTreeMap::new(), false);
            for diagnostic in &diagnostics {
                let line = self.line_in(path, diagnostic);
                let Some(index) =
                    ranges.iter().position(|range| line.is_some_and(|it| range.contains(&it)))
                else {
                    continue;
                };
                let allowed = &mut file.tests[index].allowed;
                match diagnostic
                    .code
                    .as_ref()
                    .map(|code| &code.code)
                    .filter(|code| !code.starts_with('E'))
                {
                    Some(lint) if allowed.contains(lint) => {}
                    Some(lint) => {
                        allowed.push(lint.clone());
                        has_changed = true;
                    }
                    None if diagnostic.level == DiagnosticLevel::Error => {
                        refused.entry(index).or_insert(&diagnostic.message);
                    }
                    None => {}
                }
            }
            for (&index, message) in refused.iter().rev() {
                file.refusals.push(format!("{}: {message}", file.tests.remove(index).name));
                *file.omitted.entry(Omission::Refused).or_default() += 1;
            }
            if refused.is_empty() && !has_changed {
                if output.status.success() {
                    return Ok(Checked::Compiles);
                }
                let error = diagnostics.iter().find(|it| it.level == DiagnosticLevel::Error);
                let stderr = String::from_utf8_lossy(&output.stderr);
                let said = stderr.lines().find_map(|line| line.strip_prefix("error: "));
                let cause = error.map(|it| &*it.message).or(said).unwrap_or("cargo has failed");
                return Ok(Checked::Broken(cause.to_owned()));
            }
        }
        Ok(Checked::Broken("the compiler keeps finding errors".to_owned()))
    }

    /// The line of the file at `path` that a diagnostic points at, directly or through the call of a macro.
    fn line_in(&self, path: &Path, diagnostic: &Diagnostic) -> Option<usize> {
        let wanted = path.canonicalize().ok()?;
        let is_in_file = |span: &&DiagnosticSpan| {
            self.workspace.join(&span.file_name).canonicalize().is_ok_and(|file| file == wanted)
        };
        let calls = |span| {
            std::iter::successors(Some(span), |span: &&DiagnosticSpan| {
                Some(&span.expansion.as_ref()?.span)
            })
        };
        diagnostic.spans.iter().flat_map(calls).find(is_in_file).map(|span| span.line_start)
    }
}
