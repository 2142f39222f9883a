//! Tiered compilation: a module starts with machine code that is cheap to compile, and gets faster
//! code when that pays.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, RwLock};
use std::thread::JoinHandle;
use std::time::Duration;

use molerun_rewriter::{Plan, Platform, Symbols};
use molerun_support::lock;

use super::compile::{Compiled, Draft, Trimming};
use super::engine::{self, Compiler, Tier};
use super::history::History;
use super::link::Linked;
use super::loader::{Loader, subkey};
use super::trim_plan;
use crate::catalog::Catalog;
use crate::error::Error;
use crate::module::{Binary, ModuleInfo};

/// The name of the empty cache entry which says that a module has run for long enough to be loaded
/// optimised.
const HOT: &str = "hot";
/// The name of the empty cache entry which says that a Linux module has fewer than
/// [`MIN_POOLED_TESTS`] tests.
const FEW_TESTS: &str = "few tests";
/// The fewest tests for which a pool of instances pays on the Linux platform, where the pool must
/// map stacks for their threads.
const MIN_POOLED_TESTS: usize = 100;
/// Once a module's unoptimised code has run for the estimated time to optimise it, divided by this
/// number, the next load of the module starts optimised.
const HOT_DIVISOR: u64 = 8;
/// Once a module's unoptimised code has run for the estimated time to optimise it, divided by this
/// number, a background thread starts to optimise the module.
const OPTIMISE_DIVISOR: u64 = 4;
/// Once a single test has run for the estimated time to optimise its module, divided by this number,
/// the test waits for the background optimiser, and so leaves its core to it.
const WAIT_DIVISOR: u64 = 8;

/// A module's best machine code so far, and the state that decides when to compile better code.
pub(super) struct Tiers {
    pub info: Arc<ModuleInfo>,
    pub loader: Loader,
    pub key: blake3::Hash,
    plan: OnceLock<Result<Plan, Error>>,
    best: RwLock<Arc<Linked>>,
    /// Held while machine code that leaves out some functions is replaced by code with all of them,
    /// so that only one thread compiles the replacement.
    completing: Mutex<()>,
    /// Nanoseconds of processor time that guests have spent in the module's unoptimised machine code.
    baseline_work: AtomicU64,
    is_optimising: AtomicBool,
    optimiser: Mutex<Option<JoinHandle<Result<(), Error>>>>,
}

impl Tiers {
    /// Loads the best machine code that the cache has for a module, or else compiles it in the
    /// cheapest way that will do.
    pub fn new(
        mut loader: Loader,
        binary: Binary,
        key: blake3::Hash,
        history: Option<&History>,
    ) -> Result<Tiers, Error> {
        let is_marked = |loader: &Loader, mark| {
            loader.cache.as_ref().is_some_and(|cache| cache.get::<0>(&subkey(&key, mark)).is_some())
        };
        // A module without a history is instrumented, and runs each test many times.
        loader.skips_pool =
            history.is_some() && loader.pool.is_some() && is_marked(&loader, FEW_TESTS);
        let tiers: &[_] = match loader.compiler {
            Compiler::Auto if !is_marked(&loader, HOT) => {
                &[Tier::Optimised, Tier::Baseline, Tier::Trimmed]
            }
            Compiler::Baseline => &[Tier::Baseline, Tier::Trimmed],
            _ => &[Tier::Optimised],
        };
        let mut usable = tiers.iter().filter(|&&tier| tier != Tier::Trimmed || loader.restarts);
        let plan = OnceLock::new();
        let (catalog, linked) = match usable.find_map(|&tier| loader.cached(&key, tier)) {
            Some(cached) => cached,
            None => {
                let (catalog, planned, compiled) =
                    first_compilation(&loader, &binary, history, tiers.len() > 1)?;
                plan.get_or_init(|| Ok(planned));
                let linked = loader.install(&key, &catalog, compiled)?;
                (catalog, linked)
            }
        };
        Ok(Tiers {
            info: Arc::new(ModuleInfo::new(binary, catalog)),
            loader,
            key,
            plan,
            best: RwLock::new(Arc::new(linked)),
            completing: Mutex::default(),
            baseline_work: 0.into(),
            is_optimising: false.into(),
            optimiser: Mutex::default(),
        })
    }

    /// The module's best machine code so far. It may leave out functions that were not expected to
    /// run, and those then trap.
    pub fn best(&self) -> Arc<Linked> {
        Arc::clone(&self.best.read().unwrap_or_else(PoisonError::into_inner))
    }

    /// The module's best machine code that has every function. It is compiled now if the existing
    /// code leaves some functions out.
    pub fn whole(&self, history: Option<&History>) -> Result<Arc<Linked>, Error> {
        if self.best().tier == Tier::Trimmed {
            let _guard = lock(&self.completing);
            if self.best().tier == Tier::Trimmed {
                let (wasm, symbols) = (self.info.wasm(), self.info.symbols());
                self.improve(trimming(symbols, history, None).draft(wasm, symbols))?;
            }
        }
        Ok(self.best())
    }

    pub fn note_test_count(&self, count: usize) {
        if let Some(cache) = &self.loader.cache
            && self.info.symbols().platform == Platform::Linux
            && count < MIN_POOLED_TESTS
        {
            cache.put(&subkey(&self.key, FEW_TESTS), &[]);
        }
    }

    /// Counts processor time that a guest has spent in baseline code. Once the total is high
    /// enough, and if `more_to_do` says that later runs can profit, the module is optimised on
    /// another thread.
    pub fn note_work(self: &Arc<Self>, time: Duration, more_to_do: bool) {
        if self.loader.compiler != Compiler::Auto || self.info.catalog().shadow.is_some() {
            return;
        }
        let (cost, time) =
            (engine::optimising_cost(self.info.symbols()), molerun_world::nanos(time));
        let before = self.baseline_work.fetch_add(time, Ordering::Relaxed);
        if let Some(cache) = &self.loader.cache
            && (before..before + time).contains(&(cost / HOT_DIVISOR))
        {
            cache.put(&subkey(&self.key, HOT), &[]);
        }
        if more_to_do
            && before + time >= cost / OPTIMISE_DIVISOR
            && !self.is_optimising.swap(true, Ordering::Relaxed)
        {
            let (tiers, thread) = (Arc::clone(self), std::thread::Builder::new());
            // Whatever goes wrong, the baseline code does the work.
            let spawned =
                thread.name("molerun-optimiser".into()).spawn(move || tiers.improve(None));
            *lock(&self.optimiser) = spawned.ok();
        }
    }

    /// Whether a run that has spent `time` in baseline code should start again in optimised code. A
    /// long run blocks here until the optimiser is done, since its further work would be thrown
    /// away.
    pub fn supersedes(&self, time: Duration) -> bool {
        if molerun_world::nanos(time) >= engine::optimising_cost(self.info.symbols()) / WAIT_DIVISOR
        {
            // Other long runs wait for the lock.
            let mut optimiser = lock(&self.optimiser);
            let _ = optimiser.take().map(JoinHandle::join);
        }
        self.best().tier == Tier::Optimised
    }

    /// Compiles the module again, with the quick baseline compiler if `draft` (the module parsed for
    /// that compiler) is given, and otherwise with optimisation. The result is kept if it is more
    /// complete or faster than the current code.
    fn improve(&self, draft: Option<Draft>) -> Result<(), Error> {
        let (wasm, catalog) = (self.info.wasm(), self.info.catalog());
        let plan = self
            .plan
            .get_or_init(|| Ok(self.loader.prepare(self.info.binary(), Catalog::new(wasm)?).1));
        let plan = plan.as_ref().map_err(Error::clone)?;
        let (compiled, _) = self.loader.compile(wasm, catalog, plan, draft)?;
        let linked = self.loader.install(&self.key, catalog, compiled)?;
        let mut best = self.best.write().unwrap_or_else(PoisonError::into_inner);
        if linked.tier > best.tier {
            *best = Arc::new(linked);
        }
        Ok(())
    }
}

fn first_compilation(
    loader: &Loader,
    binary: &Binary,
    history: Option<&History>,
    allows_baseline: bool,
) -> Result<(Catalog, Plan, Compiled), Error> {
    let (wasm, mut draft) = (binary.bytes(), None);
    let catalog = Catalog::new(wasm)?;
    let history = history.filter(|_| catalog.has_libtest);
    // Drafting and planning each keep only one core busy for much of their time.
    let (mut catalog, plan) = rayon::in_place_scope(|scope| {
        if allows_baseline && loader.prefers_baseline(&catalog) {
            let (symbols, draft) = (catalog.symbols.clone(), &mut draft);
            let trimmed = loader.restarts.then_some(&wasm[..]);
            scope.spawn(move |_| {
                *draft = trimming(&symbols, history, trimmed).draft(wasm, &symbols)
            });
        }
        loader.prepare(binary, catalog)
    });
    let (compiled, added) = loader.compile(wasm, &catalog, &plan, draft)?;
    added.note_in(&mut catalog);
    Ok((catalog, plan, compiled))
}

/// From the record of which functions earlier runs executed, chooses which to leave out of a quick
/// compilation, and which to instrument to note their calls. Functions are left out only if `trimmed`
/// is given, which holds the module's bytes.
fn trimming(symbols: &Symbols, history: Option<&History>, trimmed: Option<&[u8]>) -> Trimming {
    let Some(history) = history else { return Trimming::default() };
    match (history.recall(symbols), trimmed) {
        (Some(recalled), Some(wasm)) => trim_plan::trimmed(wasm, symbols, &recalled),
        (recalled, _) => trim_plan::whole(symbols, &recalled.unwrap_or_default()),
    }
}
