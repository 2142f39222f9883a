//! A JUnit XML document.

use std::collections::{HashMap, HashSet};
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
        let package = std::env::var("CARGO_PKG_NAME").unwrap_or_default();
        let name =
            format!("{:06}-{} {package}.{PART}", parts_in(folder)?.len(), std::process::id());
        Ok(write_atomically(&folder.join(name), text.as_bytes())?)
    }
}

/// Prints the reports that test binaries have left in a folder as one document, if there are any.
pub fn print_joined_junit(folder: &Path) -> Result<()> {
    let mut suites = Vec::new();
    for part in parts_in(folder)? {
        let report = Report::deserialize_from_str(&std::fs::read_to_string(&part)?);
        let report = report.with_context(|| part.display().to_string())?;
        let stem = part.file_stem().unwrap_or_default().to_string_lossy();
        let package = stem.split_once(' ').unwrap_or_default().1;
        suites.extend(report.test_suites.into_iter().map(|suite| (package.to_owned(), suite)));
    }
    let suites = with_distinct_names(suites);
    if !suites.is_empty() {
        io::stdout().write_all(document(suites)?.as_bytes())?;
    }
    Ok(())
}

/// CI tools merge tests that have the same class and name. So if there are several packages, each suite's
/// name starts with its package's. A suite that still repeats a test of another, as a library and a binary
/// of one name can, gets a number.
fn with_distinct_names(suites: Vec<(String, TestSuite)>) -> Vec<TestSuite> {
    let has_several_packages = suites.windows(2).any(|pair| pair[0].0 != pair[1].0);
    let mut tests_by_class = HashMap::<String, HashSet<String>>::new();
    let rename = |(package, mut suite): (String, TestSuite)| {
        let prefix = if has_several_packages { package + "::" } else { String::new() };
        let name = prefix + suite.name.as_str();
        let tests: HashSet<_> =
            suite.test_cases.iter().map(|case| case.name.as_str().to_owned()).collect();
        let mut candidates =
            [name.clone()].into_iter().chain((2..).map(|n| format!("{name} ({n})")));
        let is_free =
            |name: &String| tests_by_class.get(name).is_none_or(|it| it.is_disjoint(&tests));
        let name = candidates.find(is_free).expect("the candidates never end");
        suite.test_cases.iter_mut().for_each(|case| case.classname = Some(name.as_str().into()));
        suite.name = name.as_str().into();
        tests_by_class.entry(name).or_default().extend(tests);
        suite
    };
    suites.into_iter().map(rename).collect()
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_two_tests_have_the_same_class_and_name() {
        let suite = |(package, test): (&str, &str)| {
            let mut suite = TestSuite::new("it");
            suite.add_test_case(TestCase::new(test, TestCaseStatus::success()));
            (package.to_owned(), suite)
        };
        let suites = [("a", "works"), ("a", "other"), ("a", "works"), ("b", "works")].map(suite);
        let suites = with_distinct_names(suites.into());
        let classes = suites.iter().map(|it| it.test_cases[0].classname.as_ref().unwrap().as_str());
        assert_eq!(Vec::from_iter(classes), ["a::it", "a::it", "a::it (2)", "b::it"]);
    }
}
