//! Runs a test suite. The runner emits events, and reporters only read them.

mod flags;
mod human;
mod json;
mod junit;
mod list;

use std::io;
use std::time::{Duration, Instant};

use anyhow::Result;
use molerun_explorer::coverage::{self, Model, Visitor};
use molerun_host::internal::{Outcome, Report, Suite, Test, in_order, write_atomically};
use molerun_host::{Module, Settings};

pub use flags::{Flags, Format};

use crate::options::Options;
use crate::rigging::{Blueprint, Rigging};
use crate::saved::Replays;
use crate::{FAILED, terminal};

pub struct Run<'a> {
    pub module: &'a Module,
    pub suite: &'a Suite,
    pub replays: &'a Replays,
    pub name: &'a str,
    pub options: &'a Options,
}

/// A test that has had its turn.
struct Finished<'a> {
    test: &'a Test,
    verdict: Verdict,
    /// Its captured output, and for a failure the explanation after it.
    output: String,
    duration: Duration,
}

enum Verdict {
    Passed,
    Ignored,
    Failed { message: String, location: Option<String> },
}

#[derive(Default)]
struct Summary {
    passed: usize,
    failed: usize,
    ignored: usize,
    filtered_out: usize,
    duration: Duration,
}

trait Reporter: Send {
    fn started(&mut self, count: usize) -> io::Result<()>;
    fn finished(&mut self, test: Finished<'_>) -> io::Result<()>;
    fn ended(&mut self, summary: &Summary) -> io::Result<()>;
}

impl Run<'_> {
    pub fn start(&self, flags: Flags, blueprint: Blueprint<'_>, settings: Settings) -> Result<i32> {
        let flags = self.suite.doctest_args.as_deref().map_or(Ok(flags), Flags::parse)?;
        let quiet = flags.quiet.then_some(Format::Terse);
        let format = self.options.format.or(flags.format).or(quiet).unwrap_or(Format::Pretty);
        let tests: Vec<_> = self.suite.tests.iter().filter(|test| flags.selects(test)).collect();
        if flags.list {
            return list::list(&tests, format).map(|()| 0).map_err(Into::into);
        }
        let mut reporter: Box<dyn Reporter> = match format {
            Format::Pretty | Format::Terse => {
                Box::new(human::Human::new(&flags, format == Format::Terse))
            }
            Format::Json => Box::new(json::Json {
                show_output: flags.show_output,
                report_time: flags.report_time,
            }),
            Format::Junit => Box::new(junit::Junit::new(self.name)),
        };
        // Raw output would break a document.
        let captures = flags.captures() || matches!(format, Format::Json | Format::Junit);
        // A binary with nothing to run need not have the functions that the options name.
        let (rigging, settings) = if tests.is_empty() {
            (Rigging::default(), settings)
        } else {
            blueprint.fit(self.module, settings)?
        };
        let summary =
            self.run_all(&tests, &flags, captures, (&rigging, &settings), &mut *reporter)?;
        rigging.report_unused();
        Ok(if summary.failed == 0 { 0 } else { FAILED })
    }

    fn run_all(
        &self,
        tests: &[&Test],
        flags: &Flags,
        captures: bool,
        (rigging, settings): (&Rigging, &Settings),
        reporter: &mut dyn Reporter,
    ) -> Result<Summary> {
        let started = Instant::now();
        let workers = if rigging.is_serial() { 1 } else { flags.workers().min(tests.len()) };
        // With several workers, uncaptured output is held until its turn, so that it is the same.
        let streams = !captures && workers == 1;
        let run = |index: usize| {
            let test = tests[index];
            (!flags.ignores(test)).then(|| {
                let (report, hits) = self.run_one(test, rigging, settings, streams);
                self.module.note_work(report.duration, index + workers < tests.len());
                (report, hits)
            })
        };
        let mut visitors = Vec::new();
        let mut summary =
            Summary { filtered_out: self.suite.tests.len() - tests.len(), ..Summary::default() };
        let (mut log, mut written) = (String::new(), Ok(()));
        reporter.started(tests.len())?;
        in_order(tests.len(), workers, run, |index, ran: Option<(Report, _)>| {
            let (report, hits) = ran.unzip();
            let held = report
                .iter()
                .filter(|_| !captures && !streams)
                .flat_map(|report| report.output.runs());
            written = held.into_iter().try_for_each(|(stream, bytes)| stream.write_to_host(bytes));
            let finished = Finished::new(tests[index], report, captures);
            let word = summary.count(&finished.verdict);
            visitors.extend(
                hits.filter(|_| self.options.coverage.is_wanted())
                    .map(|hits| (self.visitor(&finished), hits)),
            );
            if flags.logfile.is_some() {
                log += &format!("{word} {}\n", terminal::one_line(&finished.test.name));
            }
            if written.is_ok() {
                written = reporter.finished(finished);
            }
            written.is_ok() && !(flags.fail_fast && summary.failed > 0)
        })?;
        written?;
        summary.duration = started.elapsed();
        reporter.ended(&summary)?;
        if let Some(path) = &flags.logfile {
            write_atomically(path, log.as_bytes())?;
        }
        if self.options.coverage.is_wanted() {
            let mut report = coverage::Report::default();
            report.add(
                &Model::new(self.module),
                visitors.iter().map(|(visitor, hits)| (visitor.clone(), &hits[..])),
            );
            self.options.coverage.publish(&report)?;
        }
        Ok(summary)
    }

    /// Runs a test or a saved case, and returns what it has covered too.
    fn run_one(
        &self,
        test: &Test,
        rigging: &Rigging,
        settings: &Settings,
        streams: bool,
    ) -> (Report, Vec<(u32, u8)>) {
        let (saved, mut hits) = (self.replays.get(self.module, &test.name), Vec::new());
        let settings = match &saved {
            Some((_, Ok(subject))) => subject.settings(settings),
            _ => settings.for_test(&test.name),
        };
        let report = Report::of(self.module, settings.echo(streams), |instance| {
            let result =
                rigging.attach(instance, Some((self.name, &test.name))).and_then(
                    |()| match saved {
                        Some((case, subject)) => case.replay(subject?, instance),
                        None => self.suite.run(instance, test),
                    },
                );
            hits = coverage::hits(&instance.guest());
            rigging.finish(instance, result)
        });
        (report, hits)
    }

    fn visitor(&self, finished: &Finished<'_>) -> Visitor {
        let name = &finished.test.name;
        let saved = self.replays.get(self.module, name);
        let inputs = saved.map(|(case, _)| case.show_inputs()).unwrap_or_default();
        let message = match &finished.verdict {
            Verdict::Failed { message, .. } => message,
            _ => "",
        };
        crate::coverage::visitor(
            name.clone(),
            matches!(finished.verdict, Verdict::Passed),
            inputs,
            message,
        )
    }
}

impl<'a> Finished<'a> {
    fn new(test: &'a Test, report: Option<Report>, captures: bool) -> Self {
        let Some(report) = report else {
            return Finished {
                test,
                verdict: Verdict::Ignored,
                output: String::new(),
                duration: Duration::ZERO,
            };
        };
        let printed = String::from_utf8_lossy(report.output.all());
        let mut output =
            if captures { as_its_own_thread(&printed, &test.name) } else { String::new() };
        let verdict = match &report.outcome {
            Outcome::Passed => Verdict::Passed,
            Outcome::Failed(error) => {
                if !output.is_empty() && !output.ends_with('\n') {
                    output.push('\n');
                }
                output += &terminal::explanation(error, &printed);
                Verdict::Failed { message: error.message().to_owned(), location: report.location() }
            }
        };
        Finished { test, verdict, output, duration: report.duration }
    }
}

/// Each test runs on its instance's main thread, and the backtrace is always there.
fn as_its_own_thread(output: &str, name: &str) -> String {
    (output.replace("\nthread 'main' (1) panicked at ", "\nthread 'main' panicked at "))
        .replace("\nthread 'main' panicked at ", &format!("\nthread '{name}' panicked at "))
        .replace(
            "note: run with `RUST_BACKTRACE=1` environment variable to display a backtrace\n",
            "",
        )
}

impl Summary {
    /// Counts a verdict, and returns libtest's word for it.
    fn count(&mut self, verdict: &Verdict) -> &'static str {
        match verdict {
            Verdict::Passed => self.passed += 1,
            Verdict::Ignored => self.ignored += 1,
            Verdict::Failed { .. } => self.failed += 1,
        }
        verdict.word()
    }
}

impl Verdict {
    fn word(&self) -> &'static str {
        match self {
            Verdict::Passed => "ok",
            Verdict::Ignored => "ignored",
            Verdict::Failed { .. } => "failed",
        }
    }
}
