//! Reports tests that molerun cannot run, as a suite in which each is ignored.

use std::ffi::OsString;
use std::path::Path;

use anyhow::Result;
use molerun_host::tooling::testing::Test;

use super::reporting;
use crate::cargo::excluded;
use crate::cargo::runner_options::RunnerOptions;
use crate::cases::files::suite_name;
use crate::options::{Layers, LibtestFlags, Options};
use crate::report::events::{Event, Summary, TestResult, Verdict};
use crate::report::exit::FAILED;
use crate::report::{self, Style};

/// Acts as cargo's runner for a test binary that was built for the host, and does not start it.
/// Returns the exit code.
pub fn skip_native_binary(binary: &Path, args: &[OsString]) -> Result<i32> {
    let inherited = RunnerOptions::inherited()?;
    if inherited.only_describes {
        return Ok(0);
    }
    let layers = Layers::of::<Options>();
    let (more, libtest) = layers.split(args, false);
    let given = inherited.options.into_iter().chain(inherited.suite_options).map(OsString::from);
    let options: Options = layers.resolve(&Vec::from_iter(given.chain(more)))?;
    let name = suite_name(binary);
    let (tests, flags) = match excluded::recorded(binary)? {
        Some(tests) => (tests, LibtestFlags::parse(&libtest)?),
        // A binary without a harness is one test, and may have flags of its own.
        None => (
            vec![excluded::excluded_test(name.clone(), Some(excluded::native_only_reason()))],
            LibtestFlags::parse(&libtest).or_else(|_| LibtestFlags::parse(&[""; 0]))?,
        ),
    };
    report_ignored(&name, &tests, &flags, flags.style(options.format))
}

/// Reports tests that molerun cannot run as a suite in which each is ignored, or lists them under
/// `--list`. libtest's filters apply. Returns the exit code.
pub fn report_ignored(
    name: &str,
    tests: &[Test],
    flags: &LibtestFlags,
    style: Style,
) -> Result<i32> {
    let selected: Vec<_> = tests.iter().filter(|test| flags.selects(test)).collect();
    if flags.list {
        report::list(&selected, style.format)?;
        return Ok(0);
    }
    let mut reporter = reporting::reporter(style);
    let mut summary = Summary { filtered_out: tests.len() - selected.len(), ..Summary::default() };
    reporter.report(Event::SuiteStarted {
        name,
        test_count: selected.len(),
        shuffle_seed: None,
    })?;
    for test in selected {
        let result = result_of(test, flags);
        summary.count(&result.verdict);
        reporter.report(Event::TestFinished(&result))?;
    }
    reporter.report(Event::SuiteFinished(&summary))?;
    Ok(if summary.failed == 0 { 0 } else { FAILED })
}

/// The result of a test that molerun cannot run, which is "ignored". If nextest asks for the test all
/// the same, it fails, because nextest takes any successful exit for a pass.
pub fn result_of<'a>(test: &'a Test, flags: &LibtestFlags) -> TestResult<'a> {
    if flags.ignores(test) || std::env::var_os("NEXTEST").is_none() {
        return TestResult::new(test, Verdict::Ignored);
    }
    let message = format!("it cannot run: {}", test.ignore_reason.as_deref().unwrap_or_default());
    let output = format!("{message}\n");
    TestResult { output, ..TestResult::new(test, Verdict::Failed { message, location: None }) }
}
