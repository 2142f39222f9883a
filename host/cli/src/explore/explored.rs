//! The result of exploring one subject, as it is reported and saved.

use molerun_explorer::cases::{Case, Cases, Outcome};
use molerun_explorer::{Exploration, Found, Subject};
use molerun_host::Frame;
use molerun_rewriter::Platform;

/// A subject that has been explored, with its saved cases brought up to date.
pub struct Explored {
    pub subject: Subject,
    /// The search's statistics and coverage. Its cases have moved to [`Explored::cases`].
    pub exploration: Exploration,
    /// The cases that this exploration has run: the saved ones in their order, and then the new ones.
    pub cases: Vec<ReviewedCase>,
    /// The saved cases that this exploration could not run as they were found. They stay as they are.
    pub not_run: Vec<Case>,
    /// Messages about saved cases that were dropped or left alone, or whose failure is gone.
    pub warnings: Vec<String>,
}

/// A case together with its run in this exploration.
pub struct ReviewedCase {
    /// The case as it will be saved.
    pub case: Case,
    pub found: Found,
    /// The innermost frame of the user's code in which the run failed.
    pub frame: Option<Frame>,
}

impl Explored {
    /// How many of the cases had this outcome in this exploration. A changed result counts as a failure.
    pub fn count(&self, outcome: Outcome) -> usize {
        self.pairs().filter(|(_, case)| case.outcome == outcome).count()
    }

    /// Each case's run, and what that run did in the form of a case.
    pub fn pairs(&self) -> impl Iterator<Item = (&Found, &Case)> {
        self.cases.iter().map(|reviewed| (&reviewed.found, reviewed.case.latest()))
    }

    /// The subject's entry for the file of cases.
    pub fn to_saved(&self, platform: Platform) -> Cases {
        let cases = self.cases.iter().map(|reviewed| &reviewed.case).chain(&self.not_run);
        let setup = self.subject.setup.clone();
        Cases { setup, platform: Some(platform), cases: cases.cloned().collect() }
    }
}
