//! A module that is ready to run: read, rewritten and compiled once, and shared by its instances.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use molerun_rewriter::{ValKind, names};
use molerun_support::processor_time;
use wasmtime::ValType;

use super::engine::{self, Tier};
use super::history::History;
use super::link::Linked;
use super::loader::{Loader, subkey};
use super::shadow_plan::Instrumentation;
use super::tiers::Tiers;
use crate::error::Error;
use crate::machine::Guest;
use crate::module::{Binary, ModuleInfo, from_text_or_binary, read_module};
use crate::numbers::raw_registers;
use crate::settings::Settings;

/// A WebAssembly module that has been rewritten and compiled. Cloning it is cheap, and so is making
/// instances of it.
#[derive(Clone)]
pub struct Module(Arc<Inner>);

struct Inner {
    tiers: Arc<Tiers>,
    path: Option<PathBuf>,
    history: Option<History>,
}

impl Drop for Inner {
    fn drop(&mut self) {
        if let Some(history) = &self.history {
            history.save(self.tiers.info.symbols());
        }
    }
}

/// The circumstances in which an instance runs, which decide whether its module is optimised in the
/// background.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum RunContext {
    /// This Wasm instance is the only run of its module, so optimising the module in the background
    /// would be wasted.
    Single,
    /// Other Wasm instances of the same module will run too, and can use code that is optimised in
    /// the background.
    OneOfMany,
    /// Other Wasm instances of the same module will run too, and this run may itself be thrown away
    /// and started again on optimised code.
    Restartable,
}

impl Loader {
    /// Loads a `.wasm` or `.wat` file.
    ///
    /// # Errors
    /// When the file cannot be read or is not a valid core module.
    pub fn load(&self, path: impl AsRef<Path>) -> Result<Module, Error> {
        let path = path.as_ref();
        let named = |error: Error| error.within(path.display());
        let binary = match self.cache.as_ref().zip(self.on_changed_file) {
            Some((cache, on_changed_file)) => {
                Binary::open(path, cache, on_changed_file).map_err(named)?
            }
            None => Binary::new(read_module(path)?),
        };
        self.load_binary(binary, Some(path)).map_err(named)
    }

    /// Loads a module in the binary or the text format.
    ///
    /// # Errors
    /// When the bytes are not a valid core module.
    pub fn load_bytes(&self, bytes: impl Into<Vec<u8>>) -> Result<Module, Error> {
        self.load_binary(Binary::new(from_text_or_binary(bytes.into())?), None)
    }

    fn load_binary(&self, binary: Binary, path: Option<&Path>) -> Result<Module, Error> {
        let key = self.key(&binary);
        let history = path.and_then(|path| self.history(path, key));
        Ok(Module(Arc::new(Inner {
            tiers: Arc::new(Tiers::new(self.clone(), binary, key, history.as_ref())?),
            path: path.map(Path::to_owned),
            history,
        })))
    }
}

impl Module {
    /// Loads a `.wasm` or `.wat` file so that every function can be moled. [`Loader`] has options.
    ///
    /// # Errors
    /// When the file cannot be read or is not a valid core module.
    pub fn load(path: impl AsRef<Path>) -> Result<Module, Error> {
        Loader::new().load(path)
    }

    pub(crate) fn info(&self) -> &Arc<ModuleInfo> {
        &self.0.tiers.info
    }

    /// The file that the module was loaded from. `None` if it was loaded from bytes.
    pub(crate) fn path(&self) -> Option<&Path> {
        self.0.path.as_deref()
    }

    /// The loader for the programs that this module starts as child processes. The explorer does not
    /// follow inputs into children, and their Wasm instances are not pooled, since any number may run
    /// at once.
    pub(crate) fn loader_for_children(&self) -> Loader {
        let Instrumentation { coverage, switch_points, .. } = self.0.tiers.loader.instrumentation;
        let instrumentation =
            Instrumentation { coverage, switch_points, ..Instrumentation::default() };
        self.0
            .tiers
            .loader
            .clone()
            .for_workers(None)
            .restarting_tests(false)
            .instrument(instrumentation)
    }

    /// Whether the module was loaded with any internal function that the host can mole.
    pub(crate) fn has_host_moles(&self) -> bool {
        !self.0.tiers.loader.moleable.is_empty()
    }

    /// The root source file of a test binary's crate. It is found as the file of the `main` that
    /// libtest's harness generates there.
    pub(crate) fn root_of(&self, crate_name: &str) -> Option<String> {
        let (symbols, main) =
            (self.info().symbols(), format!("{}::main", crate_name.replace('-', "_")));
        let is_main = |symbol: &str| symbol.contains("4main") && names::demangle(symbol) == main;
        let find = || {
            let id = symbols.ids().find(|&id| symbols.symbol(id).is_some_and(is_main))?;
            self.info()
                .debug()
                .lines_in(&symbols.functions[id.index()].body)
                .into_iter()
                .next()?
                .1
                .file
        };
        self.cached(&main, || Ok(find())).ok()?
    }

    /// Returns a copy of an instance's settings in which one of the module's imported globals has an
    /// initial value given as JSON. `None` if the module has no global of the given name, or the JSON
    /// is not a number of its type.
    pub(crate) fn with_global(
        &self,
        mut settings: Settings,
        name: &str,
        json: &serde_json::Value,
    ) -> Option<Settings> {
        let code = Arc::clone(&self.best_code().code);
        let mut imports = code
            .module
            .imports()
            .filter(|import| format!("{}.{}", import.module(), import.name()) == name);
        let kind = match imports.find_map(|import| import.ty().global().cloned())?.content() {
            ValType::I32 => ValKind::I32,
            ValType::I64 => ValKind::I64,
            ValType::F32 => ValKind::F32,
            ValType::F64 => ValKind::F64,
            _ => return None,
        };
        settings.globals.insert(
            name.to_owned(),
            (vec![kind], raw_registers(&[kind], std::slice::from_ref(json))?),
        );
        Some(settings)
    }

    pub(crate) fn may_restart(&self) -> bool {
        self.0.tiers.loader.restarts
    }

    /// Whether the module was loaded for running several instances on worker threads.
    pub(crate) fn has_workers(&self) -> bool {
        self.0.tiers.loader.pool.is_some()
    }

    /// The module's best machine code so far. It may leave out functions that were not expected to
    /// run, and those then trap.
    pub(crate) fn best_code(&self) -> Arc<Linked> {
        self.0.tiers.best()
    }

    /// The module's best machine code that has every function. It is compiled now if the existing
    /// code leaves some functions out.
    pub(crate) fn whole_code(&self) -> Result<Arc<Linked>, Error> {
        self.0.tiers.whole(self.0.history.as_ref())
    }

    /// Adds the functions that a Wasm instance has run to the module's cached record, so that they
    /// are not left out when the next build is compiled.
    pub(crate) fn learn_from(&self, guest: &mut Guest<'_>) {
        self.0.history.iter().for_each(|history| history.add(guest.marks()));
    }

    /// Records how many tests the module has, so that the next load can skip a pool that would cost
    /// more than it saves.
    pub(crate) fn note_test_count(&self, count: usize) {
        self.0.tiers.note_test_count(count);
    }

    /// Returns the value that is cached for this module under `name`, or else computes and caches
    /// it. The value must depend on nothing but the module.
    pub(crate) fn cached<T>(
        &self,
        name: &str,
        compute: impl FnOnce() -> Result<T, Error>,
    ) -> Result<T, Error>
    where
        T: serde::Serialize + serde::de::DeserializeOwned,
    {
        let Some(cache) = &self.0.tiers.loader.cache else { return compute() };
        let key = subkey(&self.0.tiers.key, name);
        if let Some(known) =
            cache.get::<1>(&key).and_then(|e| postcard::from_bytes(e.sections()[0].as_ref()).ok())
        {
            return Ok(known);
        }
        let value = compute()?;
        if let Ok(bytes) = postcard::to_stdvec(&value) {
            cache.put(&key, &[&bytes]);
        }
        Ok(value)
    }

    pub(crate) fn optimising_cost(&self) -> Duration {
        Duration::from_nanos(engine::optimising_cost(self.info().symbols()))
    }

    /// Makes the callback that a Wasm instance of `code` calls at each of wasmtime's epoch ticks. The
    /// callback counts the instance's processor time, so that a busy module gets optimised, and
    /// returns whether the run should start again on faster code.
    pub(crate) fn meter(&self, code: &Linked, context: RunContext) -> impl FnMut() -> bool + use<> {
        let tiers = (code.tier != Tier::Optimised).then(|| Arc::clone(&self.0.tiers));
        let mut total = Duration::ZERO;
        move || {
            let Some(tiers) = &tiers else { return false };
            // The thread may have done other work since its last epoch in a guest.
            let time = processor_time::since_last_asked().min(engine::EPOCH);
            total += time;
            tiers.note_work(time, context != RunContext::Single);
            context == RunContext::Restartable && tiers.supersedes(total)
        }
    }
}

impl std::fmt::Debug for Module {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Module").field("functions", &self.info().symbols().functions.len()).finish()
    }
}
