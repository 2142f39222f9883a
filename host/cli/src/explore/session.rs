//! Runs `molerun explore` over its modules: finds the subjects that the options name, searches each,
//! and reports and saves the cases.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::Path;

use anyhow::{Result, bail, ensure};
use molerun_explorer::cases::{Case, CaseFile, Outcome, test_name};
use molerun_explorer::coverage::{Report, Visitor, Workspace};
use molerun_explorer::emit::{Calls, Emitter};
use molerun_explorer::{
    Bounds, Explorer, Functions, Modules, Rerun, Setup, Skipped, Subject, explored_name,
};
use molerun_host::tooling::modules::Instrumentation;
use molerun_host::tooling::prelude::*;
use molerun_host::tooling::testing::{Suite, watch_variables};
use molerun_host::{ErrorKind, Instance, Module, UnknownImports};
use molerun_support::cores;

use super::build::Binary;
use super::emitting::Destination;
use super::explored::Explored;
use super::review::Reviewer;
use super::search::{LeftOut, search};
use super::totals::{Detail, Totals};
use super::{secrets, suggestion};
use crate::cargo::{Cargo, members};
use crate::cases::store::Store;
use crate::cases::{files, saved_options};
use crate::options::{ExploreOptions, Options, Origin, program_arguments};
use crate::report::exit::FAILED;
use crate::report::{self, Format, terminal};
use crate::run::cases::{CaseWorlds, Exploring, World};
use crate::run::{AttachmentPlan, coverage};
use crate::signals;

/// The state of one `molerun explore` command, which may cover several WebAssembly binaries.
pub struct Session<'a> {
    explore: &'a ExploreOptions,
    options: &'a Options,
    /// Whether cargo has built the explored binaries or the user has named one, and the options given
    /// on the command line, without those of `molerun.toml` and the environment.
    command_line: (Origin, &'a [OsString]),
    /// The names of the variables in cargo's `[env]`.
    configured_variables: Vec<String>,
    workers: usize,
    /// The values of `molerun explore`'s `--test` and `--fn` that have matched a test or function so
    /// far.
    matched: BTreeSet<&'a str>,
    /// The names of the tests and functions that the explorer has seen so far, for suggestions when a
    /// `--test` or `--fn` matches nothing.
    known: BTreeSet<String>,
    test_targets: BTreeSet<String>,
    /// The functions that have been explored or skipped, so that a function in two test binaries is
    /// handled once.
    done: BTreeSet<String>,
    totals: Totals,
    /// The first error from a binary that lacks the code that `--isolate` or `--factory` names. It is
    /// fatal only if `molerun explore` explores nothing at all.
    refusal: Option<molerun_host::Error>,
    coverage: Report,
    /// The cargo packages whose code counts in the explorer's coverage report. None when the user has
    /// named a single WebAssembly file.
    workspace: Option<Workspace>,
    destination: Option<Destination>,
}

impl<'a> Session<'a> {
    pub fn new(
        explore: &'a ExploreOptions,
        options: &'a Options,
        command_line: (Origin, &'a [OsString]),
    ) -> Result<Self> {
        ensure!(
            options.format != Some(Format::Junit),
            "explore has no JUnit format: `molerun test --format junit` reports the saved cases"
        );
        ensure!(
            !AttachmentPlan::read(&options.attachments)?.has_trace() && !options.is_live(),
            "explore needs runs that repeat: leave out --live, --record and --replay"
        );
        explore.check()?;
        let destination = explore.emit.as_deref().map(Destination::new).transpose()?;
        let detail = match options.format {
            Some(Format::Json) => Detail::Json,
            _ if explore.details => Detail::Tables,
            _ => Detail::Lines,
        };
        let totals = Totals::new(detail, options.coverage.html.is_some());
        let workers = explore.jobs.map_or_else(cores, usize::from);
        let (matched, known, test_targets, done, coverage) = Default::default();
        Ok(Session {
            explore,
            options,
            command_line,
            configured_variables: Vec::new(),
            workers,
            matched,
            known,
            test_targets,
            done,
            totals,
            refusal: None,
            coverage,
            workspace: None,
            destination,
        })
    }

    /// Reads what `molerun explore` needs to know of a cargo workspace, and checks the options
    /// against it, before anything is built.
    pub fn start_in(&mut self, cargo: &Cargo) -> Result<()> {
        suggestion::refuse_package_names(cargo, &self.explore.functions)?;
        self.workspace = Some(members::workspace(cargo));
        self.configured_variables = cargo.config.variables();
        self.test_targets = suggestion::test_targets(cargo);
        self.destination.iter_mut().try_for_each(|destination| destination.place_in(cargo))
    }

    /// Finds inputs for the selected tests and functions of one WebAssembly binary, and reports and
    /// saves them. `args` are the binary's arguments if it is a program.
    pub fn explore(&mut self, binary: Binary, args: &[OsString]) -> Result<()> {
        if signals::is_interrupted() || !self.may_have_subjects(&binary)? {
            return Ok(());
        }
        let (path, package) = (&*binary.module, binary.package.as_deref());
        let (explore, options, plan) =
            (self.explore, self.options, AttachmentPlan::read(&self.options.attachments)?);
        let name = files::suite_name(path);
        // Emitted tests must not assert a change that the saved cases have not accepted, so `--emit`
        // reads the cases even under `--no-save`.
        let file = (!explore.no_save || explore.emit.is_some())
            .then(|| files::path_of(options.cases.as_deref(), package, &name));
        // A file that cannot be read is not overwritten, and should not cost a search to find out.
        let old = file.as_deref().map(CaseFile::read).transpose()?.unwrap_or_default();
        let loader = saved_options::with_fuel(options.loader(Some(self.workers)), &old);
        // To emit a case, the host must see whether it calls std's files, network or processes.
        let driven = !explore.functions.is_empty()
            || explore.unit().is_some()
            || explore.emit.is_some()
            || old.setups().any(|setup| setup.isolate.is_some());
        let instrumentation = Instrumentation {
            driven,
            own: explore.functions.clone(),
            harnessed: explore.functions.is_empty(),
            ..Instrumentation::default()
        };
        let moled = plan.moleable();
        let wait = terminal::compiling(path);
        let faked = explore.unit().map(|unit| unit.fake).unwrap_or_default();
        let of_saved = saved_options::moleable(&old, package);
        let moleable = BTreeSet::from_iter([&moled[..], &faked, &of_saved].concat());
        let mut modules = Modules::load(&loader, path, &Vec::from_iter(moleable), instrumentation)?;
        if let Some(workspace) = &mut self.workspace {
            modules.coverage.keep_own_functions(workspace);
        }
        drop(wait);
        let module = &modules.plain;
        let suite = plan.discover(module)?;
        let setup = Setup {
            isolate: explore.unit(),
            factories: explore.factory.clone(),
            seed: options.seed(),
            choose_imports: options.attachments.unknown_imports() == UnknownImports::Choose,
            options: saved_options::among(self.command_line.1, package),
            hide_secrets: self.writes_files(),
            withheld_variables: match self.writes_files() {
                true => secrets::host_variables(options, &self.configured_variables),
                false => Vec::new(),
            },
            root: files::root(module, &name, package),
            args: if suite.is_none() { program_arguments(args)? } else { Vec::new() },
            ..Setup::default()
        };
        let subjects = match self.subjects(module, suite.as_ref(), &name, &setup) {
            Err(error) if error.kind() == ErrorKind::UnknownName => {
                self.refusal.get_or_insert(error);
                return Ok(());
            }
            subjects => subjects?,
        };

        let withheld_variables = setup.withheld_variables.clone();
        let worlds = CaseWorlds::new(module, path, package, suite.is_some(), self.command_line)
            .exploring(Exploring { environment: binary.environment, withheld_variables });
        let World { settings, attachments } = worlds.build(&setup)?;
        let mut store =
            file.as_deref().filter(|_| !explore.no_save).map(|file| Store::new(file, &old));
        signals::defer_first_interrupt();
        let prepare = |instance: &mut Instance| {
            if !setup.withheld_variables.is_empty() {
                watch_variables(&mut instance.guest())?;
            }
            attachments.attach(instance, None)
        };
        let rerun = Rerun { module, settings: &settings, prepare: &prepare };
        let (is_suite, suite) = (suite.is_some(), &suite.unwrap_or_default());
        let reviewer = Reviewer { worlds: &worlds, suite, package, selectors: &explore.accept };
        let placement = self.destination.as_ref().map(|destination| &destination.file.placement);
        let emitter = placement.map(|placement| Emitter::new(&rerun, placement, &moled));
        let (calls, mut visitors) = (Calls::new(module), Vec::new());
        let shares =
            |subject: &Subject| subject.function().is_some() && !explore.functions.is_empty();
        let sharing = subjects.iter().flatten().filter(|subject| shares(subject)).count();
        let mut budget = (sharing > 1).then(|| explore.budget(sharing));
        for subject in subjects.into_iter().take_while(|_| !signals::is_interrupted()) {
            let explored = subject.map_err(LeftOut::Skipped).and_then(|subject| {
                warn_if_outside(module, &subject);
                let budget = budget.as_mut().filter(|_| shares(&subject));
                let explorer = Explorer {
                    modules: &modules,
                    settings: &settings,
                    prepare: &prepare,
                    bounds: Bounds {
                        budget: budget.as_deref().copied(),
                        ..explore.bounds(subject.setup.kind, options.schedules)
                    },
                    solver: explore.z3.as_deref().unwrap_or(Path::new("z3")),
                    only_solver: explore.only_z3,
                    workers: self.workers,
                    interrupted: &signals::INTERRUPTED,
                };
                let searched = search(&explorer, subject, &old, || {
                    store.iter_mut().for_each(Store::save_if_due)
                });
                let work = searched.as_ref().map_or(0, |(_, found)| found.statistics.work);
                budget.into_iter().for_each(|budget| budget.spend(work));
                searched
            });
            match explored {
                Err(LeftOut::Skipped(skipped)) => self.totals.skipped(&skipped)?,
                Err(LeftOut::Refused(refused)) => self.totals.refused(&refused)?,
                Ok((subject, exploration)) => {
                    let saved = old.get(&subject.name, subject.setup.root.as_deref());
                    let explored = reviewer.review(subject, exploration, saved);
                    if let Some((store, file)) = store.as_mut().zip(file.as_ref())
                        && !explored.cases.is_empty()
                    {
                        let platform = module.info().symbols().platform;
                        store.set(&explored.subject.name, explored.to_saved(platform));
                        self.totals
                            .files
                            .insert(file.clone(), (!is_suite).then(|| path.to_owned()));
                    }
                    self.totals.explored(module, &calls, &explored)?;
                    if let Some((emitter, to)) = emitter.as_ref().zip(self.destination.as_mut()) {
                        emit(emitter, to, &explored);
                    }
                    visitors.extend(explored.pairs().enumerate().map(|(index, (found, case))| {
                        (visitor(&explored.subject.name, index, case), found.ending.hits.clone())
                    }));
                }
            }
        }
        if options.coverage.is_wanted() {
            self.coverage.add(
                &modules.coverage,
                visitors.iter().map(|(visitor, hits)| (visitor.clone(), &hits[..])),
            );
        }
        Ok(store.as_mut().map_or(Ok(()), Store::finish)?)
    }

    /// Whether the explorer's results end up in a file (saved cases, generated tests or an HTML
    /// report), so that its runs must not see the host's secrets.
    fn writes_files(&self) -> bool {
        !self.explore.no_save || self.explore.emit.is_some() || self.options.coverage.html.is_some()
    }

    /// Whether a binary may have anything to explore. This spares compiling a test binary that has no
    /// `#[moles::explore]` test.
    fn may_have_subjects(&self, binary: &Binary) -> Result<bool> {
        let is_all = self.explore.functions.is_empty() && self.explore.test.is_empty();
        if !is_all || !binary.has_harness {
            return Ok(true);
        }
        // A test's name is among the data, even where its function has been inlined.
        let wasm = molerun_host::tooling::modules::read_module(&binary.module)?;
        Ok(memchr::memmem::find(&wasm, moles_abi::EXPLORE_PREFIX.as_bytes()).is_some())
    }

    fn subjects(
        &mut self,
        module: &Module,
        suite: Option<&Suite>,
        name: &str,
        setup: &Setup,
    ) -> Result<Vec<Result<Subject, Skipped>>, molerun_host::Error> {
        let (explore, mut subjects) = (self.explore, Vec::new());
        let is_all = explore.test.is_empty() && explore.functions.is_empty();
        for (suite, test) in
            suite.iter().flat_map(|suite| suite.tests.iter().map(move |test| (suite, test)))
        {
            let parameterized = explored_name(&test.name);
            let name = parameterized.as_ref().unwrap_or(&test.name);
            let asked = explore
                .test
                .iter()
                .find(|wanted| *wanted == name || name.ends_with(&format!("::{wanted}")));
            self.matched.extend(asked.map(String::as_str));
            self.known.extend(parameterized.clone());
            if asked.is_some() || is_all && parameterized.is_some() && !test.ignored {
                subjects.push(Ok(Subject::test(module, suite, name, setup.clone())?));
            }
        }
        if is_all && suite.is_none() && module.info().symbols().is_program() {
            subjects.push(Ok(Subject::program(module, name, setup.clone())?));
        } else if !explore.functions.is_empty() || is_all && suite.is_none() {
            let functions = Functions::new(module, setup.clone())?;
            let own = module.info().catalog().source_fns().iter().filter(|source_fn| {
                !source_fn.is_std() && !source_fn.is_sdk() && !source_fn.is_generated()
            });
            self.known.extend(own.map(|source_fn| source_fn.name.to_string()));
            self.matched.extend(
                explore
                    .functions
                    .iter()
                    .filter(|glob| !module.info().matching(glob).is_empty())
                    .map(String::as_str),
            );
            let found = if is_all {
                functions.exported()
            } else {
                functions.matching(&explore.functions, explore.public)
            };
            let name = |found: &Result<Subject, Skipped>| {
                found
                    .as_ref()
                    .map_or_else(|skipped| format!("{skipped:?}"), |subject| subject.name.clone())
            };
            subjects.extend(found.into_iter().filter(|found| self.done.insert(name(found))));
        }
        Ok(subjects)
    }

    /// Ends the report of `molerun explore`, writes the coverage and the tests of `--emit`, and
    /// returns the exit code. `replay` is the command that the report suggests for running the saved
    /// cases.
    pub fn finish(mut self, replay: &str) -> Result<i32> {
        let is_interrupted = signals::is_interrupted();
        match self.refusal {
            Some(error) if self.totals.explorations == 0 => return Err(error.into()),
            Some(error) => {
                terminal::warn(&format!("a test binary was left out: {}", error.message()))
            }
            None => {}
        }
        let mut asked = self
            .explore
            .test
            .iter()
            .map(|name| ("--test", name))
            .chain(self.explore.functions.iter().map(|glob| ("--fn", glob)));
        if let Some((option, name)) =
            asked.find(|(_, name)| !self.matched.contains(name.as_str()) && !is_interrupted)
        {
            ensure!(
                option != "--test" || !self.test_targets.contains(name),
                "--test {name} matches no function: `{name}` is a test target, so write `-- --test {name}`"
            );
            let near = suggestion::near(name, &self.known);
            let hint = near.map(|near| format!("; did you mean `{near}`?")).unwrap_or_default();
            bail!("{option} {name} matches nothing: it takes a function's path{hint}");
        }
        ensure!(
            self.totals.explorations + self.totals.errors > 0 || is_interrupted,
            "nothing was explored: mark a function #[moles::explore], or name functions with --fn 'my_crate::*'"
        );
        self.coverage.sections = self.totals.sections();
        coverage::publish_completed(&self.options.coverage, self.coverage, self.workspace)?;
        self.totals.conclude()?;
        self.destination.into_iter().try_for_each(|destination| destination.write(replay))?;
        self.totals.advise(replay, self.options.cases.as_deref());
        // Ctrl-C may also have come while the emitted tests were checked.
        let is_interrupted = signals::is_interrupted();
        if is_interrupted {
            terminal::note("interrupted; the cases found so far are kept");
        }
        Ok(if self.totals.failed + self.totals.errors > 0 {
            FAILED
        } else if is_interrupted {
            signals::INTERRUPTED_EXIT_CODE
        } else {
            0
        })
    }
}

/// Warns if the explored function is outside the code that `--isolate` keeps real. Users easily read
/// `--isolate db` as "fake db".
fn warn_if_outside(module: &Module, subject: &Subject) {
    let source_fn = subject.function().and_then(|id| module.info().catalog().source_fn(id));
    if let Some((source_fn, unit)) = source_fn.zip(subject.setup.isolate.as_ref())
        && !unit.paths.iter().any(|path| source_fn.is_within(path))
    {
        terminal::warn(&format!(
            "`{}` is outside what --isolate keeps real, so its own calls are not faked: try --isolate {}",
            terminal::one_line(&subject.name),
            terminal::one_line(source_fn.crate_name())
        ));
    }
}

/// For `--emit`, turns the cases of an explored test or function into Rust tests. Those tests see the
/// host's files and have no saved options, so cases that need a hidden secret or earlier options are
/// left out.
///
/// While a saved case's result has changed, the earlier tests stay as they are, since new ones would
/// assert a change that the user has not accepted.
fn emit(emitter: &Emitter<'_>, to: &mut Destination, explored: &Explored) {
    let Explored { subject, cases, .. } = explored;
    let name = terminal::one_line(&subject.name);
    if cases.iter().any(|reviewed| reviewed.case.changed.is_some()) {
        return terminal::note(&format!("`{name}` is not emitted until its changes are accepted"));
    }
    let portable = cases.iter().filter(|reviewed| {
        reviewed.case.setup.is_none()
            && secrets::asked_for(&reviewed.found, &subject.setup).is_none()
    });
    let left_out = cases.len() - portable.clone().count();
    if left_out > 0 {
        terminal::note(&format!(
            "not emitted: {} of `{name}`, for needing something withheld or earlier options",
            terminal::plural(left_out, "case")
        ));
    }
    emitter.add(&mut to.file, subject, portable.map(|reviewed| (&reviewed.found, &reviewed.case)));
}

fn visitor(subject: &str, index: usize, case: &Case) -> Visitor {
    let passed = case.outcome != Outcome::Fail;
    report::coverage::visitor(test_name(subject, index), passed, case.show_inputs(), &case.message)
}
