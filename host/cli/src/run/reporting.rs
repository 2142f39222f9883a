//! Chooses where the report of one test binary goes.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::Path;

use anyhow::Result;

use crate::cargo::runner;
use crate::report::events::Reporter;
use crate::report::{self, Style, terminal};

/// The file of [`note_at_the_end`] in the shared folder, with one note on each line.
const NOTES: &str = "notes";

/// The reporter for one binary. Under `molerun test`, its JUnit report is left in the folder that
/// the binaries share, since the reports of all of them must become one document.
pub fn reporter(style: Style) -> Box<dyn Reporter> {
    report::reporter(style, runner::shared_folder().filter(|_| runner::is_read_by_people()))
}

/// Leaves a note of one line for the `molerun test` that runs this binary. rustdoc would discard a
/// note that the runner of a passing doctest printed.
pub fn note_at_the_end(note: &str) -> Result<()> {
    let Some(folder) = runner::shared_folder() else { return Ok(()) };
    let mut file = std::fs::File::options().create(true).append(true).open(folder.join(NOTES))?;
    Ok(file.write_all(format!("{note}\n").as_bytes())?)
}

/// Prints what the binaries of a `molerun test` have left in their shared folder.
pub fn finish(shared: &Path) -> Result<()> {
    let notes = std::fs::read_to_string(shared.join(NOTES)).unwrap_or_default();
    // Doctests run in any order, and some run twice.
    notes.lines().collect::<BTreeSet<_>>().into_iter().for_each(terminal::note);
    report::print_joined_junit(shared)
}
