//! The events that the runner emits while a suite runs, for reporters to read.
//!
//! A suite emits `SuiteStarted`, then `TestFinished` for each test, and then `SuiteFinished`. The
//! order of the tests does not depend on how many run at once.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::Result;
use molerun_host::tooling::testing::{ChangeKind, FileChange, Test, UnmetRequest};
use molerun_host::{Module, Output};

#[derive(Clone, Copy)]
pub enum Event<'a> {
    /// The tests have been selected, and none has run.
    SuiteStarted { name: &'a str, test_count: usize, shuffle_seed: Option<u64> },
    /// The output of the test that finishes next, under `--no-capture`. This event is left out if the
    /// output was already printed while the test ran.
    Uncaptured(&'a Output),
    /// A test has run, or has been ignored.
    TestFinished(&'a TestResult<'a>),
    /// A test suite has ended. This is always the last event that a reporter gets, even when
    /// `--fail-fast` has skipped tests.
    SuiteFinished(&'a Summary),
}

/// Receives a suite's events, to print or collect them. If `report` returns an error, the run ends.
pub trait Reporter: Send {
    fn report(&mut self, event: Event<'_>) -> Result<()>;
}

pub struct TestResult<'a> {
    pub test: &'a Test,
    pub verdict: Verdict,
    /// Why the test was ignored. `None` if it ran, or gave no reason.
    pub ignore_reason: Option<String>,
    /// The test's captured output, followed by the explanation of its failure if it failed.
    pub output: String,
    pub duration: Duration,
    pub hits: Hits,
    /// The inputs, each as `name = value`, of a test that replays a case saved by the explorer. Empty
    /// for an ordinary test.
    pub inputs: Vec<String>,
    /// The files that the test has changed in its copy-on-write view of the host's folders.
    pub changes: Vec<FileChange>,
    /// How a test fared when it was run under several thread schedules. `None` unless it has threads
    /// and schedules were asked for.
    pub scheduled: Option<Scheduled>,
    /// The variables and programs of the host that a passing test asked for and molerun withheld.
    /// The test may have passed only because it skipped its work without them.
    pub withheld: BTreeSet<UnmetRequest>,
}

pub struct Scheduled {
    /// How many thread schedules a test ran under, up to and including the first that failed.
    pub count: u32,
    /// The ID of the thread schedule under which a test failed, which `--schedule` repeats. `None` if
    /// it passed under all.
    pub failing: Option<String>,
}

/// The coverage counters that a test has incremented, each as its index and its count. Empty if the
/// module has no counters.
#[derive(Clone, Default)]
pub struct Hits {
    pub own: Vec<(u32, u8)>,
    /// The counters of each program that the test has started as a child process.
    pub children: Vec<(Module, Vec<(u32, u8)>)>,
}

impl<'a> TestResult<'a> {
    /// Creates a test result that has only a verdict, with no output, duration or coverage.
    pub fn new(test: &'a Test, verdict: Verdict) -> Self {
        let (output, duration, hits, inputs, changes, scheduled, withheld) = Default::default();
        let ignore_reason = test.ignore_reason.clone();
        TestResult {
            test,
            verdict,
            ignore_reason,
            output,
            duration,
            hits,
            inputs,
            changes,
            scheduled,
            withheld,
        }
    }

    /// About how many bytes of memory a test's result holds, counting its output, coverage counters
    /// and changed files.
    pub fn size(&self) -> usize {
        let size_of_change = |FileChange { path, kind }: &FileChange| match kind {
            ChangeKind::File { bytes, .. } => path.capacity() + bytes.len(),
            _ => path.capacity(),
        };
        let changes: usize = self.changes.iter().map(size_of_change).sum();
        self.output.len() + size_of_val(&self.hits.own[..]) + changes
    }
}

#[derive(Clone)]
pub enum Verdict {
    Passed,
    Ignored,
    Failed { message: String, location: Option<String> },
}

impl Verdict {
    /// The verdict as libtest spells it in JSON and in a log file.
    pub fn word(&self) -> &'static str {
        match self {
            Verdict::Passed => "ok",
            Verdict::Ignored => "ignored",
            Verdict::Failed { .. } => "failed",
        }
    }
}

#[derive(Default)]
pub struct Summary {
    pub passed: usize,
    pub failed: usize,
    pub ignored: usize,
    pub filtered_out: usize,
    pub duration: Duration,
}

impl Summary {
    pub fn count(&mut self, verdict: &Verdict) {
        match verdict {
            Verdict::Passed => self.passed += 1,
            Verdict::Ignored => self.ignored += 1,
            Verdict::Failed { .. } => self.failed += 1,
        }
    }
}
