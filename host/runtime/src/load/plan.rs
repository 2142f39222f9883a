//! Decides which functions get trampolines and probes. A trampoline costs time, so a function that
//! no mole can reach gets none.

use std::collections::BTreeSet;

use molerun_rewriter::{FunctionId, Plan, Probe};

use super::feedback_plan::feedback_plan;
use super::shadow_plan::{ALLOCATORS, Instrumentation, shadow_plan};
use crate::catalog::{Catalog, InlinedCode, Sources};
use crate::features::sdk;
use crate::ids::SourceId;
use crate::module::Binary;

/// The loader's options that affect how a module is rewritten.
pub(super) struct Wanted<'a> {
    pub moleable: &'a [String],
    pub branch_events: bool,
    pub instrumentation: &'a Instrumentation,
}

/// Works out what the rewriter must add to a module. Returns that `Plan`, and the module's catalog of
/// functions, with DWARF's source functions filled in if they were needed.
pub(super) fn prepare(
    binary: &Binary,
    mut catalog: Catalog,
    wants: &Wanted<'_>,
) -> (Catalog, Plan) {
    let wasm = binary.bytes();
    let mut plan = Plan { defer_start: true, ..Plan::default() };
    for &(known, id) in &catalog.known_functions {
        plan.trampolines.extend(known.needs_trampoline().then_some(id));
        plan.callable.extend(known.is_called_by_host().then_some(id));
    }
    let instrumentation = wants.instrumentation;
    if instrumentation.switch_points {
        plan.switch_points = catalog.symbols.ids().filter(|&id| !is_heap(&catalog, id)).collect();
    }
    if wants.moleable.is_empty()
        && !instrumentation.coverage
        && !instrumentation.driven
        && !instrumentation.feedback
        && !sdk::is_linked(&catalog.symbols)
    {
        return (catalog, plan);
    }
    let (sources, inlined) = Sources::read(wasm, &catalog.symbols, binary.debug());
    catalog.sources = Some(sources);

    let for_host: BTreeSet<_> =
        wants.moleable.iter().flat_map(|glob| catalog.matching(glob)).collect();
    let reach = sdk::reach(binary, &catalog, instrumentation.driven);
    if instrumentation.driven {
        let is_foreign =
            |id| !catalog.is_rust(id) && !catalog.is_import(id) && catalog.is_own_code(id);
        let all = catalog.symbols.ids();
        plan.callable.extend(all.filter(|&id| catalog.is_own_rust(id) || is_foreign(id)));
    }
    plan.shadow = instrumentation.coverage.then(|| shadow_plan(wasm, &catalog, instrumentation));
    if instrumentation.feedback {
        plan.shadow = Some(feedback_plan(&catalog));
    }
    plan.callable.extend(for_host.iter().filter(|&&id| !catalog.is_import(id)));
    if wants.branch_events {
        plan.branches.clone_from(&for_host);
    }
    // Imports need no trampoline here: their host function is the dispatcher already.
    let wanted = for_host.iter().chain(&reach.functions).filter(|&&id| !catalog.is_import(id));
    plan.trampolines.extend(wanted);

    // Most of the standard library is inlined into itself hundreds of times, so its copies are
    // probed only for functions that are named, and not for a wildcard.
    let named = wants.moleable.iter().filter(|glob| !glob.contains(['*', '?']));
    let exact: BTreeSet<_> =
        named.flat_map(|name| catalog.matching(name)).chain(reach.exact).collect();
    let is_broad = reach.is_broad || !for_host.is_empty();
    if let Some(sources) = &mut catalog.sources {
        add_copies(sources, &inlined, &exact, is_broad, &mut plan);
    }
    (catalog, plan)
}

/// Whether a function is the C library's allocator or its lock, inside which a thread schedule never
/// interrupts a thread. Every thread takes that lock all the time, and the order in which they do
/// changes nothing but addresses.
fn is_heap(catalog: &Catalog, id: FunctionId) -> bool {
    catalog.symbols.symbol(id).is_some_and(|symbol| {
        ALLOCATORS.contains(&symbol)
            || symbol.contains("molerun_libc")
                && ["4heap", "4lock"].iter().any(|it| symbol.contains(it))
    })
}

/// Extends the rewriter's `Plan` from single Wasm functions to every compiled copy of their source
/// functions, and has inlined copies report when they are reached. That is always done for the
/// inlined copies of functions that were named exactly. If moles may apply broadly, it is done for
/// all but std's purely computing functions.
fn add_copies(
    sources: &mut Sources,
    inlined: &InlinedCode,
    exact: &BTreeSet<FunctionId>,
    is_broad: bool,
    plan: &mut Plan,
) {
    let source_fns_of = |ids: &BTreeSet<FunctionId>| -> BTreeSet<_> {
        ids.iter().filter_map(|&id| Some(sources.function(id)?.source_fn)).collect()
    };
    let (armable, exact) = (source_fns_of(&plan.trampolines), source_fns_of(exact));
    for (code, index) in inlined.iter().zip(SourceId::all()) {
        let switch = sources.probe_switch(index);
        let source_fn = &mut sources.source_fns[index.index()];
        if armable.contains(&index) {
            plan.trampolines.extend(&source_fn.members);
            if source_fn.members.iter().any(|member| plan.callable.contains(member)) {
                plan.callable.extend(&source_fn.members);
            }
        }
        source_fn.is_probed = exact.contains(&index) || is_broad && !source_fn.is_pure_std();
        if is_broad && source_fn.dropped_type().is_some() {
            plan.callable.extend(source_fn.members.first());
        }
        if source_fn.is_probed {
            plan.probes.extend(code.iter().map(|code| Probe { code: code.clone(), switch }));
        }
    }
}
