//! wasmtime's configuration, and the clock that interrupts guests.

use std::num::NonZeroUsize;
use std::sync::Mutex;
use std::time::Duration;

use molerun_rewriter::Symbols;
use wasmtime::{Config, Enabled, Engine, EngineWeak, PoolingAllocationConfig, Strategy};

use crate::machine::{MAX_TABLE_ELEMENTS, fiber_stack_size};
use crate::scheduler::MAX_THREADS;
use crate::support::has_ample_address_space;

/// How often a running guest looks at its deadline.
pub(super) const EPOCH: Duration = Duration::from_millis(20);
/// A pool maps all of its stacks at the start, and a process can have only so many mappings.
const MAX_POOLED_STACKS: u32 = 8192;
const MAX_FRAMES: usize = 1000;

/// Which compiler turns a module into machine code.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compiler {
    /// The baseline compiler, until the module proves to be worth optimising.
    #[default]
    Auto,
    /// Winch, which compiles quickly. A module that it cannot compile is optimised.
    Baseline,
    /// Cranelift, whose code is two to three times faster.
    Optimizing,
}

/// The kinds of machine code that a module can have, from the cheapest to make.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Tier {
    /// Baseline code for only those functions that its tests are expected to run.
    Trimmed,
    Baseline,
    Optimised,
}

pub(super) struct Profile {
    pub tier: Tier,
    pub fuel: bool,
    pub stack: usize,
    /// How many instances are alive at once, if that is known.
    pub pool: Option<u32>,
    pub has_threads: bool,
}

pub(super) fn create(profile: &Profile) -> wasmtime::Result<Engine> {
    let mut config = Config::new();
    config
        .epoch_interruption(true)
        .consume_fuel(profile.fuel)
        .cranelift_nan_canonicalization(true)
        .relaxed_simd_deterministic(true)
        .wasm_wide_arithmetic(true)
        .wasm_backtrace_max_frames(NonZeroUsize::new(MAX_FRAMES))
        .max_wasm_stack(profile.stack)
        .async_stack_size(fiber_stack_size(profile.stack));
    if !cfg!(windows) {
        config.native_unwind_info(false);
    }
    if profile.tier != Tier::Optimised {
        config.strategy(Strategy::Winch);
    } else {
        config.wasm_function_references(true).wasm_gc(true).wasm_exceptions(true);
    }
    if !has_ample_address_space() {
        config
            .memory_reservation(0)
            .memory_reservation_for_growth(16 << 20)
            .memory_guard_size(1 << 16);
        config
            .gc_heap_reservation(0)
            .gc_heap_reservation_for_growth(16 << 20)
            .gc_heap_guard_size(1 << 16);
    } else if let Some(instances) = profile.pool {
        let stacks =
            if profile.has_threads { instances.saturating_mul(MAX_THREADS as u32) } else { 0 };
        if stacks <= MAX_POOLED_STACKS {
            config.allocation_strategy(pool(instances, stacks));
        }
    }
    Engine::new(&config)
}

fn pool(instances: u32, stacks: u32) -> PoolingAllocationConfig {
    // The explorer adds a memory, and the rewriter a table.
    let (memories, tables) = (2, 3);
    let mut pool = PoolingAllocationConfig::new();
    pool.total_core_instances(instances)
        .total_memories(memories * instances)
        .max_memories_per_module(memories)
        .total_tables(tables * instances)
        .max_tables_per_module(tables)
        .table_elements(MAX_TABLE_ELEMENTS)
        .max_core_instance_size(64 << 20)
        .total_stacks(stacks)
        .total_gc_heaps(0);
    // Clearing the few pages that a test touched is cheaper than faulting them in again.
    if PoolingAllocationConfig::is_pagemap_scan_available() {
        pool.pagemap_scan(Enabled::Yes)
            .linear_memory_keep_resident(4 << 20)
            .table_keep_resident(1 << 20);
    }
    pool
}

/// Roughly the processor time, in nanoseconds, that Cranelift needs for a module.
pub(super) fn optimising_cost(symbols: &Symbols) -> u64 {
    const PER_BYTE: u64 = 1_500;
    // This is asked after each test, so it must not visit every function.
    let imports = symbols.functions.partition_point(|function| function.body.is_empty());
    let ends = symbols.functions.get(imports).zip(symbols.functions.last());
    ends.map_or(0, |(first, last)| u64::from(last.body.end - first.body.start) * PER_BYTE)
}

/// Advances the engine's epoch for as long as it lives.
pub(super) fn keep_ticking(engine: &Engine) -> std::io::Result<()> {
    static ENGINES: Mutex<Vec<EngineWeak>> = Mutex::new(Vec::new());
    let lock = || crate::support::lock(&ENGINES);
    let mut engines = lock();
    if engines.is_empty() {
        std::thread::Builder::new().name("molerun-epoch".into()).spawn(move || {
            loop {
                std::thread::sleep(EPOCH);
                let mut engines = lock();
                engines.retain(|weak| weak.upgrade().inspect(Engine::increment_epoch).is_some());
                if engines.is_empty() {
                    break;
                }
            }
        })?;
    }
    engines.push(engine.weak());
    Ok(())
}
