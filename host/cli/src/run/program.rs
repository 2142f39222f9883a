//! Runs a program, or one function of a module.

use std::ffi::OsString;
use std::io::Write;
use std::path::Path;
use std::time::Instant;

use anyhow::{Result, bail};
use molerun_explorer::coverage::Visitor;
use molerun_host::tooling::prelude::*;
use molerun_host::tooling::testing::{Test, unmet_requests};
use molerun_host::{Error, ErrorKind, Instance, Module, Output};
use molerun_rewriter::{Platform, names};

use super::attachments::AttachmentPlan;
use super::coverage::{hits_of, publish};
use super::schedules::Request;
use super::write_back::{ChangeFilter, WriteBack};
use super::{reporting, withheld, world};
use crate::cargo::environment::Environment;
use crate::cargo::rustdoc::{self, Supervisor};
use crate::cargo::{package, runner};
use crate::cases::files::suite_name;
use crate::options::{Options, program_arguments};
use crate::report::coverage::Collector;
use crate::report::events::{Event, Summary, TestResult, Verdict};
use crate::report::exit::FAILED;
use crate::report::withheld::describe;
use crate::report::{Style, terminal};

/// Runs a WebAssembly module's `_start`, or the function that `--invoke` names, and returns the exit
/// code. If the parameter `style` is given, the run and its output are reported in that format as a
/// suite of one test.
pub fn run_program(
    module: &Module,
    options: &Options,
    mut plan: AttachmentPlan<'_>,
    path: &Path,
    args: &[OsString],
    style: Option<Style>,
) -> Result<i32> {
    if !module.info().symbols().is_program() && options.invoke.is_none() {
        bail!(
            "{}: it has no `_start`, so name a function with --invoke; `molerun inspect` lists them",
            path.display()
        );
    }
    Request::of(options)?.map_or(Ok(()), |request| request.pass_over(&suite_name(path)))?;
    // Before edition 2024, rustdoc makes a program of each doctest.
    let is_doctest = rustdoc::is_doctest(path);
    if is_doctest && plan.has_trace() {
        terminal::warn(
            "a doctest of this edition has no name, so it is neither recorded nor replayed",
        );
        plan = plan.without_trace();
    }
    let package = package::package_of_runner();
    let from_cargo =
        package.as_deref().map(|package| Environment::of(path, package)).transpose()?;
    let world = if is_doctest { world::for_test } else { world::for_program };
    let mut settings = world(options, from_cargo)?;
    if style.is_none() {
        settings = settings.inherit_output();
    }
    let is_linux = module.info().symbols().platform == Platform::Linux;
    if package.is_some() || is_linux || module.info().catalog().uses_temp_dir() {
        settings = settings.temp_dir();
    }
    let args = program_arguments(args)?;
    let argv = [path.file_name().unwrap_or_default().to_string_lossy().into_owned()];
    let (attachments, settings) = plan.resolve(module, settings.args(argv).more_args(&args))?;
    let mut instance = module.instance_with(settings)?;
    // Under `molerun test`, a program is one among the test binaries.
    let name = suite_name(path);
    attachments.attach(&mut instance, runner::is_under_molerun().then_some((&*name, &*name)))?;
    attachments.watch_variables(&mut instance)?;

    let started = Instant::now();
    let result = match &options.invoke {
        Some(function) => invoke(&mut instance, function, &args).or_else(Error::into_exit_code),
        None => instance.run_program(),
    };
    let result = attachments.finish(&mut instance, result);
    let children = instance.end_children();
    if result.is_ok() && instance.missed_stdin() && has_piped_stdin() {
        terminal::note("the program read from standard input, which is empty without --live");
    }
    let filter = ChangeFilter::new(options);
    let mut write_back = WriteBack::new(&filter);
    write_back.add(&name, &filter.apply(instance.changes(), result.as_ref().err()));
    write_back.finish()?;
    let is_passing_test = matches!(result, Ok(0)) && runner::is_under_molerun();
    let unmet = is_passing_test.then(|| unmet_requests(&mut instance.guest()));
    let withheld = withheld::among(unmet.unwrap_or_default());
    for request in &withheld {
        let test = if is_doctest { describe_doctest(module) } else { format!("`{name}`") };
        let note = format!("{} passed, and {}", terminal::one_line(&test), describe(request));
        reporting::note_at_the_end(&note)?;
    }
    if let Some(style) = style {
        let mut test = Test::default();
        test.name.clone_from(&name);
        let judged = as_test_result(&test, &result, instance.output());
        report_as_suite(style, &TestResult { duration: started.elapsed(), withheld, ..judged })?;
    }
    let code = result.or_else(|error| report(&error, is_doctest))?;
    attachments.conclude()?;
    if options.coverage.is_wanted() {
        let visitor = Visitor { name, passed: code == 0, detail: String::new() };
        let collector = Collector(vec![(visitor, hits_of(&mut instance, children))]);
        publish(&options.coverage, &collector.into_report(module))?;
    }
    Ok(code)
}

/// Names the doctest in this module for a message. rustdoc does not tell the runner which doctest it
/// runs. But it wraps one that has no `main` in a function named `_doctest_main_FILE_LINE_N`, with
/// `_` for each punctuation mark of the file's path.
fn describe_doctest(module: &Module) -> String {
    let symbols = module.info().symbols();
    let place = |symbol: &str| {
        let function = symbol.contains("_doctest_main_").then(|| names::demangle(symbol))?;
        let wrapper = function.split("::").find_map(|part| part.strip_prefix("_doctest_main_"))?;
        let (file, line) = wrapper.rsplit_once('_')?.0.rsplit_once('_')?;
        Some(format!("the doctest at line {line} of `{file}`"))
    };
    let found = symbols.ids().find_map(|id| place(symbols.symbol(id)?));
    found.unwrap_or_else(|| "a doctest with a `main` of its own".to_owned())
}

fn as_test_result<'t>(test: &'t Test, ran: &Result<i32, Error>, output: &Output) -> TestResult<'t> {
    let mut output = String::from_utf8_lossy(output.all()).into_owned();
    let failed = |message| Verdict::Failed { message, location: None };
    let verdict = match ran {
        Ok(0) => Verdict::Passed,
        Ok(code) => failed(format!("exited with code {code}")),
        Err(error) => {
            output += &terminal::explanation(error, &output);
            failed(error.message().to_owned())
        }
    };
    TestResult { output, ..TestResult::new(test, verdict) }
}

fn report_as_suite(style: Style, result: &TestResult<'_>) -> Result<()> {
    let mut summary = Summary { duration: result.duration, ..Summary::default() };
    summary.count(&result.verdict);
    let started =
        Event::SuiteStarted { name: &result.test.name, test_count: 1, shuffle_seed: None };
    let mut reporter = reporting::reporter(style);
    [started, Event::TestFinished(result), Event::SuiteFinished(&summary)]
        .into_iter()
        .try_for_each(|event| reporter.report(event))
}

/// Calls the function of `--invoke`, and prints its result as JSON. An argument that is not valid
/// JSON is passed as a string.
fn invoke(instance: &mut Instance, function: &str, args: &[String]) -> Result<i32, Error> {
    let args: Vec<_> = args
        .iter()
        .map(|arg| serde_json::from_str(arg).unwrap_or_else(|_| arg.as_str().into()))
        .collect();
    let result = instance.invoke(function, &args)?;
    if result.to_string() != "()" {
        let _ = writeln!(std::io::stdout(), "{}", terminal::json_line(&result.to_json()));
    }
    Ok(0)
}

/// Prints why a WebAssembly program or a doctest has failed, and returns molerun's exit code.
fn report(error: &Error, is_doctest: bool) -> Result<i32> {
    if matches!(
        error.kind(),
        ErrorKind::Io | ErrorKind::InvalidTrace | ErrorKind::UnknownName | ErrorKind::Mismatch
    ) {
        bail!("{}", error.message());
    }
    // std has printed a panic's message already.
    let explanation = terminal::harmless(&terminal::explanation(error, error.message()));
    write!(anstream::stderr(), "{explanation}")?;
    if !is_doctest || error.kind() == ErrorKind::Panic && !error.blames_platform() {
        return Ok(FAILED);
    }
    match Supervisor::inherited() {
        Some(supervisor) => supervisor.failed_without_panic(&explanation),
        // Under plain cargo, success is the only exit code that fails such a doctest.
        None => Ok(if rustdoc::is_marked_should_panic(error) { 0 } else { FAILED }),
    }
}

#[cfg(unix)]
fn has_piped_stdin() -> bool {
    use std::os::unix::fs::FileTypeExt;
    std::fs::metadata("/dev/stdin")
        .is_ok_and(|stdin| stdin.file_type().is_fifo() || stdin.len() > 0)
}

#[cfg(not(unix))]
fn has_piped_stdin() -> bool {
    !std::io::IsTerminal::is_terminal(&std::io::stdin())
}
