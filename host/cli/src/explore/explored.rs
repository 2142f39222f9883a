//! The result of exploring one subject, as it is reported and saved.

use molerun_explorer::cases::{Case, Cases, Outcome};
use molerun_explorer::{Exploration, Found, Subject};
use molerun_host::Frame;
use molerun_rewriter::Platform;

/// The result of exploring one test, function or program, with its saved cases (inputs and expected
/// results) brought up to date.
pub struct Explored {
    pub subject: Subject,
    /// The statistics and coverage of the explorer's search for inputs. The cases that it found have
    /// moved to [`Explored::cases`].
    pub exploration: Exploration,
    /// The cases (inputs and their results) that the explorer has run for one test or function: those
    /// saved earlier, in their order, and then the new ones.
    pub cases: Vec<ReviewedCase>,
    /// The saved cases that the explorer could not run again under the options that they were found
    /// with. They stay in their file unchanged.
    pub not_run: Vec<Case>,
    /// Warnings about the explorer's saved cases that were dropped, could not be run, or no longer
    /// fail.
    pub warnings: Vec<String>,
}

/// One of the explorer's cases as it will be saved, together with the result of running its inputs in
/// the current `molerun explore`.
pub struct ReviewedCase {
    /// The inputs and the expected result, as they will be written to the explorer's file of saved
    /// cases.
    pub case: Case,
    pub found: Found,
    /// The innermost stack frame in the user's code at which a run of the explorer's inputs has
    /// failed. None if the run did not fail.
    pub frame: Option<Frame>,
}

impl Explored {
    /// How many of the cases of an explored test or function had `outcome` in their latest run. A
    /// result that differs from the saved one counts as a failure.
    pub fn count(&self, outcome: Outcome) -> usize {
        self.pairs().filter(|(_, case)| case.outcome == outcome).count()
    }

    /// For each case of an explored test or function, its latest run, and that run's result in the
    /// form in which cases are saved.
    pub fn pairs(&self) -> impl Iterator<Item = (&Found, &Case)> {
        self.cases.iter().map(|reviewed| (&reviewed.found, reviewed.case.latest()))
    }

    /// Makes the entry of an explored test or function for the file of saved cases, including the
    /// cases that could not be run.
    pub fn to_saved(&self, platform: Platform) -> Cases {
        let cases = self.cases.iter().map(|reviewed| &reviewed.case).chain(&self.not_run);
        let setup = self.subject.setup.clone();
        Cases { setup, platform: Some(platform), cases: cases.cloned().collect() }
    }
}
