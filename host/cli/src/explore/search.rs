//! Searches one subject, starting from its saved cases.

use molerun_explorer::cases::CaseFile;
use molerun_explorer::{Exploration, Explorer, Skipped, Subject};
use molerun_host::ErrorKind;

use super::progress::Progress;
use super::review::starting_points;

/// Why the explorer has not searched a test or function for inputs.
pub enum LeftOut {
    /// The test or function is of a kind that the explorer cannot find inputs for, which is no error.
    Skipped(Skipped),
    /// molerun itself has failed to run the test or function to be explored, which is an error.
    Refused(Skipped),
}

/// Runs the explorer on a test, function or program, starting from its saved cases, and calls the
/// callback `between_rounds` as the search goes on. If no constructor can make an argument, a second
/// search assembles it field by field, and the returned `Subject` says so.
pub fn search(
    explorer: &Explorer<'_>,
    subject: Subject,
    saved: &CaseFile,
    mut between_rounds: impl FnMut(),
) -> Result<(Subject, Exploration), LeftOut> {
    let progress = Progress::new(&subject.name);
    let mut explore = |subject: &Subject| {
        let saved = saved.get(&subject.name, subject.setup.root.as_deref());
        explorer.explore(subject, &starting_points(saved, &subject.setup), |statistics| {
            progress.update(statistics);
            between_rounds();
        })
    };
    let first = explore(&subject).map_err(|error| {
        let why = Skipped { name: subject.name.clone(), reason: error.message().to_owned() };
        match error.kind() {
            ErrorKind::Unsupported | ErrorKind::Unmoleable => LeftOut::Refused(why),
            _ => LeftOut::Skipped(why),
        }
    })?;
    match subject.assembling().filter(|_| first.cases.is_empty()).map(|it| (explore(&it), it)) {
        Some((Ok(mut second), assembling)) => {
            second.duration += first.duration;
            Ok((assembling, second))
        }
        // Neither way makes an argument, which is no fault of the function's.
        Some((Err(error), _)) if error.kind() == ErrorKind::Mismatch => {
            Err(LeftOut::Skipped(Skipped {
                name: subject.name,
                reason: error.message().to_owned(),
            }))
        }
        _ => Ok((subject, first)),
    }
}
