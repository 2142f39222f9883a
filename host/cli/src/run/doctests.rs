//! Runs `rustdoc --test`, and turns what it prints into events.

use std::collections::{HashSet, VecDeque};
use std::ffi::OsString;
use std::io::{self, BufRead, BufReader, Write};
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result};
use molerun_host::tooling::testing::Test;
use molerun_sysroot::Call;
use serde_json::Value as Json;

use super::not_run::report_ignored;
use super::reporting;
use crate::cargo::args::{expanded, value_of, values_of};
use crate::cargo::excluded::{self, Kind};
use crate::cargo::messages::{Inbox, Message};
use crate::cargo::runner_options::RunnerOptions;
use crate::cargo::rustdoc::{FENCE, Supervisor};
use crate::cargo::target::platform_of;
use crate::cargo::wrapper::{StartedAs, Wrapper};
use crate::options::{Layers, LibtestFlags, Options};
use crate::report::events::{Event, Reporter, Summary, TestResult, Verdict};
use crate::report::exit::FAILED;
use crate::report::{self, Style, terminal, waiting};

const ONLY_A_PANIC: &str = "only a panic satisfies should_panic";
/// What rustdoc prints for a `compile_fail` doctest that fails to compile with another error code than
/// it names. Its JSON has no other sign of that.
const WRONG_ERROR_CODE: &str = "Some expected error codes were not found";

/// Runs a crate's doctests through rustdoc, and returns the exit code. `args` are cargo's arguments
/// for rustdoc.
pub fn run_doctests(wrapper: &Wrapper, args: &[OsString]) -> Result<i32> {
    let inbox = Inbox::new()?;
    let (args, is_long) = (expanded(args), args.len() == 1);
    let test_args = values_of(&args, "--test-args").join(" ");
    let test_args: Vec<_> = test_args.split_whitespace().map(str::to_owned).collect();
    let mut for_rustdoc = asking_for_json(&args, &test_args);
    if is_long {
        let file = inbox.folder().join("arguments");
        std::fs::write(&file, for_rustdoc.join("\n".as_ref()).as_encoded_bytes())?;
        for_rustdoc = vec![format!("@{}", file.display()).into()];
    }
    let excluded = excluded::find(wrapper, &args, Kind::Doctests)?;
    let here = std::env::current_dir()?;
    // The options are the package's, as they are for its other tests.
    value_of(&args, "--test-run-directory").map(std::env::set_current_dir).transpose()?;
    let RunnerOptions { options, suite_options, .. } = RunnerOptions::inherited()?;
    let given: Vec<_> = options.into_iter().chain(suite_options).map(OsString::from).collect();
    let options: Options = Layers::of::<Options>().resolve(&given)?;
    let flags = LibtestFlags::parse(&test_args)?;
    let style = flags.style(options.format);
    let name = value_of(&args, "--crate-name").unwrap_or_default();
    // Without a target of ours, rustdoc would run the doctests natively.
    if value_of(&args, "--target").and_then(platform_of).is_none() {
        return report_ignored(&name, &excluded, &flags, style);
    }

    let mut supervisor = Supervisor { outbox: inbox.outbox(), test_args, inverts: false };
    let rustdoc = |supervisor: &Supervisor| -> Result<Call> {
        let mut call = wrapper.call(StartedAs::Rustdoc, &for_rustdoc)?;
        let command = &mut call.command;
        supervisor.name_in(command.current_dir(&here))?;
        // rustdoc does not remove its own temporary folder when a signal ends it.
        command.env("TMPDIR", inbox.folder());
        // Any value lets libtest print JSON. rustc reads it as a crate's name, so it stays stable.
        let is_set = command.get_envs().any(|(name, _)| name == "RUSTC_BOOTSTRAP");
        if !is_set && std::env::var_os("RUSTC_BOOTSTRAP").is_none() {
            command.env("RUSTC_BOOTSTRAP", "molerun-doctests");
        }
        // Merged doctests print to our pipe, and cannot see what it leads to.
        if anstream::AutoStream::choice(&io::stdout()) != anstream::ColorChoice::Never {
            command.env("CLICOLOR_FORCE", "1");
        }
        Ok(call)
    };
    let mut suite = Doctests::new(name, style);
    let call = rustdoc(&supervisor)?;
    suite.forgives_error_codes = call.is_nightly_only_for_the_target();
    if style.format.is_structured() {
        waiting::keep_out_of_logs();
    }
    let _wait = waiting::on(|| format!("running the doctests of {}", suite.name));
    let succeeded = read_events(call, style, |event| {
        suite.accept(event)?;
        // Once a failure has been reported, a doctest that seems to pass may be the one that failed.
        if inbox.messages()?.next().is_none() { suite.report_finished() } else { Ok(()) }
    })?;

    let unclaimed = suite.unclaimed(failures_without_panic(&inbox)?);
    if !unclaimed.is_empty() && suite.pending.iter().any(|(_, event)| event["event"] == "ok") {
        let mut objecting = HashSet::new();
        supervisor.inverts = true;
        read_events(rustdoc(&supervisor)?, style, |event| {
            objecting.extend((event["event"] == "failed").then(|| text(&event["name"])));
            Ok(())
        })?;
        suite.fail(&objecting, &unclaimed.join("\n"));
    }
    suite.finish()?;
    if excluded.iter().any(|test| flags.selects(test)) {
        report_ignored(&suite.name, &excluded, &flags, style)?;
    }
    let succeeded = succeeded || suite.has_only_forgiven_failures();
    if succeeded && !unclaimed.is_empty() && suite.summary.failed == 0 {
        terminal::error(&format!(
            "a doctest failed, and {ONLY_A_PANIC}:\n{}",
            unclaimed.join("\n")
        ));
    }
    Ok(if succeeded && unclaimed.is_empty() { 0 } else { FAILED })
}

/// The explanations of the doctests that have failed without a panic.
fn failures_without_panic(inbox: &Inbox) -> Result<Vec<String>> {
    let mut explanations = Vec::new();
    for message in inbox.messages()? {
        if let Message::DoctestFailed(explanation) = message? {
            explanations.push(explanation);
        }
    }
    Ok(explanations)
}

/// rustdoc's arguments, changed so that its libtest prints JSON. The user's flags for output are
/// removed, since libtest refuses a flag that is given twice.
fn asking_for_json(args: &[OsString], test_args: &[String]) -> Vec<OsString> {
    let mut flags = vec!["-Zunstable-options", "--format=json", "--report-time"];
    let mut test_args = test_args.iter().map(String::as_str);
    while let Some(arg) = test_args.next() {
        match arg {
            "-Z" | "--format" => drop(test_args.next()),
            "-Zunstable-options" | "--report-time" | "--nocapture" | "--no-capture" => {}
            _ if arg.starts_with("--format=") => {}
            _ => flags.push(arg),
        }
    }
    let (mut kept, mut args) = (Vec::new(), args.iter());
    while let Some(arg) = args.next() {
        if arg == "--test-args" {
            args.next();
        } else if !arg.to_string_lossy().starts_with("--test-args=") {
            kept.push(arg.clone());
        }
    }
    kept.extend(flags.iter().map(|flag| format!("--test-args={flag}").into()));
    kept
}

/// Runs rustdoc, gives each of its JSON events to `accept`, and returns whether rustdoc has
/// succeeded.
fn read_events(
    mut rustdoc: Call,
    style: Style,
    mut accept: impl FnMut(Json) -> Result<()>,
) -> Result<bool> {
    let mut child = rustdoc.command.stdout(Stdio::piped()).spawn().context("cannot run rustdoc")?;
    let mut printed = BufReader::new(child.stdout.take().context("rustdoc has no output")?);
    let (mut line, mut is_fenced) = (Vec::new(), false);
    while printed.read_until(b'\n', &mut line)? > 0 {
        match serde_json::from_slice::<Json>(&line) {
            _ if let Some(before) = line.strip_suffix(FENCE.as_bytes()) => {
                waiting::aside(|| io::stdout().write_all(before))?;
                is_fenced = !is_fenced;
            }
            Ok(event) if !is_fenced && event["type"].is_string() => accept(event)?,
            _ if !is_fenced && style.format.is_structured() => {
                waiting::aside(|| io::stderr().write_all(&line))?
            }
            _ => waiting::aside(|| io::stdout().write_all(&line))?,
        }
        line.clear();
    }
    Ok(child.wait()?.success())
}

/// Turns rustdoc's JSON events into molerun's test report, for the doctests that rustdoc runs one by
/// one and does not merge into one binary.
struct Doctests {
    name: String,
    style: Style,
    reporter: Box<dyn Reporter>,
    listed: Vec<Test>,
    /// The name and the latest JSON event of each doctest that has not been reported, in the order in
    /// which they started.
    pending: VecDeque<(String, Json)>,
    summary: Summary,
    has_started: bool,
    /// Whether rustdoc checks the error codes of `compile_fail` doctests although the user's compiler is
    /// a stable one, on which `cargo test` does not.
    forgives_error_codes: bool,
    /// Whether molerun has reported a doctest as passed that rustdoc has failed only for its error
    /// code.
    has_forgiven: bool,
    merged_have_failed: bool,
}

impl Doctests {
    fn new(name: String, style: Style) -> Self {
        let (listed, pending, summary, has_started) = Default::default();
        Doctests {
            name,
            style,
            reporter: reporting::reporter(style),
            listed,
            pending,
            summary,
            has_started,
            forgives_error_codes: false,
            has_forgiven: false,
            merged_have_failed: false,
        }
    }

    fn has_only_forgiven_failures(&self) -> bool {
        self.has_forgiven && self.summary.failed == 0 && !self.merged_have_failed
    }

    fn accept(&mut self, mut event: Json) -> Result<()> {
        if self.forgives_error_codes
            && text(&event["stdout"])
                .lines()
                .last()
                .is_some_and(|last| last.starts_with(WRONG_ERROR_CODE))
        {
            (event["event"], event["stdout"]) = ("ok".into(), Json::Null);
            self.has_forgiven = true;
        }
        let count = |key: &str| event[key].as_u64().unwrap_or(0) as usize;
        match (&*text(&event["type"]), &*text(&event["event"])) {
            ("suite", "started") => {
                self.has_started = true;
                let (test_count, shuffle_seed) =
                    (count("test_count"), event["shuffle_seed"].as_u64());
                self.reporter.report(Event::SuiteStarted {
                    name: &self.name,
                    test_count,
                    shuffle_seed,
                })?;
            }
            ("suite", "ok" | "failed") => {
                (self.summary.filtered_out, self.summary.duration) =
                    (count("filtered_out"), duration(&event));
            }
            ("suite", "completed") => {
                waiting::aside(|| report::list(&Vec::from_iter(&self.listed), self.style.format))?
            }
            ("merged", "failed") => self.merged_have_failed = true,
            ("test", "discovered") => self.listed.push(test(&event)),
            ("test", "started") => self.pending.push_back((text(&event["name"]), event)),
            ("test", "ok" | "failed" | "ignored") => {
                let name = text(&event["name"]);
                let is_it = |(known, last): &&mut (String, Json)| {
                    *known == name && last["event"] == "started"
                };
                match self.pending.iter_mut().find(is_it) {
                    Some((_, last)) => *last = event,
                    None => self.pending.push_back((name, event)),
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Reports the doctests that have finished, in the order in which they started, and stops at the
    /// first that still runs.
    fn report_finished(&mut self) -> Result<()> {
        while let Some((_, event)) =
            self.pending.pop_front_if(|(_, last)| last["event"] != "started")
        {
            let (test, mut output) = (test(&event), text(&event["stdout"]));
            let verdict = match &*text(&event["event"]) {
                "ok" => Verdict::Passed,
                "ignored" => Verdict::Ignored,
                _ => Verdict::Failed {
                    message: output.lines().next().unwrap_or_default().to_owned(),
                    location: None,
                },
            };
            if !output.is_empty() && !output.ends_with('\n') {
                output.push('\n');
            }
            self.summary.count(&verdict);
            let result = TestResult {
                output,
                duration: duration(&event),
                ..TestResult::new(&test, verdict)
            };
            self.reporter.report(Event::TestFinished(&result))?;
        }
        Ok(())
    }

    /// Keeps those of `notes`, the explanations of doctests that have failed without a panic, that
    /// are in the output of no doctest that rustdoc has failed. They must be from `should_panic`
    /// doctests, which rustdoc has wrongly passed.
    fn unclaimed(&self, mut notes: Vec<String>) -> Vec<String> {
        for (_, event) in self.pending.iter().filter(|(_, event)| event["event"] == "failed") {
            let output = text(&event["stdout"]);
            notes.iter().position(|note| output.contains(note)).map(|at| notes.swap_remove(at));
        }
        notes.sort();
        notes.dedup();
        notes
    }

    fn fail(&mut self, names: &HashSet<String>, explanation: &str) {
        for (name, event) in &mut self.pending {
            if event["event"] == "ok" && names.contains(name) {
                event["event"] = "failed".into();
                event["stdout"] = format!("{explanation}\nnote: {ONLY_A_PANIC}\n").into();
            }
        }
    }

    fn finish(&mut self) -> Result<()> {
        // After `--fail-fast`, some never finish.
        self.pending.retain(|(_, last)| last["event"] != "started");
        self.report_finished()?;
        if self.has_started {
            self.reporter.report(Event::SuiteFinished(&self.summary))
        } else {
            Ok(())
        }
    }
}

fn test(event: &Json) -> Test {
    let mut test = Test::default();
    (test.name, test.ignored) = (text(&event["name"]), event["ignore"] == true);
    test
}

fn text(json: &Json) -> String {
    json.as_str().unwrap_or_default().to_owned()
}

fn duration(event: &Json) -> Duration {
    Duration::try_from_secs_f64(event["exec_time"].as_f64().unwrap_or(0.0)).unwrap_or_default()
}
