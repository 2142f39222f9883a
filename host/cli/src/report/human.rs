//! libtest's pretty and terse formats.

use std::collections::BTreeMap;
use std::io::{self, Seek, Write};

use anstream::{AutoStream, ColorChoice};
use molerun_host::tooling::testing::{Console, UnmetRequest};
use tempfile::SpooledTempFile;

use super::events::{Event, Reporter, Summary, TestResult, Verdict};
use super::style::{Format, Style};
use super::terminal::{BAD, GOOD, MILD, harmless, one_line, plural};
use super::withheld;

/// How many tests `--format terse` shows on one line, at one character each, as in libtest.
const TERSE_WIDTH: usize = 87;
/// How many bytes of the tests' captured output a [`Section`] of the final report keeps in memory
/// before it moves them to a temporary file.
const MAX_OUTPUT_IN_MEMORY: usize = 4 << 20;

pub struct Human {
    out: AutoStream<io::Stdout>,
    terse: bool,
    show_output: bool,
    report_time: bool,
    total: usize,
    done: usize,
    column: usize,
    /// How many tests have run under thread schedules, and the total number of schedules that they
    /// ran under.
    scheduled: (usize, usize),
    successes: Section,
    failures: Section,
    /// For each environment variable or program of the host that the sandbox has withheld, the names
    /// of the passing tests that asked for it.
    withheld: BTreeMap<UnmetRequest, Vec<String>>,
}

impl Human {
    pub fn new(style: Style) -> Self {
        let color = match style.color {
            clap::ColorChoice::Auto => ColorChoice::Auto,
            clap::ColorChoice::Always => ColorChoice::Always,
            clap::ColorChoice::Never => ColorChoice::Never,
        };
        Human {
            out: AutoStream::new(io::stdout(), color),
            terse: style.format == Format::Terse,
            show_output: style.show_output,
            report_time: style.report_time,
            total: 0,
            done: 0,
            column: 0,
            scheduled: (0, 0),
            successes: Section::new(),
            failures: Section::new(),
            withheld: BTreeMap::new(),
        }
    }

    fn line(&self, result: &TestResult<'_>, name: &str) -> String {
        let mode = if result.test.should_panic && !matches!(result.verdict, Verdict::Ignored) {
            " - should panic"
        } else {
            ""
        };
        let verdict = match (&result.verdict, &result.ignore_reason) {
            (Verdict::Passed, _) => format!("{GOOD}ok{GOOD:#}"),
            (Verdict::Failed { .. }, _) => format!("{BAD}FAILED{BAD:#}"),
            (Verdict::Ignored, Some(reason)) => {
                format!("{MILD}ignored, {}{MILD:#}", one_line(reason))
            }
            (Verdict::Ignored, None) => format!("{MILD}ignored{MILD:#}"),
        };
        let time = self.report_time.then(|| format!(" <{:.3}s>", result.duration.as_secs_f64()));
        format!("test {name}{mode} ... {verdict}{}\n", time.unwrap_or_default())
    }

    fn mark(&mut self, verdict: &Verdict, name: &str) -> String {
        let progress = |done| format!(" {done}/{}\n", self.total);
        let mark = match verdict {
            Verdict::Passed => format!("{GOOD}.{GOOD:#}"),
            Verdict::Ignored => format!("{MILD}i{MILD:#}"),
            Verdict::Failed { .. } => {
                let end = if std::mem::take(&mut self.column) > 0 {
                    progress(self.done - 1)
                } else {
                    String::new()
                };
                return format!("{end}{name} --- {BAD}FAILED{BAD:#}\n");
            }
        };
        self.column = (self.column + 1) % TERSE_WIDTH;
        if self.column == 0 { mark + &progress(self.done) } else { mark }
    }

    fn started(&mut self, count: usize, shuffle_seed: Option<u64>) -> io::Result<()> {
        self.total = count;
        let seed = shuffle_seed.map(|seed| format!(" (shuffle seed: {seed})")).unwrap_or_default();
        writeln!(self.out, "\nrunning {}{seed}", plural(count, "test"))
    }

    fn finished(&mut self, result: &TestResult<'_>) -> io::Result<()> {
        self.done += 1;
        if let Some(scheduled) = &result.scheduled {
            self.scheduled = (self.scheduled.0 + 1, self.scheduled.1 + scheduled.count as usize);
        }
        let name = one_line(&result.test.name);
        let text =
            if self.terse { self.mark(&result.verdict, &name) } else { self.line(result, &name) };
        for request in &result.withheld {
            self.withheld.entry(request.clone()).or_default().push(name.clone());
        }
        match result.verdict {
            Verdict::Failed { .. } => self.failures.add(name, &result.output)?,
            Verdict::Passed if self.show_output => self.successes.add(name, &result.output)?,
            _ => {}
        }
        self.out.write_all(text.as_bytes()).and_then(|()| self.out.flush())
    }

    fn ended(&mut self, summary: &Summary) -> io::Result<()> {
        if self.show_output {
            self.successes.print(&mut self.out, "successes")?;
        }
        if !self.failures.names.is_empty() {
            self.failures.print(&mut self.out, "failures")?;
        }
        for (request, names) in &self.withheld {
            let (tests, request) =
                (plural(names.len(), "passing test"), withheld::describe(request));
            writeln!(self.out, "\n{MILD}note{MILD:#}: {tests} {request}:")?;
            names.iter().try_for_each(|name| writeln!(self.out, "    {name}"))?;
        }
        if let (tests @ 1.., schedules) = self.scheduled {
            let (tests, schedules) = (plural(tests, "test"), plural(schedules, "schedule"));
            writeln!(self.out, "\n{tests} with threads ran under {schedules} in all")?;
        }
        let Summary { passed, failed, ignored, filtered_out, duration } = summary;
        let (style, word) = if *failed == 0 { (GOOD, "ok") } else { (BAD, "FAILED") };
        writeln!(
            self.out,
            "\ntest result: {style}{word}{style:#}. {passed} passed; {failed} failed; {ignored} ignored; 0 measured; \
            {filtered_out} filtered out; finished in {:.2}s\n",
            duration.as_secs_f64()
        )
    }
}

impl Reporter for Human {
    fn report(&mut self, event: Event<'_>) -> anyhow::Result<()> {
        Ok(match event {
            Event::SuiteStarted { test_count, shuffle_seed, .. } => {
                self.started(test_count, shuffle_seed)
            }
            Event::Uncaptured(output) => {
                output.runs().try_for_each(|(stream, bytes)| Console::write_to_host(stream, bytes))
            }
            Event::TestFinished(result) => self.finished(result),
            Event::SuiteFinished(summary) => self.ended(summary),
        }?)
    }
}

/// The tests that are listed with their output at the end of a suite: the failures, or the successes.
struct Section {
    names: Vec<String>,
    /// The captured output of the tests that are listed at the end of a suite, ready to print. It
    /// moves to a temporary file as it grows, since each test may print up to its own limit.
    outputs: SpooledTempFile,
}

impl Section {
    fn new() -> Section {
        Section { names: Vec::new(), outputs: SpooledTempFile::new(MAX_OUTPUT_IN_MEMORY) }
    }

    fn add(&mut self, name: String, output: &str) -> io::Result<()> {
        if !output.is_empty() {
            let gap = if self.outputs.stream_position()? == 0 { "\n" } else { "" };
            writeln!(self.outputs, "{gap}---- {name} stdout ----\n{}", harmless(output))?;
        }
        self.names.push(name);
        Ok(())
    }

    fn print(&mut self, out: &mut impl Write, title: &str) -> io::Result<()> {
        writeln!(out, "\n{title}:")?;
        self.outputs.rewind()?;
        io::copy(&mut self.outputs, out)?;
        writeln!(out, "\n{title}:")?;
        self.names.iter().try_for_each(|name| writeln!(out, "    {name}"))
    }
}
