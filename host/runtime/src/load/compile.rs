//! Rewrites and compiles a module to machine code, and stores that code in the cache.

use std::collections::BTreeSet;

use molerun_rewriter::{
    FunctionId, NameTable, Parsed, Plan, Platform, Proposals, Rewritten, Symbols, rewrite,
    rewrite_parsed,
};

use super::engine::{self, Compiler, Profile, Tier};
use super::link::Linked;
use super::loader::{Loader, subkey};
use super::plan::{self, Wanted};
use crate::catalog::Catalog;
use crate::error::{Error, ErrorKind};
use crate::module::Binary;

/// A module that Cranelift is estimated to compile in less than this time is optimised at once, and
/// never gets baseline code.
const NEGLIGIBLE_OPTIMISING_NANOS: u64 = 30_000_000;

/// How a quick first compilation treats the functions that are not known to run: which are left out,
/// and which are instrumented to set a bit when they are called.
#[derive(Default)]
pub(super) struct Trimming {
    pub left_out: BTreeSet<FunctionId>,
    pub marked: BTreeSet<FunctionId>,
}

/// A module that has been parsed for a quick, unoptimised compilation. Parsing does not depend on
/// what the rewriter will add, so it runs in parallel with deciding that.
pub(super) struct Draft {
    tier: Tier,
    parsed: Parsed,
    marked: BTreeSet<FunctionId>,
}

impl Trimming {
    /// Parses a module for a quick compilation, without the functions that were chosen to be left
    /// out. `None` if the rewriter refuses the module, in which case the optimising compilation that
    /// follows reports the error.
    pub fn draft(self, wasm: &[u8], symbols: &Symbols) -> Option<Draft> {
        let tier = if self.left_out.is_empty() { Tier::Baseline } else { Tier::Trimmed };
        let parsed = Parsed::without(wasm, symbols, self.left_out).ok()?;
        Some(Draft { tier, parsed, marked: self.marked })
    }
}

/// A module's serialised machine code, before it is loaded into a wasmtime engine, with the map from
/// rewritten code offsets back to the original ones.
pub(super) struct Compiled {
    tier: Tier,
    image: Vec<u8>,
    offsets: Vec<u8>,
}

impl Loader {
    pub(super) fn prepare(&self, binary: &Binary, catalog: Catalog) -> (Catalog, Plan) {
        let Loader { moleable, branch_events, instrumentation, .. } = self;
        plan::prepare(
            binary,
            catalog,
            &Wanted { moleable, branch_events: *branch_events, instrumentation },
        )
    }

    /// Whether the module should first be compiled by the baseline compiler: it can be, and either
    /// the user asked for that or optimising would take a noticeable time.
    pub(super) fn prefers_baseline(&self, catalog: &Catalog) -> bool {
        let is_tiny = engine::optimising_cost(&catalog.symbols) < NEGLIGIBLE_OPTIMISING_NANOS;
        catalog.symbols.proposals == Proposals::Baseline
            && (self.compiler == Compiler::Baseline || self.compiler == Compiler::Auto && !is_tiny)
    }

    /// Loads a module's catalog of functions, and its machine code at the optimisation level `tier`,
    /// from the disk cache. `None` if there is no usable entry.
    pub(super) fn cached(&self, key: &blake3::Hash, tier: Tier) -> Option<(Catalog, Linked)> {
        let entry = self.cache.as_ref()?.get(&subkey(key, &format!("{tier:?}")))?;
        let [_, described, offsets, names, texts] = entry.sections();
        let mut catalog: Catalog = postcard::from_bytes(described.as_ref()).ok()?;
        catalog.symbols.names = NameTable::from_block(names);
        catalog.restore_texts(&NameTable::from_block(texts));
        let module = self.on_engine(tier, &catalog, |engine| {
            // SAFETY: the entry's hash shows that it is whole, as `install` wrote it.
            unsafe { wasmtime::Module::deserialize_open_file(engine, entry.file.try_clone()?) }
        });
        let code = Linked::new(module.ok()?, tier, offsets, &catalog).ok()?;
        Some((catalog, code))
    }

    /// Rewrites and compiles a module. If it is also given a `Draft` (the module parsed for quick
    /// compilation), the baseline compiler is tried first. Without one, or if that compiler fails,
    /// the module is optimised.
    pub(super) fn compile(
        &self,
        wasm: &[u8],
        catalog: &Catalog,
        plan: &Plan,
        draft: Option<Draft>,
    ) -> Result<(Compiled, Added), Error> {
        let compile = |tier, rewritten: Rewritten| {
            let engine = engine::create(&self.profile(tier, None, catalog));
            let image = engine.and_then(|engine| engine.precompile_module(&rewritten.wasm));
            Ok((
                Compiled {
                    tier,
                    image: image.map_err(cannot_compile)?,
                    offsets: rewritten.offsets,
                },
                Added { trampolines: rewritten.trampolines, shadow: rewritten.shadow },
            ))
        };
        let baseline = draft.and_then(|Draft { tier, parsed, marked }| {
            let plan = Plan { marked, ..plan.clone() };
            compile(tier, rewrite_parsed(parsed, wasm, &catalog.symbols, &plan).ok()?).ok()
        });
        let optimised = || {
            // An inlined call uses less fuel than a real one, and the tier must not change what a
            // run does.
            let plan = Plan { inline: !self.fuel, ..plan.clone() };
            compile(Tier::Optimised, rewrite(wasm, &catalog.symbols, &plan)?)
        };
        baseline.map_or_else(optimised, Ok)
    }

    /// Stores compiled code in the cache, if there is a cache, and loads the code so that it can be
    /// instantiated.
    pub(super) fn install(
        &self,
        key: &blake3::Hash,
        catalog: &Catalog,
        Compiled { tier, image, offsets }: Compiled,
    ) -> Result<Linked, Error> {
        let stored = self.cache.as_ref().and_then(|cache| {
            let described = postcard::to_stdvec(catalog).ok()?;
            let (names, texts) = (&catalog.symbols.names, catalog.texts());
            let sections = [&image, &described, &offsets, names.block(), texts.block()];
            cache.put(&subkey(key, &format!("{tier:?}")), &sections)
        });
        // Code that is mapped from a file shares its data pages between instances on every system.
        let mapped = stored.and_then(|file| {
            let map = |engine: &wasmtime::Engine| {
                // SAFETY: an engine with the same settings has just made these bytes, and nothing
                // writes to an entry again.
                unsafe { wasmtime::Module::deserialize_open_file(engine, file.try_clone()?) }
            };
            self.on_engine(tier, catalog, map).ok()
        });
        // SAFETY: an engine with the same settings has just made these bytes.
        let copy = |engine: &_| unsafe { wasmtime::Module::deserialize(engine, &image) };
        let module = mapped.map_or_else(|| self.on_engine(tier, catalog, copy), Ok);
        Linked::new(module.map_err(cannot_compile)?, tier, offsets, catalog)
    }

    /// Loads machine code by calling a closure with a wasmtime engine. The engine has a pool of
    /// instances if one is wanted, and the closure is called again without a pool if the module does
    /// not fit the pool's slots.
    fn on_engine(
        &self,
        tier: Tier,
        catalog: &Catalog,
        load: impl Fn(&wasmtime::Engine) -> wasmtime::Result<wasmtime::Module>,
    ) -> wasmtime::Result<wasmtime::Module> {
        let with = |pool| load(&engine::create(&self.profile(tier, pool, catalog))?);
        let is_plain = catalog.symbols.proposals == Proposals::Baseline;
        let pool = self.pool.filter(|_| is_plain && !self.skips_pool);
        let module =
            with(pool).or_else(|error| if pool.is_some() { with(None) } else { Err(error) })?;
        engine::keep_ticking(module.engine())?;
        Ok(module)
    }

    fn profile(&self, tier: Tier, pool: Option<u32>, catalog: &Catalog) -> Profile {
        let has_threads = catalog.symbols.platform == Platform::Linux;
        Profile { tier, fuel: self.fuel, stack: self.stack, pool, has_threads }
    }
}

/// What the rewriter has added to a module, such as the prologues that intercept calls. It is the
/// same whichever compiler makes the machine code.
pub(super) struct Added {
    trampolines: BTreeSet<FunctionId>,
    shadow: Option<molerun_rewriter::shadow::ShadowMap>,
}

impl Added {
    pub fn note_in(self, catalog: &mut Catalog) {
        catalog.trampolines = self.trampolines.into_iter().collect();
        catalog.shadow = self.shadow;
    }
}

fn cannot_compile(error: wasmtime::Error) -> Error {
    let reason = format!("{error:#}").split_whitespace().collect::<Vec<_>>().join(" ");
    Error::new(ErrorKind::InvalidModule, format!("cannot compile the module: {reason}"))
}
