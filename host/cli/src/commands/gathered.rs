//! Joins what the test binaries of one run have each reported.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use molerun_explorer::coverage::Report;

use crate::cargo::messages::{Inbox, Message};

#[derive(Default)]
pub struct Gathered {
    /// The notes that `molerun test` prints after all test binaries have run. They are sorted and
    /// without repeats, since doctests run in any order, and some run twice.
    pub notes: BTreeSet<String>,
    /// Each binary's package and JUnit report, in the order in which the binaries ran.
    pub junit: Vec<(String, String)>,
    /// The merged coverage of all binaries. None if no binary has measured any.
    pub coverage: Option<Report>,
    /// An error message for each name in the command-line options, such as a function in `--mole`,
    /// that no test binary has.
    pub missing_names: Vec<String>,
}

impl Gathered {
    pub fn from(inbox: &Inbox) -> Result<Gathered> {
        let mut gathered = Gathered::default();
        let (mut found, mut missing) = (BTreeSet::new(), BTreeMap::new());
        for message in inbox.messages()? {
            match message? {
                Message::Note(note) => _ = gathered.notes.insert(note),
                Message::Junit { package, xml } => gathered.junit.push((package, xml)),
                Message::Coverage(part) => gathered.coverage.get_or_insert_default().merge(*part),
                Message::NameFound(name) => _ = found.insert(name),
                Message::NameMissing { name, error } => _ = missing.insert(name, error),
                Message::BuildingMusl
                | Message::BuildFailed(_)
                | Message::TestsStarted
                | Message::Environment { .. }
                | Message::DoctestFailed(_) => {}
            }
        }
        missing.retain(|name, _| !found.contains(name));
        gathered.missing_names.extend(missing.into_values());
        gathered.missing_names.sort();
        Ok(gathered)
    }
}
