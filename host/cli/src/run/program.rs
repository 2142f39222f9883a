//! Runs a program, or one function of a module.

use std::ffi::OsString;
use std::io::Write;
use std::path::Path;

use anyhow::{Result, bail};
use molerun_explorer::coverage::Visitor;
use molerun_host::tooling::prelude::*;
use molerun_host::tooling::unmet_requests;
use molerun_host::{Error, ErrorKind, Instance, Module};
use molerun_rewriter::Platform;

use super::attachments::AttachmentPlan;
use super::coverage::{hits_of, publish};
use super::schedules::Request;
use super::write_back::WriteBack;
use super::{withheld, world};
use crate::cargo::environment::Environment;
use crate::cargo::rustdoc::{self, Supervisor};
use crate::cargo::{package, runner};
use crate::cases::files::suite_name;
use crate::options::{Options, program_arguments};
use crate::report::coverage::Collector;
use crate::report::exit::FAILED;
use crate::report::terminal;
use crate::report::withheld::describe;

pub fn run_program(
    module: &Module,
    options: &Options,
    mut plan: AttachmentPlan<'_>,
    path: &Path,
    args: &[OsString],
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
    let cargos = package.as_deref().map(|package| Environment::of(path, package)).transpose()?;
    let world = if is_doctest { world::for_test } else { world::for_program };
    let mut settings = world(options, cargos)?.inherit_output();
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
    attachments.attach(&mut instance, runner::shared_folder().map(|_| (&*name, &*name)))?;
    attachments.watch_variables(&mut instance)?;

    let result = match &options.invoke {
        Some(function) => invoke(&mut instance, function, &args).or_else(Error::into_exit_code),
        None => instance.run_program(),
    };
    let result = attachments.finish(&mut instance, result);
    let children = instance.end_children();
    if result.is_ok() && instance.missed_stdin() && has_piped_stdin() {
        terminal::note("the program read from standard input, which is empty without --live");
    }
    let mut write_back = WriteBack::new(options);
    write_back.add(&name, &instance.changes());
    write_back.finish()?;
    let code = result.or_else(|error| report(&error, is_doctest))?;
    attachments.report_unused();
    if code == 0 && runner::shared_folder().is_some() {
        for request in &withheld::among(unmet_requests(&mut instance.guest())) {
            terminal::note(&format!("{name} passed, and {}", describe(request)));
        }
    }
    if options.coverage.is_wanted() {
        let visitor = Visitor { name, passed: code == 0, detail: String::new() };
        let collector = Collector(vec![(visitor, hits_of(&mut instance, children))]);
        publish(&options.coverage, &collector.into_report(module))?;
    }
    Ok(code)
}

/// Prints the function's result as JSON. An argument that is not JSON is a string.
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

/// Explains a failure, and returns the exit code.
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
    if !is_doctest || error.kind() == ErrorKind::Panic && !is_for_want_of_something(error) {
        return Ok(FAILED);
    }
    match Supervisor::inherited() {
        Some(supervisor) => supervisor.failed_without_panic(&explanation),
        // Under plain cargo, success is the only exit code that fails such a doctest.
        None => Ok(if rustdoc::is_marked_should_panic(error) { 0 } else { FAILED }),
    }
}

/// Whether the platform's lack of threads or the like may be all that has caused a panic.
fn is_for_want_of_something(error: &Error) -> bool {
    error.notes().iter().any(|note| note.starts_with("it needs "))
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
