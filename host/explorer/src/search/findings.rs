//! What a search returns: its cases, and its coverage.

use std::time::Duration;

use molerun_host::Error;
use serde_json::Value as Json;

use super::request::Bound;
use super::statistics::{Losses, Statistics};
use crate::coverage::Tally;
use crate::race::Race;
use crate::subject::Ending;

/// The inputs of a case, and how an ordinary run of them ended.
#[derive(Debug)]
pub struct Found {
    /// The inputs, as a JSON object with a key for each input's name.
    pub inputs: Json,
    /// How the run of these inputs ended, and what it covered and observed.
    pub ending: Ending,
    /// How to reproduce a case's failure, if it happens only under some thread schedules. The field
    /// `ending` is then from a run under such a schedule.
    pub race: Option<Race>,
    /// The [`Known::index`](super::Known::index) of the saved case that these inputs come from. None for a new case.
    pub saved: Option<usize>,
}

/// The result of searching for the inputs of one test, function or program.
#[derive(Debug, Default)]
pub struct Exploration {
    /// The saved cases whose inputs still fit the explored code, in their order, and then the cases
    /// with new coverage or a new outcome.
    pub cases: Vec<Found>,
    /// Counts of the search's runs, execution paths and solver queries.
    pub statistics: Statistics,
    /// The limit or the event that ended the search for inputs. None if the search ran out of things
    /// to try.
    pub stopped: Option<Bound>,
    /// The name and the coverage of each function that any case has entered.
    pub functions: Vec<(String, Tally)>,
    /// Each branch arm of the entered functions that no case takes, as its place in the source and the
    /// reason.
    pub uncovered: Vec<(String, &'static str)>,
    /// Why the last rejected input was rejected, as by an assumption, or why molerun could not run
    /// the explored test or program.
    pub rejection: Option<String>,
    /// The real time that the search took.
    pub duration: Duration,
}

impl Exploration {
    /// The result of exploring a test or a program that molerun itself has failed to run. It has no
    /// cases, and does not claim that every execution path was run.
    pub(super) fn refused(error: &Error) -> Exploration {
        let statistics = Statistics { waiting: 1, ..Statistics::default() };
        Exploration { statistics, rejection: Some(error.message().to_owned()), ..Self::default() }
    }

    /// Whether the search has run every execution path of the explored code, so that a branch arm
    /// that no case takes cannot be taken.
    pub fn is_exhausted(&self) -> bool {
        self.stopped.is_none()
            && self.statistics.waiting == 0
            && self.statistics.lost == Losses::default()
    }
}
