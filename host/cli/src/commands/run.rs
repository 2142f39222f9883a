//! `molerun MODULE`: a test suite, a program, or one function.

use std::ffi::OsString;
use std::io::Write;
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use molerun_explorer::cases::CaseFile;
use molerun_explorer::coverage::{self, Model, Report, Visitor};
use molerun_host::internal::{Instrumentation, Suite};
use molerun_host::{Error, ErrorKind, Instance, Module};

use crate::config::{Layers, is_given};
use crate::options::{Options, Role, program_arguments};
use crate::rigging::Blueprint;
use crate::saved::{self, Replays, suite_name};
use crate::{FAILED, cargo, runner, suite, terminal};

pub fn run(mut given: Vec<OsString>, path: &Path, args: &[OsString]) -> Result<i32> {
    let layers = Layers::of::<Options>();
    let options: Options = layers.resolve(&given)?;
    let blueprint = options.rigging.read()?;
    let (more, libtest_args) = layers.split(args, false);
    // These flags are a suite's only if the module turns out to be one.
    let flags = suite::Flags::parse(&libtest_args);
    let workers = flags.as_ref().ok().filter(|flags| !flags.names_one_test());
    let loader = options.loader(workers.map(suite::Flags::workers));
    let (package, name) = (cargo::package_of(path), suite_name(path));
    let cases_file = options.cases_file(package.as_deref(), &name);
    let mut cases = CaseFile::read(&cases_file)?;
    let instrumentation = Instrumentation {
        coverage: options.coverage.is_wanted(),
        driven: saved::is_driven(&cases),
        ..Instrumentation::default()
    };
    let module = loader
        .moleable(blueprint.moleable().into_iter().chain(options.invoke.clone()))
        .instrument(instrumentation)
        .load(path)?;
    let found = Suite::discover(&module).with_context(|| path.display().to_string())?;
    let is_libtest = found.is_some();
    if options.invoke.is_some() {
        ensure!(
            !is_libtest || is_given(&given, "invoke"),
            "`invoke` in molerun.toml or MOLERUN_INVOKE would keep the tests of {name} from running: give it as --invoke"
        );
        return run_program(&module, &options, blueprint, path, args);
    }

    let root = cases.iter().next().and_then(|_| saved::root(&module, &name, package.as_deref()));
    let mut suite = found.unwrap_or_default();
    // A folder that an option names may hold other packages' cases.
    if let Some(package) = package.as_deref().filter(|_| options.cases.is_none()) {
        saved::adopt_strays(&mut cases, &cases_file, &suite, package, root.as_deref());
    }
    let replays = Replays::new(&module, &mut suite, (&cases_file, &cases), root.as_deref());
    let run_suite = |flags, blueprint| {
        let package = package.as_deref().filter(|_| is_libtest);
        let mut settings = options.settings(Role::Test, package)?.temp_dir();
        if !module.catalog().has_libtest {
            settings = settings.args([path.file_name().unwrap_or_default().to_string_lossy()]);
        }
        let (module, suite, replays) = (&module, &suite, &replays);
        suite::Run { module, suite, replays, name: &name, options: &options }
            .start(flags, blueprint, settings)
    };
    if !is_libtest && runner::shared_folder().is_some() {
        // Under `molerun test`, a program is a test without a harness, and may have cases besides.
        let mut code = run_program(&module, &options, blueprint, path, args)?;
        if code == 0 && !replays.is_empty() {
            code = run_suite(
                flags.or_else(|_| suite::Flags::parse(&[""; 0]))?,
                options.rigging.read()?,
            )?;
        }
        // `molerun test` cannot tell a 1 from cargo's own, which means bad usage.
        return Ok(if code == 1 { FAILED } else { code });
    }
    // Any other program is a suite of its saved cases, when they are asked for.
    if !is_libtest && (options.cases.is_none() || replays.is_empty()) {
        ensure!(
            !is_given(&given, "cases"),
            "{} has no cases: run `molerun explore`, or leave --cases out",
            cases_file.display()
        );
        return run_program(&module, &options, blueprint, path, args);
    }
    if !more.is_empty() {
        given.extend(more);
        return run(given, path, &libtest_args);
    }
    run_suite(flags?, blueprint)
}

fn run_program(
    module: &Module,
    options: &Options,
    mut blueprint: Blueprint<'_>,
    path: &Path,
    args: &[OsString],
) -> Result<i32> {
    if !module.symbols().is_program() && options.invoke.is_none() {
        bail!(
            "{}: it has no `_start`, so name a function with --invoke; `molerun inspect` lists them",
            path.display()
        );
    }
    // Before edition 2024, rustdoc makes a program of each doctest.
    let role = if path.ends_with("rust_out.wasm") { Role::Test } else { Role::Program };
    if role == Role::Test && blueprint.has_trace() {
        terminal::warn(
            "a doctest of this edition has no name, so it is neither recorded nor replayed",
        );
        blueprint = blueprint.without_trace();
    }
    let package = cargo::package_of_runner();
    let mut settings = options.settings(role, package.as_deref())?.inherit_output();
    if package.is_some() || module.catalog().uses_temp_dir() {
        settings = settings.temp_dir();
    }
    let args = program_arguments(args)?;
    let argv = [path.file_name().unwrap_or_default().to_string_lossy().into_owned()];
    let (rigging, settings) = blueprint.fit(module, settings.args(argv).more_args(&args))?;
    let mut instance = module.instance_with(settings)?;
    // Under `molerun test`, a program is one among the test binaries.
    let name = suite_name(path);
    rigging.attach(&mut instance, runner::shared_folder().map(|_| (&*name, &*name)))?;

    let started = Instant::now();
    let result = match &options.invoke {
        Some(function) => invoke(&mut instance, function, &args).or_else(Error::into_exit_code),
        None => instance.run_program(),
    };
    let result = rigging.finish(&mut instance, result);
    module.note_work(started.elapsed(), false);
    if result.is_ok() && instance.missed_stdin() && has_piped_stdin() {
        terminal::note("the program read from standard input, which is empty without --live");
    }
    let code = result.or_else(report)?;
    rigging.report_unused();
    if options.coverage.is_wanted() {
        let (mut report, visitor) =
            (Report::default(), Visitor { name, passed: code == 0, detail: String::new() });
        report.add(&Model::new(module), [(visitor, &coverage::hits(&instance.guest())[..])]);
        options.coverage.publish(&report)?;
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

fn report(error: Error) -> Result<i32> {
    if matches!(
        error.kind(),
        ErrorKind::Io | ErrorKind::InvalidTrace | ErrorKind::UnknownName | ErrorKind::Mismatch
    ) {
        bail!("{}", error.message());
    }
    // std has printed a panic's message already.
    let explanation = terminal::explanation(&error, error.message());
    write!(anstream::stderr(), "{}", terminal::harmless(&explanation))?;
    Ok(FAILED)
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
