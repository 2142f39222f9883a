//! `molerun MODULE`: a test suite, a program, or one function.

use std::ffi::OsString;
use std::io::Write;
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, bail};
use molerun_explorer::cases::CaseFile;
use molerun_explorer::coverage::{self, Model, Report, Visitor};
use molerun_host::internal::{Instrumentation, Suite};
use molerun_host::{Error, ErrorKind, Instance, Module};

use crate::config::Layers;
use crate::options::{Options, Role};
use crate::rigging::Blueprint;
use crate::saved::{self, Replays};
use crate::{FAILED, cargo, suite, terminal};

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
    let cases = CaseFile::read(&options.cases_file(package.as_deref(), &name))?;
    let instrumentation = Instrumentation {
        coverage: options.coverage.is_wanted(),
        driven: saved::is_driven(&cases),
        ..Instrumentation::default()
    };
    let module = loader
        .moleable(blueprint.moleable().into_iter().chain(options.invoke.clone()))
        .instrument(instrumentation)
        .load(path)?;
    let suite = Suite::discover(&module).with_context(|| path.display().to_string())?;
    // Any other module is a suite of its saved cases, when they are asked for.
    let package = package.filter(|_| suite.is_some());
    let suite = suite.or_else(|| {
        (options.cases.is_some() && !cases.explorations.is_empty()).then(Suite::default)
    });
    let Some(mut suite) = suite.filter(|_| options.invoke.is_none()) else {
        return run_program(&module, &options, blueprint, path, args);
    };
    if !more.is_empty() {
        given.extend(more);
        return run(given, path, &libtest_args);
    }
    let replays = Replays::new(&module, &mut suite, cases);
    let mut settings = options.settings(Role::Test, package.as_deref())?.temp_dir();
    if !module.catalog().has_libtest {
        settings = settings.args([path.file_name().unwrap_or_default().to_string_lossy()]);
    }
    suite::Run { module: &module, suite: &suite, replays: &replays, name: &name, options: &options }
        .start(flags?, blueprint, settings)
}

/// The file's stem, without the hash that cargo adds.
pub fn suite_name(path: &Path) -> String {
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let is_hash = |text: &str| text.len() == 16 && text.chars().all(|c| c.is_ascii_hexdigit());
    stem.rsplit_once('-')
        .filter(|(_, hash)| is_hash(hash))
        .map_or(&*stem, |(name, _)| name)
        .to_owned()
}

fn run_program(
    module: &Module,
    options: &Options,
    mut blueprint: Blueprint<'_>,
    path: &Path,
    args: &[OsString],
) -> Result<i32> {
    let symbols = module.symbols();
    let has_start = symbols.exported_function("_start").is_some();
    if !has_start && symbols.start.is_none() && options.invoke.is_none() {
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
    let argv = [path.file_name().unwrap_or_default()]
        .into_iter()
        .chain(args.iter().map(OsString::as_os_str));
    let argv =
        argv.map(|arg| arg.to_str().with_context(|| format!("the argument {arg:?} is not UTF-8")));
    let argv = argv.collect::<Result<Vec<_>>>()?;
    let (rigging, settings) = blueprint.fit(module, settings.args(argv.iter().copied()))?;
    let mut instance = module.instance_with(settings)?;
    // Under `molerun test`, a program is one among the test binaries.
    let name = suite_name(path);
    rigging.attach(
        &mut instance,
        std::env::var_os(crate::rigging::APPEND).map(|_| (&*name, &*name)),
    )?;

    let started = Instant::now();
    let result = match &options.invoke {
        Some(function) => invoke(&mut instance, function, &argv[1..]),
        None if has_start => instance.run(),
        None => instance.enter(|_| Ok(0)),
    };
    let result = result.or_else(|error| {
        if let ErrorKind::Exit(code) = error.kind() { Ok(code) } else { Err(error) }
    });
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
fn invoke(instance: &mut Instance, function: &str, args: &[&str]) -> Result<i32, Error> {
    let args: Vec<_> =
        args.iter().map(|&arg| serde_json::from_str(arg).unwrap_or_else(|_| arg.into())).collect();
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
