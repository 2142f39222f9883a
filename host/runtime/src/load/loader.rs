//! The options for loading modules, and the cache keys that depend on those options.

use std::path::{Path, PathBuf};

use molerun_support::cache::{self, Cache};
use molerun_support::{guest_stack, has_ample_address_space};

use super::engine::Compiler;
use super::history::History;
use super::shadow_plan::Instrumentation;
use crate::error::Error;
use crate::module::Binary;

/// Options for loading modules.
#[derive(Clone, Debug)]
#[must_use]
pub struct Loader {
    pub(super) moleable: Vec<String>,
    pub(super) compiler: Compiler,
    pub(super) cache: Option<Cache>,
    pub(super) branch_events: bool,
    pub(super) instrumentation: Instrumentation,
    pub(super) fuel: bool,
    pub(super) stack: usize,
    pub(super) pool: Option<u32>,
    /// Whether to do without the pool of instances, because an earlier run found too few tests for
    /// a pool to pay.
    pub(super) skips_pool: bool,
    /// Whether a test's run may be thrown away and started again on other machine code. Only then can
    /// functions that are not expected to run be left uncompiled.
    pub(super) restarts: bool,
    /// If set, the file of a module that is in the compilation cache is read only on demand, and this
    /// function is called if the file has changed by then.
    pub(super) on_changed_file: Option<fn(Error) -> !>,
}

impl Default for Loader {
    fn default() -> Self {
        Loader {
            moleable: vec!["*".to_owned()],
            compiler: Compiler::Auto,
            cache: Cache::default_folder()
                .map(|folder| Cache { folder, max_size: cache::DEFAULT_SIZE }),
            branch_events: false,
            instrumentation: Instrumentation::default(),
            fuel: false,
            stack: 1 << 20,
            pool: None,
            skips_pool: false,
            restarts: false,
            on_changed_file: None,
        }
    }
}

impl Loader {
    /// Creates a loader with the default options: every function can be moled, and compiled code is
    /// kept in the user's cache folder.
    pub fn new() -> Self {
        Loader::default()
    }

    /// Limits the internal functions that the host can mole, watch or call to those that match these
    /// globs. The rest compile sooner and run faster. Imports can always be moled.
    pub fn moleable(self, globs: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Loader { moleable: globs.into_iter().map(Into::into).collect(), ..self }
    }

    /// Lets [`Instance::watch`](crate::Instance::watch) report the branches of moleable functions.
    pub fn branch_events(self, branch_events: bool) -> Self {
        Loader { branch_events, ..self }
    }

    /// Chooses which compiler turns modules into machine code. The default is [`Compiler::Auto`].
    pub fn compiler(self, compiler: Compiler) -> Self {
        Loader { compiler, ..self }
    }

    /// Makes the compiled code count its instructions, which
    /// [`Settings::fuel`](crate::Settings::fuel) needs.
    pub fn count_fuel(self, fuel: bool) -> Self {
        Loader { fuel, ..self }
    }

    /// Keeps compiled code in this folder, or with `None` turns the cache off. Whoever can write to
    /// the folder can run code in this process.
    pub fn cache_dir(self, folder: Option<PathBuf>) -> Self {
        let max_size = self.cache.as_ref().map_or(cache::DEFAULT_SIZE, |cache| cache.max_size);
        Loader { cache: folder.map(|folder| Cache { folder, max_size }), ..self }
    }

    /// Limits the size of the cache of compiled code, in bytes. The default is 2 GiB.
    pub fn cache_size(self, max_size: u64) -> Self {
        Loader { cache: self.cache.map(|cache| Cache { max_size, ..cache }), ..self }
    }

    /// Sets the loader up for running modules on threads from `spawn_workers`, with a pool for
    /// `workers` Wasm instances at once. `None` means no pool, since a pool pays only from the second
    /// instance on.
    pub(crate) fn for_workers(self, workers: Option<usize>) -> Self {
        Loader { pool: workers.map(|count| count as u32), stack: guest_stack(), ..self }
    }

    /// Leaves a cached module's file unread until something needs it. `on_changed_file` is called
    /// if the file has been overwritten by then.
    pub(crate) fn lazily(self, on_changed_file: fn(Error) -> !) -> Self {
        Loader { on_changed_file: Some(on_changed_file), ..self }
    }

    /// Sets whether a test may be thrown away and started again on other machine code. Allow that
    /// only if nothing outside a test can see it run.
    pub(crate) fn restarting_tests(self, restarts: bool) -> Self {
        Loader { restarts, ..self }
    }

    pub(crate) fn instrument(self, instrumentation: Instrumentation) -> Self {
        Loader { instrumentation, ..self }
    }

    pub(crate) fn optimising(self) -> Self {
        if self.compiler == Compiler::Auto { self.compiler(Compiler::Optimizing) } else { self }
    }

    pub(crate) fn cache_folder(&self) -> Option<&Path> {
        Some(&self.cache.as_ref()?.folder)
    }

    /// The cache key of a module's compiled code. It covers the module's bytes, every option that
    /// changes the code, and this build of molerun.
    pub(super) fn key(&self, binary: &Binary) -> blake3::Hash {
        subkey(&binary.hash, &self.context())
    }

    /// The cached record of which functions have run in the builds of the test binary at `path`.
    /// `None` without a cache, or if the code is instrumented or counts fuel, since such code is
    /// always compiled in full.
    pub(super) fn history(&self, path: &Path, build: blake3::Hash) -> Option<History> {
        let is_plain = self.instrumentation == Instrumentation::default();
        let cache = self.cache.clone().filter(|_| is_plain && !self.branch_events && !self.fuel)?;
        let path = blake3::hash(std::path::absolute(path).ok()?.as_os_str().as_encoded_bytes());
        Some(History::new(cache, subkey(&path, &self.context()), build))
    }

    /// Describes this build of molerun and the options that change compiled code, as text for a
    /// cache key.
    fn context(&self) -> String {
        let executable = std::env::current_exe().and_then(std::fs::metadata);
        let build = executable.map(|file| (file.len(), file.modified().ok())).ok();
        let options = (
            &self.moleable,
            self.branch_events,
            &self.instrumentation,
            self.fuel,
            has_ample_address_space(),
        );
        format!("{} {build:?} {options:?}", env!("CARGO_PKG_VERSION"))
    }
}

/// Derives the cache key of one named item that belongs to `key`.
pub(super) fn subkey(key: &blake3::Hash, name: &str) -> blake3::Hash {
    blake3::keyed_hash(key.as_bytes(), name.as_bytes())
}
