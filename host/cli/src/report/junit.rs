//! Reports results as a JUnit XML document.

use std::collections::{HashMap, HashSet};
use std::io::{self, Write};

use anyhow::{Context, Result};
use quick_junit::{NonSuccessKind, Report, TestCase, TestCaseStatus, TestSuite};

use super::events::{Event, Reporter, Summary, TestResult, Verdict};
use super::withheld;

/// A function that takes one test binary's JUnit report as XML, so that it can be joined with those
/// of other binaries.
pub type SendJunit = fn(String) -> Result<()>;

pub struct Junit {
    suite: TestSuite,
    /// Where to send a test binary's JUnit report so that it is joined with those of other binaries.
    /// `None` if the report is printed.
    send: Option<SendJunit>,
}

/// Replaces the characters that XML forbids or discourages and that quick-junit lets through.
/// quick-junit itself removes only the ASCII control characters below the space.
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
    pub fn new(send: Option<SendJunit>) -> Self {
        Junit { suite: TestSuite::new(""), send }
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
        match self.send {
            Some(send) => send(text),
            None => Ok(io::stdout().write_all(text.as_bytes())?),
        }
    }
}

/// Prints the JUnit reports of several test binaries as one document, if there are any. Each report
/// comes as its package's name and its XML.
pub fn print_joined_junit(reports: &[(String, String)]) -> Result<()> {
    let mut suites = Vec::new();
    for (package, xml) in reports {
        let report = Report::deserialize_from_str(xml);
        let report = report.with_context(|| format!("the JUnit report of `{package}`"))?;
        suites.extend(report.test_suites.into_iter().map(|suite| (package.clone(), suite)));
    }
    let suites = with_distinct_names(suites);
    if !suites.is_empty() {
        io::stdout().write_all(document(suites)?.as_bytes())?;
    }
    Ok(())
}

/// Renames JUnit suites so that no two tests have the same class and name, since CI tools merge such
/// tests. If there are several packages, each suite's name starts with its package's. A suite that
/// still repeats a test of another, as a library and a binary of one name can, gets a number.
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
