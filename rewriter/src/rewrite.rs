//! Carries out a plan.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use crate::ids::{FunctionId, Switch};
use crate::offsets::{self, Emitted, Observer, Places};
use crate::parsed::{Indices, Parsed};
use crate::shadow::{self, Declared, FeedbackMap, ShadowMap, ShadowPlan, Shadowed};
use crate::switches::Switches;
use crate::{
    Error, Platform, Probe, Proposals, Symbols, abi, branches, inline, lower, probe, trampoline,
    trim,
};

/// What to add to a module. Functions are named by their original index.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// Functions that the host can take calls from.
    pub trampolines: BTreeSet<FunctionId>,
    /// Functions that the host can call. Each costs compile time.
    pub callable: BTreeSet<FunctionId>,
    /// Functions whose conditional branches the host can watch.
    pub branches: BTreeSet<FunctionId>,
    /// Functions of a Linux module in which the host can switch threads before each atomic access.
    pub switch_points: BTreeSet<FunctionId>,
    /// Code to watch.
    pub probes: Vec<Probe>,
    /// Export the start function in place of running it, so that the host can arm first.
    pub defer_start: bool,
    /// What the second pass adds, if there is one.
    pub shadow: Option<ShadowPlan>,
    /// Functions that set their [mark](abi::mark_export) when they are called.
    pub marked: BTreeSet<FunctionId>,
    /// Copy small functions into their callers, if the module is plain and has no second pass.
    pub inline: bool,
    /// Keep the name section.
    pub keep_names: bool,
}

impl Plan {
    /// A trampoline on every function and every import.
    pub fn everything(symbols: &Symbols) -> Self {
        let trampolines = symbols.ids().collect();
        Plan { trampolines, keep_names: true, ..Plan::default() }
    }
}

/// The result of [`rewrite`].
#[derive(Debug)]
pub struct Rewritten {
    /// The new module.
    pub wasm: Vec<u8>,
    /// The bytes of an [`OffsetMap`](crate::OffsetMap).
    pub offsets: Vec<u8>,
    /// The functions that got a trampoline: all that were planned, but for imports whose type is
    /// part of a GC type hierarchy.
    pub trampolines: BTreeSet<FunctionId>,
    /// What the second pass has added.
    pub shadow: Option<ShadowMap>,
}

/// Rewrites the module that `symbols` describes.
///
/// # Errors
/// When walrus cannot represent the module.
pub fn rewrite(wasm: &[u8], symbols: &Symbols, plan: &Plan) -> Result<Rewritten, Error> {
    let parsed = Parsed::new(wasm, symbols, plan.keep_names, BTreeSet::new())?;
    rewrite_parsed(parsed, wasm, symbols, plan)
}

/// The same for a module that has been parsed.
///
/// # Errors
/// As [`rewrite`].
pub fn rewrite_parsed(
    parsed: Parsed,
    wasm: &[u8],
    symbols: &Symbols,
    plan: &Plan,
) -> Result<Rewritten, Error> {
    let Parsed { mut module, indices: Indices { functions, stack_pointer }, left_out } = parsed;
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
    let mut places = Places::default();
    match plan.shadow {
        Some(_) => {}
        None if plan.inline && symbols.proposals == Proposals::Baseline => {
            places = inline::run(&mut module, &starts);
        }
        None => offsets::thin_out(&mut module),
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
    // Freeing it takes a while.
    rayon::spawn(move || drop(module));
    let instructions = emitted.instructions.get().map_or(&[][..], Vec::as_slice);

    if let Some((plan, indices)) = plan.shadow.as_ref().zip(emitted.shadow.get()) {
        let Shadowed { wasm, offsets, map } =
            shadow::run(&wasm, symbols, plan, indices, instructions, feedback)?;
        return Ok(Rewritten {
            wasm,
            offsets: offsets::encode(offsets, &places),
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
        offsets: offsets::encode(bodies.chain(instructions.iter().copied()).collect(), &places),
        trampolines,
        shadow: None,
    })
}
