//! Updates the file that `--emit` names, without losing anything that a person has written in it.

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, ensure};
use molerun_explorer::emit::{Conflict, Existing};
use molerun_support::{read_text, write_atomically};

/// A Rust source file in which `molerun explore --emit` updates its generated tests, without losing
/// anything that a person has written there.
pub struct TestFile {
    pub path: PathBuf,
    /// What the file that `--emit` writes held when it was opened: earlier generated tests, and any
    /// text of the user's.
    pub existing: Existing,
    /// The text that molerun last read from or wrote to the `--emit` file, kept to notice if someone
    /// else changes the file.
    last_seen: String,
}

impl TestFile {
    /// Reads the file to which `--emit` will write Rust tests, if it exists. Fails if an update could
    /// overwrite text that a person wrote.
    pub fn open(path: &Path) -> Result<TestFile> {
        let last_seen = if path.is_file() { read_text(path)? } else { String::new() };
        let name = path.display();
        let existing = Existing::parse(&last_seen).map_err(|conflict| match conflict {
            Conflict::Foreign => anyhow!("--emit would overwrite {name}, which it has not written: name a file of its own"),
            Conflict::Edited(line) => anyhow!(
                "--emit would overwrite {name}, which has been edited below line {line}: move what you want to keep above molerun's first comment and delete the rest of that group, or name another file"
            ),
        })?;
        Ok(TestFile { path: path.to_owned(), existing, last_seen })
    }

    /// Replaces the generated tests in the `--emit` file with `generated`, and keeps the user's own
    /// text.
    pub fn write(&mut self, generated: &str) -> Result<()> {
        ensure!(
            !self.path.is_file() || read_text(&self.path)? == self.last_seen,
            "{} has been changed while molerun was checking it, and is left as it is",
            self.path.display()
        );
        self.last_seen = self.existing.with(generated);
        Ok(write_atomically(&self.path, self.last_seen.as_bytes())?)
    }
}
