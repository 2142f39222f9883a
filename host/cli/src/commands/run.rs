//! `molerun MODULE`: a test suite, or else a program.

use std::ffi::OsString;
use std::io::Write;
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, bail};
use molerun_host::internal::Suite;
use molerun_host::{ErrorKind, Module};

use crate::config::Layers;
use crate::options::{Options, Role};
use crate::{FAILED, cargo, suite, terminal};

pub fn run(mut given: Vec<OsString>, path: &Path, args: &[OsString]) -> Result<i32> {
    let layers = Layers::of::<Options>();
    let options: Options = layers.resolve(&given)?;
    let (more, libtest_args) = layers.split(args, false);
    // These flags are a suite's only if the module turns out to be one.
    let flags = suite::Flags::parse(&libtest_args);
    let module = options.loader(flags.as_ref().map_or(1, suite::Flags::workers)).load(path)?;
    let Some(suite) = Suite::discover(&module).with_context(|| path.display().to_string())? else {
        return run_program(&module, &options, path, args);
    };
    if !more.is_empty() {
        given.extend(more);
        return run(given, path, &libtest_args);
    }
    let settings = options.settings(Role::Test, cargo::package_of(path).as_deref())?.temp_dir();
    let name = path.file_stem().unwrap_or_default().to_string_lossy();
    suite::Run { module: &module, suite: &suite, settings, name: &name, options: &options }
        .start(flags?)
}

fn run_program(module: &Module, options: &Options, path: &Path, args: &[OsString]) -> Result<i32> {
    if module.symbols().exported_function("_start").is_none() {
        bail!(
            "{}: it has no `_start`, so it is neither a program nor a test suite",
            path.display()
        );
    }
    // Before edition 2024, rustdoc makes a program of each doctest.
    let role = if path.ends_with("rust_out.wasm") { Role::Test } else { Role::Program };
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
    let mut instance = module.instance_with(settings.args(argv.collect::<Result<Vec<_>>>()?))?;

    let started = Instant::now();
    let result = instance.run();
    module.note_work(started.elapsed(), false);
    if result.is_ok() && instance.missed_stdin() && has_piped_stdin() {
        terminal::note("the program read from standard input, which is empty without --live");
    }
    result.or_else(|error| {
        // std has printed a panic's message already.
        let printed = if error.kind() == ErrorKind::Panic { error.message() } else { "" };
        write!(
            anstream::stderr(),
            "{}",
            terminal::harmless(&terminal::explanation(&error, printed))
        )?;
        Ok(FAILED)
    })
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
