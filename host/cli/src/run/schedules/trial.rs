//! One run of a test.

use molerun_host::tooling::{Outcome, Report, Schedule, ScheduledRun};
use molerun_host::{Error, ErrorKind};

use crate::report::events::Hits;

pub struct Trial {
    pub report: Report,
    pub hits: Hits,
    /// Empty if it had no schedule.
    pub course: ScheduledRun,
}

/// Runs a test under a schedule, and with `true` tells its story.
pub type Runner<'a> = &'a (dyn Fn(&Schedule, bool) -> Trial + Sync);

impl Trial {
    pub fn error(&self) -> Option<&Error> {
        if let Outcome::Failed(error) = &self.report.outcome { Some(error) } else { None }
    }

    /// What two failures of one cause have in common. Their messages may hold other values.
    pub fn symptom(&self) -> Option<(ErrorKind, Option<String>)> {
        Some((self.error()?.kind(), self.report.location()))
    }

    /// Such a run ends at no certain point, and each repeat of it would take as long.
    pub fn has_timed_out(&self) -> bool {
        self.error().is_some_and(|error| {
            error.kind() == ErrorKind::Limit && error.message().ends_with("(--timeout)")
        })
    }
}
