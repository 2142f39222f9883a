//! Chooses where the report of one test binary goes.

use anyhow::{Context, Result};

use crate::cargo::messages::{Message, Outbox};
use crate::cargo::runner;
use crate::report::events::Reporter;
use crate::report::{self, Style};

/// The reporter for one binary. Under `molerun test`, a JUnit report is sent to the outer molerun,
/// since the reports of all binaries must become one document.
pub fn reporter(style: Style) -> Box<dyn Reporter> {
    report::reporter(style, runner::is_read_by_people().then_some(send_junit))
}

fn send_junit(xml: String) -> Result<()> {
    let package = std::env::var("CARGO_PKG_NAME").unwrap_or_default();
    let outbox = Outbox::inherited().context("no molerun has started this one")?;
    outbox.send(&Message::Junit { package, xml })
}

/// Has the `molerun test` that runs this binary print a note when all tests have run.
pub fn note_at_the_end(note: &str) -> Result<()> {
    Outbox::inherited().map_or(Ok(()), |outbox| outbox.send(&Message::Note(note.to_owned())))
}
