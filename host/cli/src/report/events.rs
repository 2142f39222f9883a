//! What happens while a suite runs.
//!
//! A suite emits `SuiteStarted`, then `TestFinished` for each test, and then `SuiteFinished`. The
//! order of the tests does not depend on how many run at once.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::Result;
use molerun_host::tooling::{FileChange, Test, UnmetRequest};
use molerun_host::{Module, Output};

#[derive(Clone, Copy)]
pub enum Event<'a> {
    /// The tests have been selected, and none has run.
    SuiteStarted { name: &'a str, test_count: usize, shuffle_seed: Option<u64> },
    /// Under `--no-capture`, what the next test to finish has printed, unless it was passed on as
    /// it was written.
    Uncaptured(&'a Output),
    /// A test has run, or has been ignored.
    TestFinished(&'a TestResult<'a>),
    /// The last event, which also comes after `--fail-fast` has left tests out.
    SuiteFinished(&'a Summary),
}

/// A reader of events. An error ends the run.
pub trait Reporter: Send {
    fn report(&mut self, event: Event<'_>) -> Result<()>;
}

pub struct TestResult<'a> {
    pub test: &'a Test,
    pub verdict: Verdict,
    /// Why it was ignored, if it was and has said why.
    pub ignore_reason: Option<String>,
    /// Its captured output, and for a failure the explanation after it.
    pub output: String,
    pub duration: Duration,
    pub hits: Hits,
    /// For a saved case, its inputs as `name = value`.
    pub inputs: Vec<String>,
    /// What it has changed in its view of the host's folders.
    pub changes: Vec<FileChange>,
    /// Nothing unless it has threads, and schedules were asked for.
    pub scheduled: Option<Scheduled>,
    /// For a test that has passed, what it asked for that the host has and molerun withheld. It may
    /// have skipped its work for want of that.
    pub withheld: BTreeSet<UnmetRequest>,
}

pub struct Scheduled {
    /// How many schedules it ran under, up to the first that failed.
    pub count: u32,
    /// The ID that repeats its failure.
    pub failing: Option<String>,
}

/// The coverage counters that a test has moved, if its module has any.
#[derive(Clone, Default)]
pub struct Hits {
    pub own: Vec<(u32, u8)>,
    /// For each program that it has started.
    pub children: Vec<(Module, Vec<(u32, u8)>)>,
}

impl<'a> TestResult<'a> {
    /// A result with nothing but its verdict.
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

    /// About how many bytes of the host's memory the result holds.
    pub fn size(&self) -> usize {
        self.output.len() + size_of_val(&self.hits.own[..]) + size_of_val(&self.changes[..])
    }
}

#[derive(Clone)]
pub enum Verdict {
    Passed,
    Ignored,
    Failed { message: String, location: Option<String> },
}

impl Verdict {
    /// libtest's word for it.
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
