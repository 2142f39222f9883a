//! Turns saved cases, and parameterized tests without any, into tests of a suite.

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use molerun_explorer::cases::{Case, CaseFile, Cases, Outcome, test_name};
use molerun_explorer::{
    Cause, Kind, Rerun, SAMPLES, Setup, Subject, accepted_input, explored_name,
};
use molerun_host::tooling::prelude::*;
use molerun_host::tooling::testing::{Suite, Test};
use molerun_host::{Error, Instance, Settings};

use super::worlds::{CaseWorlds, World};
use crate::cargo::runner;
use crate::cases::files::files_in;
use crate::cases::platform::change_of_platform;
use crate::report::terminal::{self, plural, relative};

/// The tests that molerun adds to a suite to run the explorer's saved cases, and to run each
/// `#[moles::explore]` test that has no saved case with one input.
pub struct Replays {
    /// Each case that the explorer has saved, with the test or function that takes its inputs, by the
    /// name under which the case runs as a test.
    cases: HashMap<String, (Arc<Exploration>, Case)>,
    /// The `#[moles::explore]` tests that have no saved case, by name. Each gets one input just
    /// before it runs.
    unexplored: HashMap<String, OnceLock<Unsaved>>,
    /// The test suite as the binary lists it, before its `#[moles::explore]` tests were replaced by
    /// their saved cases.
    original: Suite,
    /// The path of the file of the explorer's saved cases, for messages.
    path: PathBuf,
    worlds: CaseWorlds,
}

/// The single input that a `#[moles::explore]` test runs with when the explorer has saved no case for
/// it.
struct Unsaved {
    case: Case,
    subject: Result<Subject, Error>,
}

/// One of the explorer's cases (inputs and their expected result), ready to run as a test.
pub struct Replay<'a> {
    pub case: &'a Case,
    /// The test or function that takes a saved case's inputs, or the reason why the case must fail
    /// without running.
    subject: Result<&'a Subject, Error>,
    /// The settings of the simulated system, and the moles, with which the explorer found a saved
    /// case. None if the case runs with those of an ordinary test.
    world: Option<Arc<World>>,
    /// What a saved case shares with the others of the same explored test or function. None for an
    /// input that was chosen just for this run.
    exploration: Option<&'a Exploration>,
}

/// What is shared by the cases that the explorer has saved for one test or function with the same
/// settings.
struct Exploration {
    name: String,
    setup: Setup,
    subject: OnceLock<Result<Subject, String>>,
    /// The advice to add if a saved case behaves differently now. None unless the explorer may have
    /// found the case on another platform (simulated Linux or WASI).
    platform_advice: Option<String>,
    /// Whether any case of an explored test or function that was saved as failing has passed in this
    /// run.
    has_lost_failure: AtomicBool,
}

impl Replays {
    /// Adds a test to a suite for each case that the explorer has saved for the crate whose root
    /// source file is the parameter `root`. These tests replace the `#[moles::explore]` tests whose
    /// inputs they hold.
    pub fn new(
        worlds: CaseWorlds,
        suite: &mut Suite,
        (path, file): (&Path, &CaseFile),
        root: Option<&str>,
    ) -> Replays {
        let module = worlds.module.clone();
        let (cases, unexplored, original) = Default::default();
        let mut replays = Replays { cases, unexplored, original, path: path.to_owned(), worlds };
        if file.iter().next().is_none()
            && suite.tests.iter().all(|test| explored_name(&test.name).is_none())
        {
            return replays;
        }
        replays.original = suite.clone();
        // A program has the name and the root of its unit tests, and is not among them.
        let is_here = |setup: &Setup| {
            setup.is_for(root)
                && !(setup.kind == Kind::Program && module.info().catalog().has_libtest)
        };
        for (name, saved) in
            file.iter().filter(|(_, saved)| is_here(&saved.setup) && !saved.cases.is_empty())
        {
            let template = suite
                .tests
                .iter()
                .position(|test| explored_name(&test.name).as_deref() == Some(name));
            let template = template.map_or_else(Test::default, |index| suite.tests.remove(index));
            let under = |setup: &Setup| {
                Arc::new(Exploration {
                    name: name.to_owned(),
                    setup: setup.clone(),
                    subject: OnceLock::new(),
                    platform_advice: change_of_platform(saved, module.info().symbols().platform),
                    has_lost_failure: AtomicBool::new(false),
                })
            };
            let latest = under(&saved.setup);
            for (index, case) in saved.cases.iter().enumerate() {
                let exploration = case.setup.as_ref().map_or_else(|| Arc::clone(&latest), under);
                let mut test = template.clone();
                test.name = test_name(name, index);
                // A test has other limits than a search, and reaching them again could take minutes.
                if (case.outcome, case.cause) == (Outcome::Accepted, Some(Cause::Limit)) {
                    test.ignored = true;
                    test.ignore_reason = Some("accepted as passing a limit".to_owned());
                }
                // Without a root to go by, the cases of two namesakes both run.
                while replays.cases.contains_key(&test.name) {
                    test.name += "_again";
                }
                replays.cases.insert(test.name.clone(), (exploration, case.clone()));
                suite.tests.push(test);
            }
        }
        for test in &mut suite.tests {
            if let Some(name) = explored_name(&test.name) {
                replays.unexplored.insert(name.clone(), OnceLock::new());
                test.name = name;
            }
        }
        suite.tests.sort_by(|a, b| a.name.cmp(&b.name));
        replays
    }

    pub fn is_empty(&self) -> bool {
        self.cases.is_empty()
    }

    /// Whether a test replays a case that has a thread schedule.
    pub fn needs_schedule(&self, test: &str) -> bool {
        self.cases.get(test).is_some_and(|(_, case)| case.schedule.is_some())
    }

    /// Chooses one input for a `#[moles::explore]` test for which no case has been saved. It does
    /// nothing for any other test.
    pub fn choose_input(&self, test: &str, rerun: &Rerun<'_>, seed: u64) {
        let choose = || {
            let setup = Setup { seed, ..Setup::default() };
            let subject = Subject::test(rerun.module, &self.original, test, setup)?;
            let inputs = accepted_input(rerun, &subject).ok_or_else(|| {
                Error::trap(format!(
                    "it has no saved case, and it rejected all {SAMPLES} inputs that were tried"
                ))
                .with_note("run `molerun explore`, which solves for inputs that it accepts")
            })?;
            Ok((Case::unsaved(&inputs), subject))
        };
        let Some(chosen) = self.unexplored.get(test) else { return };
        chosen.get_or_init(|| match choose() {
            Ok((case, subject)) => Unsaved { case, subject: Ok(subject) },
            Err(error) => {
                Unsaved { case: Case::unsaved(&serde_json::Value::Null), subject: Err(error) }
            }
        });
    }

    /// After a suite, prints how many `#[moles::explore]` tests ran with only one input, and warns of
    /// saved failures that may pass only because the platform (simulated Linux or WASI) has changed.
    pub fn advise(&self) {
        let chosen = self.unexplored.values().filter_map(OnceLock::get);
        let count = chosen.filter(|unsaved| unsaved.subject.is_ok()).count();
        if count > 0 {
            terminal::note(&format!(
                "{} had no saved case and ran with only one input: `molerun explore` finds more",
                plural(count, "parameterized test")
            ));
        }
        // The code may have been mended, or its bug may show only on the other platform.
        let explorations = self.cases.values().map(|(exploration, _)| exploration);
        let doubts: BTreeSet<_> = explorations
            .filter(|exploration| exploration.has_lost_failure.load(Ordering::Relaxed))
            .filter_map(|it| Some((&it.name, it.platform_advice.as_ref()?)))
            .collect();
        for (name, advice) in doubts {
            let name = terminal::one_line(name);
            terminal::warn(&format!("a saved failure of `{name}` now passes, but {advice}"));
        }
    }

    /// The explorer's case that the test of this name replays. None for an ordinary test. For a
    /// `#[moles::explore]` test without saved cases, call [`Self::choose_input`] first.
    pub fn get(&self, test: &str) -> Option<Replay<'_>> {
        if let Some(Unsaved { case, subject }) = self.unexplored.get(test).and_then(OnceLock::get) {
            let subject = subject.as_ref().map_err(Error::clone);
            return Some(Replay { case, subject, world: None, exploration: None });
        }
        let (exploration, case) = self.cases.get(test)?;
        let find = || {
            Subject::saved(
                &self.worlds.module,
                &self.original,
                &exploration.name,
                &exploration.setup,
            )
            .map_err(|error| error.message().to_owned())
        };
        let with_fix = |message: &String| {
            let (name, file) = (&exploration.name, relative(&self.path.to_string_lossy()));
            let mut error = exploration.with_platform_advice(Error::trap(message));
            if exploration.setup.kind == Kind::Function && !runner::is_under_molerun() {
                error = error.with_note(
                    "plain cargo drops unused functions, so run these cases with `molerun test`",
                );
            }
            error.with_note(&format!("if it is gone for good, delete `{name}` from {file}"))
        };
        let subject = exploration.subject.get_or_init(find).as_ref().map_err(with_fix);
        let setup = &exploration.setup;
        let has_own_world = setup.hide_secrets || !setup.options.is_empty();
        let (subject, world) = match has_own_world.then(|| self.worlds.get(setup)).transpose() {
            Ok(world) => (subject, world),
            Err(error) => (Err(error), None),
        };
        Some(Replay { case, subject, world, exploration: Some(exploration) })
    }
}

impl Replay<'_> {
    /// The settings of the Wasm instance that replays a saved case, given those of an ordinary test.
    /// None if the case cannot run.
    pub fn settings(&self, of_tests: &Settings) -> Option<Settings> {
        let base = self.world.as_ref().map_or(of_tests, |world| &world.settings);
        Some(self.subject.as_ref().ok()?.settings(base))
    }

    /// Runs one of the explorer's cases in a Wasm instance. With `is_replay`, the run must match all
    /// the results that the case has saved. Without it, as when other thread schedules are being
    /// tried, the run must only not fail.
    pub fn run(&self, instance: &mut Instance, is_replay: bool) -> Result<(), Error> {
        let subject = self.subject.clone()?;
        // The instance already has the moles of this run's own options.
        if let Some(world) = self.world.as_ref().filter(|_| subject.setup.has_moles()) {
            world.attachments.attach_moles(instance)?;
        }
        let exploration = match self.exploration {
            _ if !is_replay => return self.case.try_out(subject, instance),
            None => return self.case.run_unsaved(subject, instance),
            Some(exploration) => exploration,
        };
        let was_failure = self.case.outcome == Outcome::Fail;
        match self.case.replay(subject, instance) {
            Ok(()) => {
                exploration.has_lost_failure.fetch_or(was_failure, Ordering::Relaxed);
                Ok(())
            }
            Err(error) if was_failure && self.case.has_message_of(&error) => Err(error),
            Err(error) => Err(exploration.with_platform_advice(error)),
        }
    }
}

impl Exploration {
    fn with_platform_advice(&self, error: Error) -> Error {
        self.platform_advice.iter().fold(error, |error, advice| error.with_note(advice))
    }
}

/// Adopts the saved cases of a suite's `#[moles::explore]` tests from other files in the folder of
/// cases, if the crate that they were saved for is gone, as after its source file was renamed.
/// Otherwise those tests would run as if they had no cases.
pub fn adopt_strays(
    file: &mut CaseFile,
    path: &Path,
    suite: &Suite,
    package: &Path,
    root: Option<&str>,
) {
    let names = suite.tests.iter().filter_map(|test| explored_name(&test.name));
    let unexplored: Vec<_> = names.filter(|name| file.get(name, root).is_none()).collect();
    let Some(folder) = path.parent().filter(|_| !unexplored.is_empty()) else { return };
    for (_, other) in files_in(folder.to_owned()) {
        for (name, saved) in
            other.iter().filter(|(name, _)| unexplored.iter().any(|wanted| wanted == name))
        {
            if saved.setup.root.as_ref().is_some_and(|root| !package.join(root).exists()) {
                let setup = Setup { root: root.map(str::to_owned), ..saved.setup.clone() };
                file.set(
                    name,
                    Cases { setup, platform: saved.platform, cases: saved.cases.clone() },
                );
            }
        }
    }
}
