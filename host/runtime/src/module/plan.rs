//! Decides which functions get trampolines and probes. Those that nothing can arm get none.

use std::collections::BTreeSet;
use std::sync::Arc;

use molerun_rewriter::shadow::ShadowPlan;
use molerun_rewriter::{Plan, Probe};
use molerun_values::DebugInfo;

use super::sources::InlinedCode;
use super::{Catalog, Group, Loader, Sources};
use crate::{Error, sdk};

/// What the explorer and coverage need of a module.
#[derive(Clone, Debug, Default)]
pub struct Instrumentation {
    /// Count the blocks and branches of the user's own code.
    pub coverage: bool,
    /// Globs of functions whose crates count as the user's own, wherever they come from.
    pub own: Vec<String>,
    /// Follow inputs through this many bytes of memory, a power of two; zero for not at all.
    pub labelled_bytes: u32,
    /// Let the host call or fake any function that is not the standard library's.
    pub driven: bool,
}

pub(super) fn prepare(wasm: &Arc<Vec<u8>>, loader: &Loader) -> Result<(Catalog, Plan), Error> {
    let mut catalog = Catalog::new(wasm)?;
    let mut plan = Plan { defer_start: true, ..Plan::default() };
    for &(role, id) in &catalog.roles {
        plan.trampolines.extend(role.needs_trampoline().then_some(id));
        plan.callable.extend(role.is_called_by_host().then_some(id));
    }
    let instrumentation = &loader.instrumentation;
    if loader.moleable.is_empty()
        && !instrumentation.coverage
        && !instrumentation.driven
        && !sdk::is_linked(&catalog.symbols)
    {
        return Ok((catalog, plan));
    }
    let (sources, inlined) = Sources::read(wasm, &catalog.symbols, &DebugInfo::new(wasm));
    catalog.sources = Some(sources);

    let for_host: BTreeSet<_> =
        loader.moleable.iter().flat_map(|glob| catalog.matching(glob)).collect();
    let reach = sdk::reach(wasm, &catalog, instrumentation.driven);
    if instrumentation.driven {
        let is_rust = |id| {
            catalog.sources.iter().any(|all| all.function(id).is_some_and(|source| source.is_rust))
        };
        let is_foreign = |id| !is_rust(id) && !catalog.is_import(id) && catalog.is_own_code(id);
        let all = 0..catalog.symbols.functions.len() as u32;
        plan.callable.extend(all.filter(|&id| catalog.is_own_rust(id) || is_foreign(id)));
    }
    plan.shadow = instrumentation.coverage.then(|| shadow_plan(wasm, &catalog, instrumentation));
    plan.callable.extend(for_host.iter().filter(|&&id| !catalog.is_import(id)));
    if loader.branch_events {
        plan.branches.clone_from(&for_host);
    }
    // Imports need no trampoline here: their host function is the dispatcher already.
    let wanted = for_host.iter().chain(&reach.functions).filter(|&&id| !catalog.is_import(id));
    plan.trampolines.extend(wanted);

    // Most of the standard library is inlined into itself hundreds of times, so its copies are
    // probed only for functions that are named, and not for a wildcard.
    let named = loader.moleable.iter().filter(|glob| !glob.contains(['*', '?']));
    let exact: BTreeSet<_> =
        named.flat_map(|name| catalog.matching(name)).chain(reach.exact).collect();
    let is_broad = reach.is_broad || !for_host.is_empty();
    if let Some(sources) = &mut catalog.sources {
        add_copies(sources, &inlined, &exact, is_broad, &mut plan);
    }
    Ok((catalog, plan))
}

fn shadow_plan(wasm: &[u8], catalog: &Catalog, instrumentation: &Instrumentation) -> ShadowPlan {
    let mut plan =
        ShadowPlan { labelled_bytes: instrumentation.labelled_bytes, ..ShadowPlan::default() };
    let Some(sources) = &catalog.sources else { return plan };
    let named = instrumentation.own.iter().flat_map(|glob| catalog.matching(glob));
    let own_crates: BTreeSet<_> =
        named.filter_map(|id| sources.group(id)).map(Group::crate_name).collect();
    let is_rust = (0..catalog.symbols.functions.len() as u32)
        .any(|id| sources.function(id).is_some_and(|source| source.is_rust));
    for id in (0..catalog.symbols.functions.len() as u32).filter(|&id| !catalog.is_import(id)) {
        let name = catalog.name(id);
        let is_covered = match sources.group(id) {
            Some(group)
                if group.is_std()
                    || group.crate_name() == "moles"
                    || sources.function(id).is_some_and(|s| s.is_shim) =>
            {
                false
            }
            Some(group) => {
                own_crates.contains(group.crate_name())
                    || !is_vendored(&sources.files[group.file as usize])
            }
            None => !is_rust,
        };
        plan.covered.extend(is_covered.then_some(id));
        // Where a block lands, and whether std's debug checks hold, is not worth a query.
        let allocators = [
            "__rustc::__rust_",
            "malloc",
            "calloc",
            "realloc",
            "free",
            "aligned_alloc",
            "posix_memalign",
        ];
        let is_allocator = allocators.iter().any(|&known| {
            if known.ends_with('_') { name.starts_with(known) } else { name == known }
        });
        plan.opaque.extend((is_allocator || name.ends_with("::precondition_check")).then_some(id));
        // Unoptimised, dropping bytes is an empty loop, which would make a path of each length.
        let drops_slice = name.starts_with("<alloc::vec::Vec<") && name.ends_with("Drop>::drop")
            || sources
                .group(id)
                .and_then(Group::dropped_type)
                .is_some_and(|ty| ty.starts_with('[') && !ty.contains("dyn "));
        plan.untouched
            .extend((drops_slice && catalog.symbols.callees(wasm, id).is_empty()).then_some(id));
        let is_harness =
            sources.group(id).is_some_and(|group| matches!(group.crate_name(), "test" | "getopts"));
        plan.untouched.extend(
            (is_harness && !is_covered && sources.function(id).is_some_and(|s| !s.has_types))
                .then_some(id),
        );
    }
    plan
}

/// Whether a source file is a dependency's or the C library's.
fn is_vendored(file: &str) -> bool {
    let marks = [
        "/registry/src/",
        "/git/checkouts/",
        "/rust/deps/",
        "/vendor/rust",
        "libc-bottom-half",
        "libc-top-half",
        "dlmalloc",
        "compiler-rt",
        "wasi-libc",
        "source_wasi",
    ];
    marks.iter().any(|mark| file.replace('\\', "/").contains(mark))
}

fn add_copies(
    sources: &mut Sources,
    inlined: &InlinedCode,
    exact: &BTreeSet<u32>,
    is_broad: bool,
    plan: &mut Plan,
) {
    let groups_of = |ids: &BTreeSet<u32>| -> BTreeSet<_> {
        ids.iter().filter_map(|&id| Some(sources.function(id)?.group)).collect()
    };
    let (armable, exact) = (groups_of(&plan.trampolines), groups_of(exact));
    for (code, index) in inlined.iter().zip(0..) {
        let switch = sources.probe_switch(index);
        let group = &mut sources.groups[index as usize];
        if armable.contains(&index) {
            plan.trampolines.extend(&group.members);
            if group.members.iter().any(|member| plan.callable.contains(member)) {
                plan.callable.extend(&group.members);
            }
        }
        group.is_probed = exact.contains(&index) || is_broad && !group.is_pure_std();
        if is_broad && group.dropped_type().is_some() {
            plan.callable.extend(group.members.first());
        }
        if group.is_probed {
            plan.probes.extend(code.iter().map(|code| Probe { code: code.clone(), switch }));
        }
    }
}
