//! wasmtime's configuration, and the clock that interrupts guests.

use std::num::NonZeroUsize;
use std::sync::Mutex;
use std::time::Duration;

use molerun_rewriter::Symbols;
use molerun_support::has_ample_address_space;
use wasmtime::{Config, Enabled, Engine, EngineWeak, PoolingAllocationConfig, Strategy};

use crate::machine::{MAX_TABLE_ELEMENTS, fiber_stack_size};
use crate::scheduler::MAX_THREADS;

/// How often a running guest is interrupted to check its deadline.
pub(super) const EPOCH: Duration = Duration::from_millis(20);
/// The most fiber stacks that a pool of instances may have. A pool maps all its stacks at the
/// start, and the system limits a process's mappings.
const MAX_POOLED_STACKS: u32 = 8192;
/// The most frames that wasmtime captures in a guest's backtrace.
const MAX_FRAMES: usize = 1000;
/// When address space is scarce, how many bytes a memory can grow by before it has to move.
const SMALL_GROWTH_RESERVATION: u64 = 16 << 20;
/// When address space is scarce, the size in bytes of the guard region after a memory.
const SMALL_GUARD_SIZE: u64 = 1 << 16;
/// The most bytes of wasmtime's own data that a pooled instance may have. Large test binaries exceed
/// wasmtime's default.
const MAX_INSTANCE_SIZE: usize = 64 << 20;
/// How many bytes of a pooled memory are cleared and kept mapped between instances.
const RESIDENT_MEMORY: usize = 4 << 20;
/// How many bytes of a pooled table are cleared and kept mapped between instances.
const RESIDENT_TABLE: usize = 1 << 20;

/// Which compiler turns a module into machine code.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Compiler {
    /// Starts with the baseline compiler, and switches to the optimising compiler once the module
    /// has run for long enough to be worth it.
    #[default]
    Auto,
    /// Always uses Winch, which compiles quickly. Only a module that Winch cannot compile is
    /// optimised.
    Baseline,
    /// Always uses Cranelift, which compiles slowly, and whose code is two to three times faster.
    Optimizing,
}

/// The kinds of machine code that a module can have, ordered from the cheapest to compile to the
/// fastest to run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Tier {
    /// Quickly compiled, unoptimised machine code for only the functions that the module's tests are
    /// expected to run. The other functions trap.
    Trimmed,
    Baseline,
    Optimised,
}

/// The options from which a wasmtime engine is created.
pub(super) struct Profile {
    pub tier: Tier,
    pub fuel: bool,
    pub stack: usize,
    /// How many instances are alive at once, which sizes the engine's pool. `None` for no pool.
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
            .memory_reservation_for_growth(SMALL_GROWTH_RESERVATION)
            .memory_guard_size(SMALL_GUARD_SIZE);
        config
            .gc_heap_reservation(0)
            .gc_heap_reservation_for_growth(SMALL_GROWTH_RESERVATION)
            .gc_heap_guard_size(SMALL_GUARD_SIZE);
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
        .max_core_instance_size(MAX_INSTANCE_SIZE)
        .total_stacks(stacks)
        .total_gc_heaps(0);
    // Clearing the few pages that a test touched is cheaper than faulting them in again.
    if PoolingAllocationConfig::is_pagemap_scan_available() {
        pool.pagemap_scan(Enabled::Yes)
            .linear_memory_keep_resident(RESIDENT_MEMORY)
            .table_keep_resident(RESIDENT_TABLE);
    }
    pool
}

/// Roughly the processor time, in nanoseconds, that Cranelift needs for a module.
pub(super) fn optimising_cost(symbols: &Symbols) -> u64 {
    const NANOS_PER_CODE_BYTE: u64 = 1_500;
    // This is asked after each test, so it must not visit every function.
    let imports = symbols.functions.partition_point(|function| function.body.is_empty());
    let ends = symbols.functions.get(imports).zip(symbols.functions.last());
    ends.map_or(0, |(first, last)| {
        u64::from(last.body.end - first.body.start) * NANOS_PER_CODE_BYTE
    })
}

/// Has a background thread advance the engine's epoch at each [`EPOCH`], until the engine is
/// dropped.
pub(super) fn keep_ticking(engine: &Engine) -> std::io::Result<()> {
    static ENGINES: Mutex<Vec<EngineWeak>> = Mutex::new(Vec::new());
    let lock = || molerun_support::lock(&ENGINES);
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
