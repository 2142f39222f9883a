//! Loads the programs that a module's guests start as child processes. Each program is loaded once
//! for all of the module's instances.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock};

use molerun_rewriter::Platform;
use molerun_support::lock;
use molerun_world::{Code, Executable};

use super::instance::{Instance, initialisers};
use crate::abi::{Launcher, Launching};
use crate::error::{Error, ErrorKind};
use crate::features::sdk;
use crate::load::{Loader, Module};
use crate::machine::{Child, Component, Guest, Restart, Scope, State};
use crate::scheduler;
use crate::settings::Settings;

/// How many child-process programs stay loaded among those whose file a guest has written itself, as
/// opposed to programs that are files of the host.
const MAX_GUEST_WRITTEN_MODULES: usize = 8;

/// A function that sets up each new instance of a child program before it runs, for example by
/// attaching moles.
pub type Preparation = Arc<dyn Fn(&mut Instance) -> Result<(), Error> + Send + Sync>;

type Loaded = Arc<OnceLock<Result<(Module, Preparation), Error>>>;
type Preparer = Box<dyn Fn(&Module) -> Result<Preparation, Error> + Send + Sync>;

/// Loads and caches the programs that the instances of one parent module start as child processes.
pub struct Programs {
    loader: Loader,
    /// The canonical file path of the module whose instances start the child processes. `None` if
    /// that module was loaded from bytes.
    own: Option<PathBuf>,
    prepare: Preparer,
    loaded: Mutex<HashMap<Code, Loaded>>,
}

/// What a test's child processes leave behind when they end.
#[derive(Default)]
pub struct ChildrenReport {
    /// Each module that a child process has run, with the sum of its children's coverage counters.
    pub counters: Vec<(Module, Vec<u8>)>,
}

/// The test's [`ChildrenReport`], to which each child process adds its coverage when it ends.
#[derive(Clone, Default)]
struct SharedReport(Arc<Mutex<ChildrenReport>>);

impl Component for SharedReport {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

impl Programs {
    /// Creates an empty cache of the programs that instances of the module `parent` start as child
    /// processes, which are loaded with the options of `parent`. The closure `prepare` is called once
    /// for each program, and returns the set-up for each instance of that program.
    pub fn new(
        parent: &Module,
        prepare: impl Fn(&Module) -> Result<Preparation, Error> + Send + Sync + 'static,
    ) -> Arc<Programs> {
        Arc::new(Programs {
            loader: parent.loader_for_children(),
            own: parent.path().and_then(|path| path.canonicalize().ok()),
            prepare: Box::new(prepare),
            loaded: Mutex::default(),
        })
    }

    /// Lets `guest` start child processes, whose programs are loaded through this cache. `guest` must
    /// be an instance of the cache's parent module. Does nothing unless the guest is for the Linux
    /// platform.
    pub fn attach(self: &Arc<Self>, guest: &mut Guest<'_>) {
        if !guest.is_linux() {
            return;
        }
        let launcher = TestLauncher {
            programs: Arc::clone(self),
            shared_report: guest.state::<SharedReport>().clone(),
        };
        guest.state::<Launching>().0 = Some(Arc::new(launcher));
        let outside = guest.outside();
        outside.system.process.executable = self.own.clone().and_then(|own| {
            let path = outside.settings.path_of(&own).or_else(|| outside.settings.own_path())?;
            Some(Executable { path: path.into_bytes(), code: Code::Host(own) })
        });
    }

    fn get(&self, code: &Code) -> Result<(Module, Preparation), Error> {
        let place = {
            let (mut loaded, is_written) =
                (lock(&self.loaded), |code: &Code| matches!(code, Code::Bytes(_)));
            if loaded.keys().filter(|code| is_written(code)).count() > MAX_GUEST_WRITTEN_MODULES {
                loaded.retain(|code, _| !is_written(code));
            }
            Arc::clone(loaded.entry(code.clone()).or_default())
        };
        place.get_or_init(|| self.load(code)).clone()
    }

    fn load(&self, code: &Code) -> Result<(Module, Preparation), Error> {
        let module = match code {
            Code::Host(path) => self.loader.load(path)?,
            Code::Bytes(bytes) => self.loader.load_bytes(&bytes[..])?,
        };
        let symbols = module.info().symbols();
        if symbols.platform != Platform::Linux || symbols.exported_function("_start").is_none() {
            let cause = "it is not a program of the Linux platform: build it with `molerun cargo --platform linux build`, or stand in for it with `moles::process::stand_in`";
            return Err(Error::new(ErrorKind::InvalidModule, cause));
        }
        (self.prepare)(&module).map(|preparation| (module, preparation))
    }
}

struct TestLauncher {
    programs: Arc<Programs>,
    shared_report: SharedReport,
}

impl Launcher for TestLauncher {
    fn instantiate(&self, code: &Code, like: &Settings) -> Result<Box<dyn Child>, Error> {
        let (module, prepare) = self.programs.get(code)?;
        let mut instance =
            module.instance_with(Settings { globals: Default::default(), ..like.clone() })?;
        prepare(&mut instance)?;
        Ok(Box::new(ChildProcess { instance, module, shared_report: self.shared_report.clone() }))
    }

    fn run(&self, child: &mut Guest<'_>) -> Error {
        main(child)
    }
}

/// Runs a child process from its initialisers to its end, and returns its exit or its failure.
fn main(guest: &mut Guest<'_>) -> Error {
    let run = |guest: &mut Guest<'_>| {
        sdk::note_child(guest)?;
        for callee in initialisers(guest) {
            guest.call(callee, &[])?;
        }
        let code = guest.call_export("_start", &[]).map(|_| 0).or_else(Error::into_exit_code)?;
        if code == 0 {
            sdk::finish(guest)?;
        }
        Ok(Error::exit(code))
    };
    run(guest).unwrap_or_else(|error: Error| error)
}

struct ChildProcess {
    instance: Instance,
    module: Module,
    shared_report: SharedReport,
}

impl Child for ChildProcess {
    fn store(&mut self) -> wasmtime::StoreContextMut<'_, State> {
        self.instance.guest().0
    }
}

/// Adds the child's coverage to the test's report, however the child has ended.
impl Drop for ChildProcess {
    fn drop(&mut self) {
        let (guest, mut report) = (self.instance.guest(), lock(&self.shared_report.0));
        let (counters, all) = (guest.coverage().0, &mut report.counters);
        match all.iter_mut().find(|(module, _)| Arc::ptr_eq(module.info(), self.module.info())) {
            _ if counters.is_empty() => {}
            Some((_, sum)) => {
                sum.iter_mut()
                    .zip(counters)
                    .for_each(|(sum, count)| *sum = sum.saturating_add(*count));
            }
            None => all.push((self.module.clone(), counters.to_vec())),
        }
    }
}

impl Instance {
    /// Ends the child processes that are still running, and returns the coverage of all the test's
    /// children.
    pub(crate) fn end_children(&mut self) -> ChildrenReport {
        let guest = &mut self.guest();
        scheduler::end_children(guest);
        guest
            .peek::<SharedReport>()
            .map(|all| std::mem::take(&mut *lock(&all.0)))
            .unwrap_or_default()
    }
}
