//! Chooses where the report of one test binary goes.

use crate::cargo::runner;
use crate::report::events::Reporter;
use crate::report::{self, Style};

/// The reporter for one binary. Under `molerun test`, its JUnit report is left in the folder that
/// the binaries share, since the reports of all of them must become one document.
pub fn reporter(style: Style) -> Box<dyn Reporter> {
    report::reporter(style, runner::shared_folder().filter(|_| runner::is_read_by_people()))
}
