//! One run of a test, as the runner makes it.

use molerun_explorer::TestRun;
use molerun_host::Error;
use molerun_host::tooling::schedules::ScheduledRun;
use molerun_host::tooling::testing::Report;

use crate::report::events::Hits;

/// The result of one run of a test, with or without a thread schedule.
pub struct Trial {
    pub report: Report,
    /// The coverage counters that the run has hit.
    pub hits: Hits,
    /// What a test's threads did during one run under a thread schedule. Empty if the run had no
    /// schedule.
    pub record: ScheduledRun,
}

impl TestRun for Trial {
    fn record(&self) -> &ScheduledRun {
        &self.record
    }

    fn record_mut(&mut self) -> &mut ScheduledRun {
        &mut self.record
    }

    fn failure(&self) -> Option<&Error> {
        self.report.result.as_ref().err()
    }

    fn fails_like(&self, other: &Trial) -> bool {
        let symptom = |trial: &Trial| Some((trial.failure()?.kind(), trial.report.location()));
        self.failure().is_some() && symptom(self) == symptom(other)
    }
}
