//! Runs a test suite, and emits its events.

use std::time::Instant;

use anyhow::{Result, bail};
use molerun_explorer::Rerun;
use molerun_host::tooling::prelude::*;
use molerun_host::tooling::schedules::{Schedule, ScheduledRun};
use molerun_host::tooling::testing::{Report, Suite, Test};
use molerun_host::{Instance, Module, Output, Settings};
use molerun_support::in_order_with_sizes;

use super::attachments::{AttachmentPlan, Attachments};
use super::cases::Replays;
use super::coverage::{hits_of, publish};
use super::not_run;
use super::schedules::{Finding, Request, Search, Trial};
use super::write_back::{ChangeFilter, WriteBack};
use super::{reporting, withheld};
use crate::options::{LibtestFlags, Options, ScheduleId};
use crate::report::coverage::Collector;
use crate::report::events::{Event, Reporter, Summary, TestResult, Verdict};
use crate::report::exit::FAILED;
use crate::report::{self, Log, terminal, waiting};

pub struct SuiteRun<'a> {
    pub module: &'a Module,
    pub suite: &'a Suite,
    /// The tests that are in the source and that a `cfg` has kept out of the module. They are
    /// reported as ignored.
    pub excluded: &'a [Test],
    pub replays: &'a Replays,
    pub name: &'a str,
    pub options: &'a Options,
    pub schedules: Option<Request<'a>>,
}

/// What becomes of a test's output.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Capture {
    /// The output goes into the test's result.
    Captured,
    /// The output is printed along with the test's result, so that several workers print the same
    /// text as one would.
    Delayed,
    /// The output is printed as the test writes it.
    Streamed,
}

/// What all the tests share during one run of a test binary, such as the flags, the settings and the
/// number of worker threads.
struct Execution<'a> {
    run: &'a SuiteRun<'a>,
    flags: &'a LibtestFlags,
    attachments: &'a Attachments,
    settings: &'a Settings,
    workers: usize,
    capture: Capture,
    shuffle_seed: Option<u64>,
    search: Option<Search<'a>>,
    change_filter: &'a ChangeFilter,
}

impl SuiteRun<'_> {
    /// Lists or runs the tests of one binary that libtest's flags select, and returns the exit code.
    pub fn start(
        &self,
        flags: LibtestFlags,
        plan: AttachmentPlan<'_>,
        settings: Settings,
    ) -> Result<i32> {
        let style = flags.style(self.options.format);
        let mut tests: Vec<_> =
            self.suite.tests.iter().filter(|test| flags.selects(test)).collect();
        if flags.list {
            tests.extend(self.excluded.iter().filter(|test| flags.selects(test)));
            report::list(&tests, style.format)?;
            return Ok(0);
        }
        self.schedules.map_or(Ok(()), |it| it.select(self.module, self.name, &mut tests))?;
        let race = tests
            .iter()
            .find(|test| self.replays.needs_schedule(&test.name) && !flags.ignores(test));
        if let Some(Test { name, .. }) = race.filter(|_| !Request::is_possible(self.options)) {
            bail!(
                "{name} needs its schedule, which --live, --record and --replay would override: leave it out with --skip"
            );
        }
        let has_race = race.is_some();
        let shuffle_seed = flags.shuffle_seed();
        if let Some(seed) = shuffle_seed {
            fastrand::Rng::with_seed(seed).shuffle(&mut tests);
        }
        // A binary with nothing to run need not have the functions that the options name.
        let (attachments, settings) = if tests.is_empty() {
            (Attachments::default(), settings)
        } else {
            plan.resolve(self.module, settings)?
        };
        let workers = if attachments.is_serial() { 1 } else { flags.workers().min(tests.len()) };
        let searchers = if attachments.is_serial() { 1 } else { flags.workers_for_schedules() };
        let capture = match workers {
            _ if flags.captures() || style.format.is_structured() => Capture::Captured,
            1 if self.schedules.is_none() && !has_race && self.suite.can_stream_output() => {
                Capture::Streamed
            }
            _ => Capture::Delayed,
        };

        if capture == Capture::Streamed || attachments.is_serial() {
            waiting::turn_off();
        }
        let mut printer = reporting::reporter(style);
        let mut log = flags.logfile.as_deref().map(Log::new);
        let mut coverage = self.options.coverage.is_wanted().then(Collector::default);
        let change_filter = &ChangeFilter::new(self.options);
        let mut write_back = WriteBack::new(change_filter);
        let mut reporters: Vec<&mut dyn Reporter> = vec![&mut *printer, &mut write_back];
        reporters.extend(log.as_mut().map(|log| log as &mut dyn Reporter));
        reporters.extend(coverage.as_mut().map(|coverage| coverage as &mut dyn Reporter));
        let execution = Execution {
            run: self,
            flags: &flags,
            attachments: &attachments,
            settings: &settings,
            workers,
            capture,
            shuffle_seed,
            change_filter,
            search: (self.schedules.is_some() || has_race)
                .then(|| Search::new(self.schedules, searchers)),
        };
        let summary = execution.run_all(&tests, |event| {
            reporters.iter_mut().try_for_each(|reporter| reporter.report(event))
        })?;

        write_back.finish()?;
        if let Some(coverage) = coverage {
            publish(&self.options.coverage, &coverage.into_report(self.module))?;
        }
        attachments.conclude()?;
        self.replays.advise();
        Ok(if summary.failed == 0 { 0 } else { FAILED })
    }
}

impl Execution<'_> {
    fn run_all(
        &self,
        tests: &[&Test],
        mut emit: impl FnMut(Event<'_>) -> Result<()> + Send,
    ) -> Result<Summary> {
        let (started, SuiteRun { suite, name, .. }) = (Instant::now(), self.run);
        let run = |index: usize| {
            let ran = if self.flags.ignores(tests[index]) {
                Ok((TestResult::new(tests[index], Verdict::Ignored), None))
            } else {
                self.run_one(tests[index])
            };
            let size = ran.as_ref().map_or(0, |(result, delayed)| {
                result.size() + delayed.as_ref().map_or(0, |output| output.all().len())
            });
            (ran, size)
        };
        let excluded: Vec<_> =
            self.run.excluded.iter().filter(|it| self.flags.selects(it)).collect();
        let test_count = tests.len() + excluded.len();
        let filtered_out = suite.tests.len() + self.run.excluded.len() - test_count;
        let mut summary = Summary { filtered_out, ..Summary::default() };
        let mut emitted = Ok(());
        emit(Event::SuiteStarted { name, test_count, shuffle_seed: self.shuffle_seed })?;
        in_order_with_sizes(tests.len(), self.workers, run, |_, ran| {
            emitted = ran.and_then(|(result, delayed)| {
                summary.count(&result.verdict);
                let events = delayed.iter().map(Event::Uncaptured);
                events.chain([Event::TestFinished(&result)]).try_for_each(&mut emit)
            });
            emitted.is_ok() && !(self.flags.fail_fast && summary.failed > 0)
        })?;
        emitted?;
        for test in excluded {
            let result = not_run::result_of(test, self.flags);
            summary.count(&result.verdict);
            emit(Event::TestFinished(&result))?;
        }
        summary.duration = started.elapsed();
        emit(Event::SuiteFinished(&summary))?;
        Ok(summary)
    }

    /// Runs a test, or a case that the explorer has saved, once. `schedule` holds the thread schedule
    /// to follow, and whether to record an explanation of it. A saved case is compared with all of
    /// its saved results only if `is_replay`.
    fn attempt(&self, test: &Test, schedule: Option<(&Schedule, bool)>, is_replay: bool) -> Trial {
        let SuiteRun { module, suite, replays, name, .. } = self.run;
        let saved = replays.get(&test.name);
        let settings = saved.as_ref().and_then(|replay| replay.settings(self.settings));
        let mut settings = settings.unwrap_or_else(|| self.settings.for_test(&test.name));
        if let Some((schedule, _)) = schedule {
            settings = schedule.applied_to(settings);
        }
        let settings = settings.echo(self.capture == Capture::Streamed);
        let (mut hits, mut record) = Default::default();
        let report = Report::of(module, settings, |instance| {
            schedule
                .inspect(|(schedule, is_told)| schedule.attach(&mut instance.guest(), *is_told));
            let attached = self.attachments.attach(instance, Some((name, &test.name)));
            let attached = attached.and_then(|()| self.attachments.watch_variables(instance));
            let ran = attached.and_then(|()| match &saved {
                Some(replay) => replay.run(instance, is_replay),
                None => suite.run(instance, test),
            });
            if schedule.is_some() {
                record = ScheduledRun::take(&mut instance.guest());
            }
            let children = instance.end_children();
            hits = hits_of(instance, children);
            self.attachments.finish(instance, ran)
        });
        Trial { report, hits, record }
    }

    /// Runs a test as often as the options ask, which is more than once under `--schedules`. Under
    /// [`Capture::Delayed`], its output is returned beside its result.
    fn run_one<'t>(&self, test: &'t Test) -> Result<(TestResult<'t>, Option<Output>)> {
        let SuiteRun { module, replays, name, options, .. } = self.run;
        let _wait = waiting::on(|| {
            let is_search = self.run.schedules.is_some() || replays.needs_schedule(&test.name);
            let doing = if is_search { "trying the schedules of" } else { "running" };
            format!("{doing} {}", terminal::one_line(&test.name))
        });
        let prepare = |instance: &mut Instance| self.attachments.attach_moles(instance);
        let rerun = Rerun { module, settings: self.settings, prepare: &prepare };
        let choose_input = || replays.choose_input(&test.name, &rerun, options.seed());
        self.search.as_ref().map_or_else(choose_input, |search| search.on_one_core(choose_input));
        let case = replays.get(&test.name).map(|replay| replay.case);
        let id = || {
            let fingerprint = module.info().fingerprint();
            ScheduleId::new((name, &test.name), &fingerprint, options.seed())
        };
        let once = || self.attempt(test, None, true);
        let replay = |it: &Schedule, is_told| self.attempt(test, Some((it, is_told)), true);
        let try_out = |it: &Schedule, is_told| self.attempt(test, Some((it, is_told)), false);
        let Finding { trial: Trial { report, hits, .. }, scheduled, explanation } =
            match (&self.search, case, self.run.schedules) {
                (None, ..) => once().into(),
                (Some(search), Some(case), request)
                    if request.is_some() || case.schedule.is_some() =>
                {
                    search.run_case((&test.name, case), [&replay, &try_out], id())?
                }
                (Some(search), _, Some(request)) => search.run(request, &replay, id())?,
                (Some(search), ..) => search.on_one_core(once).into(),
            };

        let mut result = TestResult { hits, scheduled, ..TestResult::new(test, Verdict::Passed) };
        result.inputs = case.map(|case| case.show_inputs()).unwrap_or_default();
        result.duration = report.duration;
        let printed = String::from_utf8_lossy(report.output.all());
        if self.capture == Capture::Captured {
            result.output = as_its_own_thread(&printed, &test.name);
        }
        if let Err(error) = &report.result {
            if !result.output.is_empty() && !result.output.ends_with('\n') {
                result.output.push('\n');
            }
            result.output += &terminal::explanation(error, &printed);
            result.output += &explanation;
            result.verdict = Verdict::Failed {
                message: error.message().to_owned(),
                location: report.location(),
            };
        } else if let Some(reason) = report.ignored {
            result.verdict = Verdict::Ignored;
            result.ignore_reason = Some(reason).filter(|reason| !reason.is_empty());
        } else {
            result.withheld = withheld::among(report.unmet);
        }
        result.changes = self.change_filter.apply(report.changes, report.result.as_ref().err());
        Ok((result, (self.capture == Capture::Delayed).then_some(report.output)))
    }
}

/// Rewrites a panic's text to read as it would under libtest, where each test has a thread of its own
/// name. It also drops the advice to set `RUST_BACKTRACE`, since molerun always prints the backtrace.
fn as_its_own_thread(output: &str, name: &str) -> String {
    (output.replace("\nthread 'main' (1) panicked at ", "\nthread 'main' panicked at "))
        .replace("\nthread 'main' panicked at ", &format!("\nthread '{name}' panicked at "))
        .replace(
            "note: run with `RUST_BACKTRACE=1` environment variable to display a backtrace\n",
            "",
        )
}
