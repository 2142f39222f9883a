//! A JUnit XML document.

use std::io::{self, Write};

use quick_junit::{NonSuccessKind, Report, TestCase, TestCaseStatus, TestSuite};

use super::events::{Event, Reporter, Summary, TestResult, Verdict};
use super::withheld;

pub struct Junit(TestSuite);

impl Default for Junit {
    fn default() -> Self {
        Junit(TestSuite::new(""))
    }
}

/// quick-junit removes the control characters that XML forbids, but not these, which XML forbids
/// or discourages too.
fn xml(text: &str) -> String {
    text.replace(|c| matches!(c, '\x7f'..='\u{9f}' | '\u{fffe}' | '\u{ffff}'), "\u{fffd}")
}

impl Reporter for Junit {
    fn report(&mut self, event: Event<'_>) -> anyhow::Result<()> {
        match event {
            Event::SuiteStarted { name, .. } => self.0 = TestSuite::new(xml(name)),
            Event::Uncaptured(_) => {}
            Event::TestFinished(result) => self.add(result),
            Event::SuiteFinished(summary) => self.ended(summary)?,
        }
        Ok(())
    }
}

impl Junit {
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
        case.set_classname(self.0.name.clone()).set_time(*duration);
        self.0.add_test_case(case);
    }

    fn ended(&mut self, summary: &Summary) -> io::Result<()> {
        let mut report = Report::new("molerun");
        self.0.set_time(summary.duration);
        report.set_time(summary.duration).add_test_suite(self.0.clone());
        io::stdout().write_all(report.to_string().map_err(io::Error::other)?.as_bytes())
    }
}
