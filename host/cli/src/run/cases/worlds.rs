//! Builds the simulated world for a case's setup. Exploring and replaying both use this, so a case
//! is replayed in the world that it was found in.

use std::collections::HashMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Result;
use molerun_explorer::Setup;
use molerun_host::tooling::prelude::*;
use molerun_host::{Error, Module, Settings};
use molerun_support::lock;

use super::super::attachments::{AttachmentPlan, Attachments};
use super::super::world;
use crate::cargo::environment::Environment;
use crate::cases::ignored_files::IgnoredFiles;
use crate::cases::saved_options;
use crate::options::{Layers, Options, Origin};

/// While exploring, a run that takes this long is taken to hang, unless `--timeout` says otherwise.
const EXPLORING_TIMEOUT: Duration = Duration::from_secs(2);

/// The settings of the simulated system (files, environment variables, limits) and the moles, for the
/// explorer's cases that have the same saved options.
pub struct World {
    pub settings: Settings,
    pub attachments: Attachments,
}

/// What is needed to set up the simulated system for `molerun explore`, beyond what replaying its
/// saved cases needs.
pub struct Exploring {
    /// The folders and environment variables that cargo gives the explored binary as a test. None if
    /// cargo was not asked.
    pub environment: Option<Environment>,
    /// The environment variables to hide, as possible secrets, from every case that the explorer
    /// runs, besides those that the case itself has saved as hidden.
    pub withheld_variables: Vec<String>,
}

/// What the simulated system for a saved case depends on: the case's saved command-line options,
/// whether it hides secrets, and the environment variables that it withholds.
type WorldKey = (Vec<String>, bool, Vec<String>);

/// Builds and caches the settings of the simulated system, and the moles, under which the explorer's
/// cases for one binary run. Each set is built when it is first needed.
pub struct CaseWorlds {
    pub module: Module,
    path: PathBuf,
    package: Option<PathBuf>,
    /// Whether the WebAssembly binary is a test suite, and so gets the folders and the environment
    /// variables of its cargo package.
    is_suite: bool,
    origin: Origin,
    /// The options on molerun's current command line. The options saved with one of the explorer's
    /// cases override them.
    given: Vec<OsString>,
    /// The options on the current command line that are of the kind that the explorer saves with a
    /// case. A saved case may use these even if they reach outside the sandbox.
    granted: Vec<String>,
    exploring: Option<Exploring>,
    built: Mutex<HashMap<WorldKey, Result<Arc<World>, Error>>>,
}

impl CaseWorlds {
    /// Prepares to build the simulated systems in which the explorer's saved cases for one
    /// WebAssembly binary are replayed.
    pub fn new(
        module: &Module,
        path: &Path,
        package: Option<&Path>,
        is_suite: bool,
        (origin, given): (Origin, &[OsString]),
    ) -> CaseWorlds {
        CaseWorlds {
            module: module.clone(),
            path: path.to_owned(),
            package: package.map(Path::to_owned),
            is_suite,
            origin,
            given: given.to_vec(),
            granted: saved_options::among(given, package),
            exploring: None,
            built: Mutex::default(),
        }
    }

    /// Switches from replaying saved cases to `molerun explore`. The command-line options that are
    /// saved with new cases then apply only to cases that have them saved, so that other cases run as
    /// they would under `molerun test`.
    pub fn exploring(self, exploring: Exploring) -> CaseWorlds {
        let (mut given, _) = Layers::of::<Options>().split(&self.given, false);
        given.retain(|argument| !saved_options::is_saved(&argument.to_string_lossy()));
        CaseWorlds { given, exploring: Some(exploring), ..self }
    }

    /// The settings of the simulated system, and the moles, for the explorer's cases that were saved
    /// with `setup`. The result is cached, and shared by all setups with the same options.
    pub fn get(&self, setup: &Setup) -> Result<Arc<World>, Error> {
        let key = (setup.options.clone(), setup.hide_secrets, setup.withheld_variables.clone());
        let build = || self.build(setup).map_err(|error| Error::trap(format!("{error:#}")));
        lock(&self.built).entry(key).or_insert_with(|| build().map(Arc::new)).clone()
    }

    /// Builds the settings of the simulated system, and the moles, for the explorer's cases that are
    /// saved with `setup`. The result is not cached.
    pub fn build(&self, setup: &Setup) -> Result<World> {
        let mut options = self.options_of(setup)?;
        let mut environment = match (self.package.as_deref(), &self.exploring) {
            _ if !self.is_suite => None,
            (_, Some(Exploring { environment: Some(known), .. })) => Some(known.clone()),
            (package, _) => package.map(|it| Environment::of(&self.path, it)).transpose()?,
        };
        let mut ignored = None;
        if setup.hide_secrets {
            self.withhold_variables(setup, &mut options, environment.as_mut());
            ignored = Some(self.ignored_files(&options, environment.as_ref())?);
        }
        let mut settings = world::for_test(&options, environment)?.temp_dir();
        if let Some(ignored) = ignored {
            settings = settings.hide_host_paths(Arc::new(move |path, _| ignored.contains(path)));
        }
        if self.exploring.is_some() && !options.has_timeout() {
            settings = settings.timeout(Some(EXPLORING_TIMEOUT));
        }
        let plan = AttachmentPlan::read(&options.attachments)?.without_trace();
        let (attachments, settings) = plan.resolve(&self.module, settings)?;
        Ok(World { settings, attachments })
    }

    /// molerun's current options, overridden by those that the explorer has saved in a case's
    /// `setup`.
    fn options_of(&self, setup: &Setup) -> Result<Options> {
        for option in setup.options.iter().filter(|option| !self.granted.contains(option)) {
            saved_options::check(option, self.origin, self.package.as_deref())?;
        }
        let saved = saved_options::as_arguments(&setup.options, self.package.as_deref());
        let all = [&self.given[..], &saved].concat();
        let mut options: Options = Layers::of::<Options>().resolve_for(self.origin, &all)?;
        // Of two folders for one path of the guest's, the later one wins.
        let mut guest_paths = std::collections::HashSet::new();
        options.dir.reverse();
        options.dir.retain(|dir| guest_paths.insert(saved_options::split_dir(dir).1.to_owned()));
        options.dir.reverse();
        // The run already has one monitor, which a second one would write over.
        if self.exploring.is_none() || setup.options != self.granted {
            options.attachments.trace.clear();
        }
        Ok(options)
    }

    fn withhold_variables(
        &self,
        setup: &Setup,
        options: &mut Options,
        environment: Option<&mut Environment>,
    ) {
        let always = self.exploring.iter().flat_map(|exploring| &exploring.withheld_variables);
        let withheld: Vec<&str> = always.chain(&setup.withheld_variables).map(|it| &**it).collect();
        options.env.retain(|variable| {
            let is_saved = setup.options.contains(&format!("--env={variable}"));
            variable.split_once('=').is_some_and(|(name, _)| is_saved || !withheld.contains(&name))
        });
        if let Some(environment) = environment {
            environment.variables.retain(|name, _| !withheld.contains(&name.as_str()));
        }
    }

    fn ignored_files(
        &self,
        options: &Options,
        environment: Option<&Environment>,
    ) -> Result<IgnoredFiles> {
        let project = self.package.clone().map_or_else(std::env::current_dir, Ok)?;
        let (mut shown, mut built) = (Vec::new(), vec![self.path.clone()]);
        for folder in environment.iter().flat_map(|environment| &environment.folders) {
            // Besides the workspace and the package, cargo gives a test only folders that it has built.
            if project.starts_with(folder) || folder.join("Cargo.toml").exists() {
                shown.push(folder.clone());
            } else {
                built.push(folder.clone());
            }
        }
        shown.extend(options.dir.iter().map(|dir| saved_options::split_dir(dir).0.into()));
        let ignored = IgnoredFiles::new(&project, &shown, &built);
        // A replay saves nothing, so it may go on where git cannot tell what it ignores.
        if self.exploring.is_some() {
            ignored.ask_git_now()?;
        }
        Ok(ignored)
    }
}
