//! A JUnit XML document.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use molerun_host::tooling::write_atomically;
use quick_junit::{NonSuccessKind, Report, TestCase, TestCaseStatus, TestSuite};

use super::events::{Event, Reporter, Summary, TestResult, Verdict};
use super::withheld;

/// The extension of one binary's report, while it waits to be joined with the others.
const PART: &str = "junit";

pub struct Junit {
    suite: TestSuite,
    /// The folder to leave the report in. Without one, it is printed.
    parts: Option<PathBuf>,
}

/// quick-junit removes the control characters that XML forbids, but not these, which XML forbids
/// or discourages too.
fn xml(text: &str) -> String {
    text.replace(|c| matches!(c, '\x7f'..='\u{9f}' | '\u{fffe}' | '\u{ffff}'), "\u{fffd}")
}

impl Reporter for Junit {
    fn report(&mut self, event: Event<'_>) -> Result<()> {
        match event {
            Event::SuiteStarted { name, .. } => self.suite = TestSuite::new(xml(name)),
            Event::Uncaptured(_) => {}
            Event::TestFinished(result) => self.add(result),
            Event::SuiteFinished(summary) => self.ended(summary)?,
        }
        Ok(())
    }
}

impl Junit {
    pub fn new(parts: Option<PathBuf>) -> Self {
        Junit { suite: TestSuite::new(""), parts }
    }

    fn add(&mut self, result: &TestResult<'_>) {
        let TestResult { test, verdict, ignore_reason, output, duration, .. } = result;
        let mut case = TestCase::new(xml(&test.name), TestCaseStatus::success());
        match verdict {
            Verdict::Passed if output.is_empty() => {}
            Verdict::Passed => drop(case.set_system_out(xml(output))),
            Verdict::Ignored => {
                case.status = TestCaseStatus::skipped();
                case.status.set_message(xml(ignore_reason.as_deref().unwrap_or("ignored")));
            }
            Verdict::Failed { message, .. } => {
                case.status = TestCaseStatus::non_success(NonSuccessKind::Failure);
                case.status.set_message(xml(message)).set_description(xml(output));
            }
        }
        if !result.withheld.is_empty() {
            let notes = withheld::notes(&result.withheld).map(|note| format!("note: {note}\n"));
            case.set_system_err(xml(&notes.collect::<String>()));
        }
        case.set_classname(self.suite.name.clone()).set_time(*duration);
        self.suite.add_test_case(case);
    }

    fn ended(&mut self, summary: &Summary) -> Result<()> {
        self.suite.set_time(summary.duration);
        let text = document(vec![self.suite.clone()])?;
        let Some(folder) = &self.parts else { return Ok(io::stdout().write_all(text.as_bytes())?) };
        // Cargo runs one binary at a time, so the names sort in the order of the runs.
        let name = format!("{:06}-{}.{PART}", parts_in(folder)?.len(), std::process::id());
        Ok(write_atomically(&folder.join(name), text.as_bytes())?)
    }
}

/// Prints the reports that test binaries have left in a folder as one document, if there are any.
pub fn print_joined_junit(folder: &Path) -> Result<()> {
    let mut suites = Vec::new();
    for part in parts_in(folder)? {
        let report = Report::deserialize_from_str(&std::fs::read_to_string(&part)?);
        suites.extend(report.with_context(|| part.display().to_string())?.test_suites);
    }
    if !suites.is_empty() {
        io::stdout().write_all(document(suites)?.as_bytes())?;
    }
    Ok(())
}

fn parts_in(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let entries = std::fs::read_dir(folder)?.map(|entry| Ok(entry?.path()));
    let mut parts = entries.collect::<io::Result<Vec<_>>>()?;
    parts.retain(|path| path.extension().is_some_and(|extension| extension == PART));
    parts.sort();
    Ok(parts)
}

fn document(suites: Vec<TestSuite>) -> Result<String> {
    let mut report = Report::new("molerun");
    report.set_time(suites.iter().filter_map(|suite| suite.time).sum()).add_test_suites(suites);
    Ok(report.to_string()?)
}
