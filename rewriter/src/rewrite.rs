//! Runs the rewriter's passes in order, to add what a [`Plan`] asks for.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use crate::emitted::{Emitted, Observer};
use crate::ids::{FunctionId, Switch};
use crate::offsets::{self, InlineSites};
use crate::parsed::{Parsed, WalrusIds};
use crate::shadow::{self, Declared, FeedbackMap, ShadowMap, ShadowPlan, Shadowed};
use crate::switches::Switches;
use crate::{
    Error, Platform, Probe, Proposals, Symbols, abi, branches, inline, lower, probe, trampoline,
    trim,
};

/// What the rewriter is to add to a Wasm module, such as the interception of calls and coverage
/// counters. Functions are named by their original index.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// The functions that get a trampoline: a prologue through which the host can intercept their
    /// calls.
    pub trampolines: BTreeSet<FunctionId>,
    /// The functions that get an export, so that the host can call them. Each costs compile time.
    pub callable: BTreeSet<FunctionId>,
    /// Functions whose conditional branches the host can watch.
    pub branches: BTreeSet<FunctionId>,
    /// The functions, in a module for the simulated Linux, in which the host can switch threads
    /// before each atomic access.
    pub switch_points: BTreeSet<FunctionId>,
    /// The ranges of Wasm code that get a check which tells the host when they are reached, such as
    /// inlined copies of moled functions.
    pub probes: Vec<Probe>,
    /// Whether to export the start function in place of running it on instantiation, so that the
    /// host can attach moles first.
    pub defer_start: bool,
    /// The instrumentation to add for coverage or for the explorer: counters, taint tracking, or
    /// feedback for fuzzing. `None` adds none.
    pub shadow: Option<ShadowPlan>,
    /// The functions that record that they have run, by setting a [bit in a
    /// global](abi::mark_export), so that a later build can leave out those that never do.
    pub marked: BTreeSet<FunctionId>,
    /// Whether the rewriter inlines small functions into their callers. This is ignored if it
    /// instruments the module for coverage or the explorer, or if the module needs
    /// [`Proposals::Advanced`].
    pub inline: bool,
    /// Whether the rewritten module keeps the name section.
    pub keep_names: bool,
}

impl Plan {
    /// Asks the rewriter to make the calls of every function and every import interceptable by the
    /// host, and to keep the name section.
    pub fn everything(symbols: &Symbols) -> Self {
        let trampolines = symbols.ids().collect();
        Plan { trampolines, keep_names: true, ..Plan::default() }
    }
}

/// A Wasm module after [`rewrite()`] has instrumented it, with what the host needs to know about the
/// changes.
#[derive(Debug)]
pub struct Rewritten {
    /// The bytes of the rewritten module.
    pub wasm: Vec<u8>,
    /// The bytes of the [`OffsetMap`](crate::OffsetMap) that leads from the rewritten module's code
    /// to the original's.
    pub offsets: Vec<u8>,
    /// The functions that got a trampoline, the prologue through which the host can intercept their
    /// calls. These are all that were asked for, except imports whose type is part of a GC type
    /// hierarchy.
    pub trampolines: BTreeSet<FunctionId>,
    /// Where the instrumentation for coverage or the explorer keeps its counters and its taint data.
    /// `None` if the module got no such instrumentation.
    pub shadow: Option<ShadowMap>,
}

/// Instruments the module `wasm` as `plan` asks, such as for intercepting calls or measuring
/// coverage. `symbols` describes that module.
///
/// # Errors
/// When walrus cannot represent the module.
pub fn rewrite(wasm: &[u8], symbols: &Symbols, plan: &Plan) -> Result<Rewritten, Error> {
    let parsed = Parsed::new(wasm, symbols, plan.keep_names, BTreeSet::new())?;
    rewrite_parsed(parsed, wasm, symbols, plan)
}

/// Instruments a Wasm module that walrus has already parsed, such as for intercepting calls or
/// measuring coverage. It also needs the original module's bytes.
///
/// # Errors
/// When walrus cannot represent the module.
pub fn rewrite_parsed(
    parsed: Parsed,
    wasm: &[u8],
    symbols: &Symbols,
    plan: &Plan,
) -> Result<Rewritten, Error> {
    let Parsed { mut module, indices: WalrusIds { functions, stack_pointer }, left_out } = parsed;
    let is_kept = |id: &&FunctionId| !left_out.contains(id);
    let mut switches = Switches::new(&mut module, symbols.types.len() as u32);

    let mut probes = BTreeMap::<FunctionId, Vec<&Probe>>::new();
    for probe in &plan.probes {
        match symbols.function_at(probe.code.start) {
            Some(id) if is_kept(&&id) => probes.entry(id).or_default().push(probe),
            Some(_) => _ = switches.declare(&mut module, probe.switch),
            None => {}
        }
    }
    for (id, probes) in probes {
        probe::add(&mut module, &mut switches, functions[id.index()], &probes);
    }
    for &id in &plan.branches {
        branches::add(&mut module, &mut switches, functions[id.index()], id);
    }
    if symbols.platform == Platform::Linux {
        let moleable = plan.trampolines.iter().filter(is_kept);
        let moleable = moleable.map(|id| functions[id.index()]).collect();
        let switching = plan.switch_points.iter().map(|id| functions[id.index()]).collect();
        lower::run(&mut module, switches.hooks, stack_pointer, moleable, &switching)?;
    }
    let mut trampolines = plan.trampolines.clone();
    trampolines.retain(|&id| {
        if !is_kept(&&id) {
            switches.declare(&mut module, Switch::of(id));
            return true;
        }
        let type_index = symbols.functions[id.index()].type_index;
        trampoline::add(&mut module, &mut switches, functions[id.index()], id, type_index)
    });
    trim::mark(&mut module, &functions, plan.marked.iter().filter(is_kept).copied());
    for &id in &plan.callable {
        module.exports.add(&abi::function_export(id), functions[id.index()]);
    }
    if let Some(start) = module.start.take_if(|_| plan.defer_start) {
        module.exports.add(abi::START, start);
    }

    let defined = functions.iter().zip(&symbols.functions).filter(|(_, it)| !it.body.is_empty());
    let starts: HashMap<_, _> = defined.map(|(&id, function)| (id, function.body.start)).collect();
    let mut inline_sites = InlineSites::default();
    match plan.shadow {
        Some(_) => {}
        None if plan.inline && symbols.proposals == Proposals::Baseline => {
            inline_sites = inline::run(&mut module, &starts);
        }
        None => offsets::drop_needless_locations(&mut module),
    }

    let feedback = plan.shadow.as_ref().and_then(|shadow| shadow.feedback.as_ref());
    let feedback = feedback.map(|planned| FeedbackMap::new(wasm, symbols, planned));
    let declared = plan.shadow.as_ref().map(|shadow| {
        Declared::new(&mut module, symbols, shadow, stack_pointer, feedback.as_ref())
    });
    let emitted = Arc::<Emitted>::default();
    module.customs.add(Observer {
        functions: functions.clone(),
        shadow: declared,
        emitted: Arc::clone(&emitted),
    });
    let wasm = module.emit_wasm();
    // Freeing a large module takes a while, and the caller need not wait for that.
    rayon::spawn(move || drop(module));
    let instructions = emitted.instructions.get().map_or(&[][..], Vec::as_slice);

    if let Some((plan, indices)) = plan.shadow.as_ref().zip(emitted.shadow.get()) {
        let Shadowed { wasm, offsets, map } =
            shadow::run(&wasm, symbols, plan, indices, instructions, feedback)?;
        return Ok(Rewritten {
            wasm,
            offsets: offsets::encode(offsets, &inline_sites),
            trampolines,
            shadow: Some(map),
        });
    }
    let bodies = emitted
        .bodies
        .get()
        .into_iter()
        .flatten()
        .map(|(id, new)| (*new, starts.get(id).copied().unwrap_or(0)));
    Ok(Rewritten {
        wasm,
        offsets: offsets::encode(
            bodies.chain(instructions.iter().copied()).collect(),
            &inline_sites,
        ),
        trampolines,
        shadow: None,
    })
}
