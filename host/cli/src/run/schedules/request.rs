//! What `--schedules` or `--schedule` asks for, checked against the other options and against a module.

use anyhow::{Result, anyhow, ensure};
use molerun_host::Module;
use molerun_host::tooling::prelude::*;
use molerun_host::tooling::testing::Test;
use molerun_rewriter::Platform;

use crate::cargo::runner::if_somewhere;
use crate::options::{Options, ScheduleId};
use crate::report::terminal;

/// What the user has asked to do with thread schedules.
#[derive(Clone, Copy)]
pub enum Request<'a> {
    /// Run each test that has threads under up to this many thread schedules, as `--schedules` asks.
    Search(u32),
    /// Run one test under the thread schedule with this ID, as `--schedule` asks.
    Repeat(&'a ScheduleId),
}

impl<'a> Request<'a> {
    /// Reads from the options whether to search thread schedules (`--schedules`) or to repeat one
    /// (`--schedule`). `--schedule` wins, so that it can be added to the command that printed its ID.
    pub fn of(options: &'a Options) -> Result<Option<Self>> {
        let search = options.schedules.map(|count| Request::Search(count.get()));
        let Some(request) = options.schedule.as_ref().map(Request::Repeat).or(search) else {
            return Ok(None);
        };
        ensure!(
            Request::is_possible(options),
            "a schedule decides the whole of a run: leave out --live, --record and --replay"
        );
        ensure!(
            options.attachments.trace.is_empty() || options.schedule.is_some(),
            "--trace would print every schedule: give it with the --schedule that a failure prints"
        );
        Ok(Some(request))
    }

    /// Whether the options allow a schedule to decide the order of threads. `--live`, `--record` and
    /// `--replay` do not.
    pub fn is_possible(options: &Options) -> bool {
        let attachments = &options.attachments;
        !options.is_live() && attachments.record.is_none() && attachments.replay.is_none()
    }

    /// For `--schedule`, keeps only the test that the thread schedule's ID belongs to, and checks
    /// that the binary is the same build. For `--schedules`, only warns if the binary is for WASI,
    /// which has no threads.
    pub fn select(self, module: &Module, suite: &str, tests: &mut Vec<&Test>) -> Result<()> {
        let is_wasi = module.info().symbols().platform != Platform::Linux;
        let Request::Repeat(id) = self else {
            if is_wasi && !tests.is_empty() {
                terminal::warn(
                    "WASI has no threads, so under --schedules each test runs once: give --platform linux",
                );
            }
            return Ok(());
        };
        tests.retain(|test| id.is_of_test(suite, &test.name));
        let Some(test) = if_somewhere("--schedule", tests.first().ok_or_else(no_such_test))? else {
            return Ok(());
        };
        ensure!(!is_wasi, "WASI has no threads, and so no schedules: give --platform linux");
        ensure!(
            id.is_of_build(&module.info().fingerprint()),
            "this schedule is from another build of `{}`, or another molerun: build it as it was, or search again with --schedules",
            test.name
        );
        Ok(())
    }

    /// Tells the user that `--schedules` or `--schedule` has no effect on `program`, since it is not
    /// a suite of tests.
    pub fn pass_over(self, program: &str) -> Result<()> {
        match self {
            Request::Search(_) => terminal::warn(&format!(
                "--schedules is for libtest's tests, so {program} runs once; --seed gives it another order of threads"
            )),
            Request::Repeat(_) => drop(if_somewhere::<()>("--schedule", Err(no_such_test()))?),
        }
        Ok(())
    }
}

fn no_such_test() -> anyhow::Error {
    anyhow!("this schedule is of a test that is not among those selected, or from another build")
}
