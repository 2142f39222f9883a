//! The options for loading, and the keys of the cache that follow from them.

use std::path::{Path, PathBuf};

use super::engine::Compiler;
use super::history::History;
use super::shadow_plan::Instrumentation;
use crate::cache::{self, Cache};
use crate::error::Error;
use crate::module::Binary;
use crate::support::{guest_stack, has_ample_address_space};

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
    /// Whether the pool would not pay after all.
    pub(super) skips_pool: bool,
    pub(super) restarts: bool,
    pub(super) give_up: Option<fn(Error) -> !>,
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
            give_up: None,
        }
    }
}

impl Loader {
    /// Every function can be moled, and compiled code is kept in the user's cache folder.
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

    /// Chooses the compiler.
    pub fn compiler(self, compiler: Compiler) -> Self {
        Loader { compiler, ..self }
    }

    /// Compiles in the counting that [`Settings::fuel`](crate::Settings::fuel) needs.
    pub fn count_fuel(self, fuel: bool) -> Self {
        Loader { fuel, ..self }
    }

    /// Keeps compiled code in another folder, or nowhere. Whoever can write to that folder can run
    /// code in this process.
    pub fn cache_dir(self, folder: Option<PathBuf>) -> Self {
        let max_size = self.cache.as_ref().map_or(cache::DEFAULT_SIZE, |cache| cache.max_size);
        Loader { cache: folder.map(|folder| Cache { folder, max_size }), ..self }
    }

    /// Bounds the cache, in bytes. The default is 2 GiB.
    pub fn cache_size(self, max_size: u64) -> Self {
        Loader { cache: self.cache.map(|cache| Cache { max_size, ..cache }), ..self }
    }

    /// Prepares for at most this many instances at once, each on a thread from
    /// `spawn_workers`.
    /// Without a number there is no pool, which only pays from the second instance on.
    pub(crate) fn for_workers(self, workers: Option<usize>) -> Self {
        Loader { pool: workers.map(|count| count as u32), stack: guest_stack(), ..self }
    }

    /// Leaves a cached module's file unread until something needs it. `give_up` is called if the file
    /// has been overwritten by then.
    pub(crate) fn lazily(self, give_up: fn(Error) -> !) -> Self {
        Loader { give_up: Some(give_up), ..self }
    }

    /// Says that nothing outside a test sees it run, so that it may be started again.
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

    /// Covers the module, every option that changes its code, and this build of molerun.
    pub(super) fn key(&self, binary: &Binary) -> blake3::Hash {
        subkey(&binary.hash, &self.context())
    }

    /// That of the builds at a path. A run that explores, covers or counts has none.
    pub(super) fn history(&self, path: &Path, build: blake3::Hash) -> Option<History> {
        let is_plain = self.instrumentation == Instrumentation::default();
        let cache = self.cache.clone().filter(|_| is_plain && !self.branch_events && !self.fuel)?;
        let path = blake3::hash(std::path::absolute(path).ok()?.as_os_str().as_encoded_bytes());
        Some(History::new(cache, subkey(&path, &self.context()), build))
    }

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

pub(super) fn subkey(key: &blake3::Hash, name: &str) -> blake3::Hash {
    blake3::keyed_hash(key.as_bytes(), name.as_bytes())
}
