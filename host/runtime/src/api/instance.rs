//! Creates instances of a module, each with its own simulated world, and runs them.

use std::sync::Arc;

use molerun_rewriter::abi;
use molerun_world::Output;
use wasmtime::{AsContextMut, Store};

use crate::error::Error;
use crate::features::notes::annotate;
use crate::features::{builtins, current_dir, panics, sdk};
use crate::ids::Address;
use crate::load::{Linked, Module, RunContext};
use crate::machine::{self, Callee, Guest, Snapshot, State};
use crate::scheduler;
use crate::settings::Settings;

/// An instance of a [`Module`], with its own memory, moles and simulated world of files, network
/// and clock.
pub struct Instance {
    store: Store<State>,
    started: bool,
}

impl Module {
    /// Creates a fresh instance of the module with the default [`Settings`].
    ///
    /// # Errors
    /// As [`Module::instance_with`].
    pub fn instance(&self) -> Result<Instance, Error> {
        self.instance_with(Settings::new())
    }

    /// Creates a fresh instance of the module with these settings. The module's start function does
    /// not run until the first call, so that moles can be attached before it.
    ///
    /// # Errors
    /// When the module needs more than the settings allow, or an import cannot be provided.
    pub fn instance_with(&self, settings: Settings) -> Result<Instance, Error> {
        self.instantiate(&*self.whole_code()?, settings, RunContext::Single)
    }

    pub(super) fn instantiate(
        &self,
        linked: &Linked,
        settings: Settings,
        context: RunContext,
    ) -> Result<Instance, Error> {
        let (info, start) = (Arc::clone(self.info()), settings.world.current_dir.clone());
        let is_superseded = self.meter(linked, context);
        let store = machine::create(info, &linked.code, settings, is_superseded, |store| {
            linked.instantiate(store)
        })?;
        let mut instance = Instance { store, started: false };
        let guest = &mut instance.guest();
        guest.set_import_handlers(Arc::clone(&linked.originals));
        *guest.state() = linked.system_calls.clone();
        builtins::install(guest)?;
        current_dir::start_in(guest, start)?;
        Ok(instance)
    }
}

impl Instance {
    /// Runs a WASI command's `_start`, and returns its exit code.
    ///
    /// # Errors
    /// When there is no `_start`, or the guest panics, traps or goes past a limit.
    pub fn run(&mut self) -> Result<i32, Error> {
        self.run_start(|_, error| error)
    }

    /// Runs a WASI command's `_start`, and returns its exit code. `explain` may replace the error or
    /// the exit that ends the run.
    fn run_start(&mut self, explain: fn(&mut Guest<'_>, Error) -> Error) -> Result<i32, Error> {
        self.enter(|guest| {
            let start = guest.export_named("_start")?;
            let ran = guest.call(start, &[]).map_err(|error| explain(guest, error));
            let code = ran.map(|_| 0).or_else(Error::into_exit_code)?;
            if code == 0 {
                sdk::finish(guest)?;
            }
            Ok(code)
        })
    }

    /// Runs the module as a program, and returns the exit code. A module without `_start` runs only
    /// its start function.
    pub(crate) fn run_program(&mut self) -> Result<i32, Error> {
        if self.guest().module().symbols().exported_function("_start").is_some() {
            return self.run_start(panics::cause_of_exit).or_else(Error::into_exit_code);
        }
        self.enter(|_| Ok(0)).or_else(Error::into_exit_code)
    }

    /// What the guest has written to its standard output and standard error so far.
    pub fn output(&self) -> &Output {
        self.store.data().world().console.output()
    }

    /// Copies `length` bytes from `address` in the guest's linear memory.
    ///
    /// # Errors
    /// When the range is outside the memory.
    pub fn read(&mut self, address: u32, length: u32) -> Result<Vec<u8>, Error> {
        self.guest().read(Address(address), length).map(<[u8]>::to_vec)
    }

    /// Copies `bytes` to `address` in the guest's linear memory.
    ///
    /// # Errors
    /// When the range is outside the memory.
    pub fn write(&mut self, address: u32, bytes: &[u8]) -> Result<(), Error> {
        self.guest().write(Address(address), bytes)
    }

    pub(crate) fn guest(&mut self) -> Guest<'_> {
        Guest(self.store.as_context_mut())
    }

    /// The files that the guest has changed in its copy-on-write view of the host's folders.
    pub(crate) fn changes(&mut self) -> Vec<molerun_world::FileChange> {
        self.guest().world().changes()
    }

    /// Resets a Wasm instance to a snapshot that was taken of it. `has_started` says whether the
    /// module's initialisers had run when the snapshot was taken.
    pub(crate) fn restore(&mut self, snapshot: &Snapshot, has_started: bool) -> Result<(), Error> {
        self.started = has_started;
        scheduler::end_threads(&mut self.guest());
        self.guest().restore(snapshot)
    }

    pub(crate) fn hidden_requests(&self) -> Vec<std::path::PathBuf> {
        self.store.data().world().hidden_requests().iter().cloned().collect()
    }

    pub(crate) fn missed_stdin(&self) -> bool {
        self.store.data().world().console.has_missed_input()
    }

    /// Runs a closure that calls guest code, with fresh time and fuel limits. The module's
    /// initialisers run first if they have not run yet.
    pub(crate) fn enter<T>(
        &mut self,
        body: impl FnOnce(&mut Guest<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let initialisers = self.prepare()?;
        let mut guest = self.guest();
        let initialised =
            initialisers.into_iter().try_for_each(|callee| guest.call(callee, &[]).map(drop));
        initialised.and_then(|()| body(&mut guest)).map_err(|error| annotate(&mut guest, error))
    }

    /// Resets the time and fuel limits for a new call from the host. Returns the initialisers that
    /// the caller must run first, which is none after the first call.
    pub(crate) fn prepare(&mut self) -> Result<Vec<Callee>, Error> {
        self.guest().renew_limits()?;
        if std::mem::replace(&mut self.started, true) {
            return Ok(Vec::new());
        }
        Ok(initialisers(&mut self.guest()))
    }
}

/// The functions that a fresh instance must run before any other: the module's start function and
/// `_initialize`, if it has them.
pub(super) fn initialisers(guest: &mut Guest<'_>) -> Vec<Callee> {
    let symbols = guest.module().symbols();
    let found =
        [(abi::START, symbols.start), ("_initialize", symbols.exported_function("_initialize"))];
    found.into_iter().filter_map(|(name, id)| guest.exported(name, id?)).collect()
}

impl Drop for Instance {
    fn drop(&mut self) {
        scheduler::end_threads(&mut self.guest());
    }
}

impl std::fmt::Debug for Instance {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Instance")
            .field("functions", &self.store.data().module().symbols().functions.len())
            .finish()
    }
}
