//! `molerun MODULE`: a test suite, a program, or one function.

use std::ffi::OsString;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use molerun_explorer::cases::CaseFile;
use molerun_host::Settings;
use molerun_host::tooling::modules::Instrumentation;
use molerun_host::tooling::prelude::*;
use molerun_host::tooling::testing::Discovery;

use super::attachments::AttachmentPlan;
use super::cases::{CaseWorlds, Replays, adopt_strays};
use super::program::run_program;
use super::schedules::Request;
use super::suite::SuiteRun;
use super::world;
use crate::cargo::environment::Environment;
use crate::cargo::messages::{Message, Outbox};
use crate::cargo::runner;
use crate::cargo::runner_options::RunnerOptions;
use crate::cargo::rustdoc::{self, Supervisor};
use crate::cargo::{excluded, package};
use crate::cases::files::{self, suite_name};
use crate::cases::saved_options;
use crate::options::{Layers, LibtestFlags, Options, Origin, is_given};
use crate::report::exit::FAILED;
use crate::report::{Format, terminal, waiting};

/// Runs the WebAssembly file at `path` as a test suite, a program or one function, and returns the
/// exit code. `given` are molerun's options from before the path on the command line, and `args` are
/// what follows it.
pub fn run_module(given: Vec<OsString>, path: &Path, args: &[OsString]) -> Result<i32> {
    let inherited = RunnerOptions::inherited()?;
    if let Some(outbox) = Outbox::inherited() {
        if let Some(package) = package::package_of_runner().filter(|_| inherited.only_describes) {
            let module = path.file_name().unwrap_or_default().into();
            let environment = Environment::of(path, &package)?;
            return outbox.send(&Message::Environment { module, environment }).map(|()| 0);
        }
        outbox.exit_with_owner();
    }
    let as_args = |options: &[String]| options.iter().map(OsString::from).collect::<Vec<_>>();
    let (more, libtest) = Layers::of::<Options>().split(args, false);
    let mut given = [as_args(&inherited.options), given].concat();
    let mut suite_options = [as_args(&inherited.suite_options), more].concat();
    if !rustdoc::is_doctest(path) {
        return run(
            given,
            path,
            Arguments { program: inherited.restore(args), suite_options, libtest },
        );
    }
    given.append(&mut suite_options);
    match run(given, path, Arguments { program: args.to_vec(), suite_options, libtest }) {
        Err(error) if let Some(supervisor) = Supervisor::inherited() => {
            terminal::error(&format!("{error:#}"));
            supervisor.failed_without_panic(&format!("{error:#}"))
        }
        result => result,
    }
}

fn origin() -> Origin {
    if package::package_of_runner().is_some() { Origin::Cargo } else { Origin::Unknown }
}

/// The command-line arguments after the WebAssembly file's path, read both as a program's and as a
/// test suite's, since only the loaded file tells which it is.
struct Arguments {
    program: Vec<OsString>,
    /// The arguments after the WebAssembly file's path that count as molerun's options if the file is
    /// a test suite. The others are then libtest's flags.
    suite_options: Vec<OsString>,
    libtest: Vec<OsString>,
}

fn run(given: Vec<OsString>, path: &Path, arguments: Arguments) -> Result<i32> {
    let options: Options = Layers::of::<Options>().resolve_for(origin(), &given)?;
    let plan = AttachmentPlan::read(&options.attachments)?;
    let (args, more) = (&arguments.program, &arguments.suite_options);
    let again_as_a_suite = || {
        let (program, libtest) = (arguments.libtest.clone(), arguments.libtest.clone());
        run(
            [&given[..], more].concat(),
            path,
            Arguments { program, suite_options: Vec::new(), libtest },
        )
    };
    // These flags are a suite's only if the module turns out to be one.
    let flags = LibtestFlags::parse(&arguments.libtest);
    let schedules = Request::of(&options)?;
    let loader = options.loader(flags.as_ref().ok().and_then(|flags| match schedules {
        Some(_) => Some(flags.workers_for_schedules()),
        None => (!flags.names_one_test()).then(|| flags.workers()),
    }));
    let (package, name) = (package::package_of(path), suite_name(path));
    let cases_file = files::path_of(options.cases.as_deref(), package.as_deref(), &name);
    let mut cases = CaseFile::read(&cases_file)?;
    let instrumentation = Instrumentation {
        coverage: options.coverage.is_wanted(),
        driven: files::is_driven(&cases),
        switch_points: schedules.is_some() || cases.has_schedules(),
        ..Instrumentation::default()
    };
    let format = flags.as_ref().map_or(options.format, |it| Some(it.style(options.format).format));
    if rustdoc::is_doctest(path) {
        // The molerun around rustdoc shows the wait.
        waiting::turn_off();
    } else if !runner::is_read_by_people() || format.is_some_and(Format::is_structured) {
        waiting::keep_out_of_logs();
    }
    let wait = terminal::compiling(path);
    let is_unobserved = !plan.is_observed()
        && !options.is_live()
        && flags.as_ref().is_ok_and(|flags| flags.captures() && !flags.list);
    let of_cases = saved_options::moleable(&cases, package.as_deref());
    let module = saved_options::with_fuel(loader, &cases)
        .moleable(plan.moleable().into_iter().chain(options.invoke.clone()).chain(of_cases))
        .instrument(instrumentation)
        .restarting_tests(is_unobserved)
        .load(path)?;
    drop(wait);
    // The process ends with the run, and freeing all this piece by piece takes milliseconds.
    std::mem::forget(std::sync::Arc::clone(module.info()));
    let world_of_tests = |package: Option<&Path>| -> Result<Settings> {
        let from_cargo = package.map(|package| Environment::of(path, package)).transpose()?;
        Ok(world::for_test(&options, from_cargo)?.temp_dir())
    };
    let world_of_suite = world_of_tests(package.as_deref())?;
    let discovery = Discovery {
        settings: world_of_suite.clone(),
        is_test_binary: options.invoke.is_none() && is_test_binary(path),
        wants_ignored: flags.as_ref().is_ok_and(LibtestFlags::wants_ignored),
        ..Discovery::new(&module)
    };
    let found = match plan.discover_with(discovery) {
        // Those options may be what the listing needs.
        Err(_) if !more.is_empty() => return again_as_a_suite(),
        found => found.with_context(|| path.display().to_string())?,
    };
    let found = found.filter(|it| !it.may_have_own_flags() || takes_libtest_flags(&flags, &name));
    let is_suite = found.is_some();
    if options.invoke.is_some() {
        ensure!(
            !is_suite || is_given(&given, "invoke"),
            "`invoke` in molerun.toml or MOLERUN_INVOKE would keep the tests of {name} from running: give it as --invoke"
        );
        return run_program(&module, &options, plan, path, args, None);
    }

    let root = cases.iter().next().and_then(|_| files::root(&module, &name, package.as_deref()));
    let mut suite = found.unwrap_or_default();
    // A folder that an option names may hold other packages' cases.
    if let Some(package) = package.as_deref().filter(|_| options.cases.is_none()) {
        adopt_strays(&mut cases, &cases_file, &suite, package, root.as_deref());
    }
    let worlds = CaseWorlds::new(&module, path, package.as_deref(), is_suite, (origin(), &given));
    let replays = Replays::new(worlds, &mut suite, (&cases_file, &cases), root.as_deref());
    let excluded = excluded::recorded(path)?.unwrap_or_default();
    let run_suite = |flags, plan| {
        let mut settings = if is_suite { world_of_suite.clone() } else { world_of_tests(None)? };
        if !module.info().catalog().has_libtest {
            settings = settings.args([path.file_name().unwrap_or_default().to_string_lossy()]);
        }
        let (module, suite, replays) = (&module, &suite, &replays);
        SuiteRun {
            module,
            suite,
            excluded: &excluded,
            replays,
            name: &name,
            options: &options,
            schedules,
        }
        .start(flags, plan, settings)
    };
    if !is_suite && runner::is_under_molerun() {
        // Under `molerun test`, a program is a test without a harness, and may have cases besides.
        let mut flags = flags.or_else(|_| LibtestFlags::parse(&[""; 0]))?;
        // What it prints would break the one JUnit document, so it becomes a test in that.
        let style = (!rustdoc::is_doctest(path) && asks_for_junit(&given, more)).then(|| {
            flags.format = Some(Format::Junit);
            flags.style(flags.format)
        });
        let mut code = run_program(&module, &options, plan, path, args, style)?;
        if code == 0 && !replays.is_empty() {
            code = run_suite(flags, AttachmentPlan::read(&options.attachments)?)?;
        }
        // `molerun test` cannot tell a 1 from cargo's own, which means bad usage.
        return Ok(if code == 1 { FAILED } else { code });
    }
    // Any other program is a suite of its saved cases, when they are asked for.
    if !is_suite && (options.cases.is_none() || replays.is_empty()) {
        ensure!(
            !is_given(&given, "cases"),
            "{} has no cases: run `molerun explore`, or leave --cases out",
            cases_file.display()
        );
        return run_program(&module, &options, plan, path, args, None);
    }
    if !more.is_empty() {
        return again_as_a_suite();
    }
    if let Some(supervisor) = Supervisor::inherited().filter(|_| suite.built_in_flags().is_some()) {
        return supervisor.merged(|args| run_suite(LibtestFlags::parse(args)?, plan));
    }
    let built_in = suite.built_in_flags().map(LibtestFlags::parse);
    run_suite(built_in.unwrap_or(flags)?, plan)
}

/// Whether cargo has built the module as a test. Only then may its arguments be a harness's flags.
fn is_test_binary(path: &Path) -> bool {
    let has_cargos_hash = path.file_stem().is_some_and(|stem| *stem != *suite_name(path));
    !rustdoc::is_doctest(path) && (runner::is_under_molerun() || has_cargos_hash)
}

/// Whether molerun can run the tests of a `harness = false` binary one by one, which needs all of the
/// user's flags to be libtest's. Other flags must reach the binary unchanged, so it then runs as one
/// program, with a warning.
fn takes_libtest_flags(flags: &Result<LibtestFlags, clap::Error>, name: &str) -> bool {
    if flags.as_ref().is_err_and(clap::Error::use_stderr) {
        terminal::warn(&format!(
            "{name} was given flags that are not libtest's, so its trials share one instance, and with it their moles"
        ));
    }
    flags.is_ok()
}

/// Whether this process runs below a `molerun test` that reports in JUnit format, judging by the
/// options `given` together with `suite_options`, those that only a test suite takes.
fn asks_for_junit(given: &[OsString], suite_options: &[OsString]) -> bool {
    let options =
        Layers::of::<Options>().resolve_for::<Options>(origin(), &[given, suite_options].concat());
    runner::is_read_by_people() && options.is_ok_and(|it| it.format == Some(Format::Junit))
}
