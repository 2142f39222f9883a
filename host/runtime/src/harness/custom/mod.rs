//! Finds and runs the trials of a `harness = false` test that has a harness of its own.
//!
//! libtest-mimic, datatest-stable and their like take the command line that nextest asks of a custom
//! harness: `--list --format terse` lists the trials, and `--exact NAME --nocapture` runs one. So
//! each trial can have a fresh instance, in which the program's `main` runs with those arguments.

mod output;

use std::collections::BTreeSet;

use molerun_world::Stream;

use self::output::{Status, TrialOutput, parse_list};
use super::report::IgnoredWhileRunning;
use super::suite::{Discovery, Harness, Suite, Test};
use crate::api::Instance;
use crate::error::{Error, ErrorKind};
use crate::features::notes::annotate;
use crate::load::Module;
use crate::machine::Guest;

pub(super) struct CustomHarness {
    /// The flags that a `harness = false` test program is given, along with a test's name, to run
    /// that one test.
    trial_flags: Vec<String>,
    /// The names of the tests that a `harness = false` program lists in libtest-mimic's form `[kind]
    /// name`.
    names_with_kind: Vec<String>,
}

impl Harness for CustomHarness {
    fn recognises(module: &Module, is_test_binary: bool) -> bool {
        is_test_binary && may_list_trials(module)
    }

    /// Asks a `harness = false` program for its tests, with `--list`. The list is not cached, since
    /// it may depend on files. A plain `main` or a benchmark lists no test.
    fn discover(discovery: &Discovery<'_>) -> Result<Option<Suite>, Error> {
        let &Discovery { module, ref settings, prepare, wants_ignored, .. } = discovery;
        let list_with = |format: &[&str], flags: &[&str]| {
            let args = ["test", "--list"].iter().chain(format).chain(flags).copied();
            let settings = settings.for_test("").args(args).live(false).echo(false);
            let listed = module.in_fresh_instance(settings.max_output(Some(1 << 30)), |instance| {
                let code = prepare(instance).and_then(|()| instance.run()).ok()?;
                let stdout = instance.output().of(Stream::Stdout);
                (code == 0).then(|| parse_list(&String::from_utf8_lossy(&stdout)))
            });
            listed.ok().flatten().unwrap_or_default()
        };
        let (mut format, mut trial_flags) =
            (&["--format", "terse"][..], vec!["--nocapture".into()]);
        let mut tests = list_with(format, &[]);
        if tests.is_empty() {
            // libtest2 lists and selects as libtest does, and refuses the rest of nextest's flags.
            (format, trial_flags) = (&[], Vec::new());
            tests = list_with(format, &[]);
        }
        if tests.iter().all(|test| test.is_bench) {
            return Ok(None);
        }
        let list = |flags: &[&str]| list_with(format, flags);
        let ignored: BTreeSet<_> = list(&["--ignored"]).into_iter().map(|test| test.name).collect();
        // Some harnesses list every trial under `--ignored`. If all are listed, each is therefore
        // run, with `--ignored` if the user wants such trials, and the harness decides.
        let is_doubtful = tests.iter().all(|test| ignored.contains(&test.name));
        for test in &mut tests {
            test.ignored = if is_doubtful { wants_ignored } else { ignored.contains(&test.name) };
        }
        // Older versions of libtest-mimic list a trial as `[kind] name`, and know it only as `name`.
        let with_kind = tests.iter().find(|test| without_kind(&test.name).is_some());
        if with_kind.is_some_and(|test| list(&["--exact", &test.name]).is_empty()) {
            for test in &mut tests {
                test.name = without_kind(&test.name).unwrap_or(&test.name).to_owned();
            }
            tests.sort_by(|a, b| a.name.cmp(&b.name));
        }
        // No command line can tell two trials of one name apart, so they run together.
        tests.dedup_by(|later, first| {
            let is_same = later.name == first.name;
            first.ignored &= !is_same || later.ignored;
            is_same
        });
        let names = tests.iter().map(|test| &test.name);
        let names_with_kind = names.filter(|name| without_kind(name).is_some()).cloned().collect();
        Ok(Some(Suite::new(tests, CustomHarness { trial_flags, names_with_kind })))
    }

    /// Runs a `harness = false` program with arguments that select only `test`, and takes the verdict
    /// from its exit code and its output.
    fn run(&self, instance: &mut Instance, test: &Test) -> Result<(), Error> {
        instance.guest().settings_mut().args.extend(self.arguments_for(test));
        let ran = instance.run();
        let stdout = instance.output().of(Stream::Stdout);
        let TrialOutput { status, report } = TrialOutput::parse(&stdout, &test.name);
        let guest = &mut instance.guest();
        guest.world().console.remove_output(Stream::Stdout, &report);
        let failure = match (ran?, status) {
            (0, Status::Passed | Status::Unknown) => return Ok(()),
            (0, Status::Ignored(reason)) => {
                guest.state::<IgnoredWhileRunning>().0 = Some(reason);
                return Ok(());
            }
            (0, Status::NotRun) => {
                Error::trap("its harness listed it, and then found no trial of that name")
            }
            (_, Status::Failed(message)) => reported_failure(guest, message),
            (code, Status::Unfinished) => {
                let message = format!("it called `exit({code})` before it had finished");
                Error::new(ErrorKind::Exit(code), message)
            }
            // A harness that catches nothing ends with 101 when a panic leaves `main`.
            (101, Status::Unknown) if let Some(panic) = guest.last_exception() => panic,
            (code, _) => Error::exit(code),
        };
        Err(annotate(guest, failure))
    }

    fn can_stream_output(&self) -> bool {
        false
    }

    fn may_have_own_flags(&self) -> bool {
        true
    }

    fn built_in_flags(&self) -> Option<&[String]> {
        None
    }
}

impl CustomHarness {
    /// The command line that makes a `harness = false` program run `test` and no other test.
    fn arguments_for(&self, test: &Test) -> Vec<String> {
        let mut args = vec!["--exact"];
        args.extend(self.trial_flags.iter().map(String::as_str));
        args.extend(test.ignored.then_some("--ignored"));
        // libtest-mimic takes `name` to mean `[kind] name` too.
        for other in &self.names_with_kind {
            if without_kind(other) == Some(&test.name) {
                args.extend(["--skip", other]);
            }
        }
        args.extend(test.name.starts_with('-').then_some("--"));
        // A harness that is written by hand may expect nextest's order, with the name second.
        let position = if args.last() == Some(&"--") { args.len() } else { 1 };
        args.insert(position, &test.name);
        args.into_iter().map(str::to_owned).collect()
    }
}

/// Whether a `harness = false` program may support `--list`, judged by whether the names of libtest's
/// flags are in its data. Asking a program that ignores its arguments for a list would only run it
/// twice.
fn may_list_trials(module: &Module) -> bool {
    let (info, symbols) = (module.info(), module.info().symbols());
    let search = || {
        let data = &info.wasm()[symbols.data.start as usize..symbols.data.end as usize];
        let has = |word: &str| memchr::memmem::find(data, word.as_bytes()).is_some();
        // clap stores the names without their dashes.
        Ok(has("--list") || ["list", "exact", "ignored"].into_iter().all(has))
    };
    symbols.exported_function("_start").is_some()
        && module.cached("may list trials", search).unwrap_or(false)
}

/// The `name` part of a test that libtest-mimic lists as `[kind] name`. None if the text has no such
/// prefix.
fn without_kind(listed: &str) -> Option<&str> {
    Some(listed.strip_prefix('[')?.split_once("] ")?.1)
}

/// The error for a test that a custom harness (`harness = false`) reports as failed with `message`.
/// If a panic was the cause, the error is that panic, which has a backtrace.
fn reported_failure(guest: &Guest<'_>, message: String) -> Error {
    match guest.last_exception() {
        Some(panic) if message.contains("panicked") && message.contains(panic.message().trim()) => {
            panic
        }
        _ if message.is_empty() => Error::trap("its harness says that it has failed"),
        _ => Error::trap(message),
    }
}
