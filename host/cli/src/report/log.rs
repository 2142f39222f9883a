//! Writes each test's verdict to a file for `--logfile`.

use std::path::Path;

use anyhow::Result;
use molerun_support::write_atomically;

use super::events::{Event, Reporter};
use super::terminal::one_line;

/// The reporter for `--logfile`, which writes a line with each test's verdict to a file when the
/// suite has finished.
pub struct Log<'a> {
    path: &'a Path,
    text: String,
}

impl<'a> Log<'a> {
    pub fn new(path: &'a Path) -> Self {
        Log { path, text: String::new() }
    }
}

impl Reporter for Log<'_> {
    fn report(&mut self, event: Event<'_>) -> Result<()> {
        match event {
            Event::TestFinished(result) => {
                self.text += &format!("{} {}\n", result.verdict.word(), one_line(&result.test.name))
            }
            Event::SuiteFinished(_) => write_atomically(self.path, self.text.as_bytes())?,
            _ => {}
        }
        Ok(())
    }
}
