//! Which functions a module's own moles could be attached to, worked out before it runs.

use std::collections::BTreeSet;

use molerun_rewriter::FunctionId;
use molerun_values::DebugInfo;
use moles_abi::UNNAMED_TYPE;
use moles_abi::target::{DROP_WITNESS, NAME_MARKER};
use rayon::prelude::*;

use super::functions::{MODULE, is_linked};
use crate::catalog::{Catalog, SourceFunction, Sources};
use crate::module::Binary;

/// The functions that a Wasm module's own uses of `mole!`, `moles::fake` and `moles::behave` may need
/// to intercept.
#[derive(Default)]
pub(crate) struct Reach {
    /// The functions to which the rewriter must add a trampoline: a prologue that lets the host
    /// intercept their calls.
    pub functions: BTreeSet<FunctionId>,
    /// The functions that a mole could name directly. Each of their inlined copies needs a check that
    /// tells the host when a call has bypassed the mole.
    pub exact: BTreeSet<FunctionId>,
    /// Whether the host may have to drop a guest value of any type, or to intercept functions that no
    /// mole names, as it does for `moles::fake`.
    pub is_broad: bool,
}

/// Works out, before a Wasm module runs, which functions its uses of the `moles` crate may intercept.
/// The linker keeps only those imports of the crate that are used, and a mole either takes its
/// function's address or has its name in the data. With `is_driven`, the explorer may make fake
/// values even in a module without that crate.
pub(crate) fn reach(binary: &Binary, catalog: &Catalog, is_driven: bool) -> Reach {
    let (wasm, symbols) = (binary.bytes(), &catalog.symbols);
    let Some(sources) = catalog.sources.as_ref().filter(|_| is_driven || is_linked(symbols)) else {
        return Reach::default();
    };
    let uses =
        |name| symbols.imports.iter().any(|import| import.module == MODULE && import.name == name);
    let mut exact = BTreeSet::new();
    if uses("attach") {
        exact.extend(symbols.table.values());
        let data = &wasm[symbols.data.start as usize..symbols.data.end as usize];
        for start in memchr::memmem::find_iter(data, NAME_MARKER) {
            let name = data[start + NAME_MARKER.len()..]
                .split(|&byte| byte == 0)
                .next()
                .unwrap_or_default();
            exact.extend(catalog.find(&String::from_utf8_lossy(name)).unwrap_or_default());
        }
    }
    // Each async mole asks this.
    if uses("borrows_mutably") {
        let parts = future_parts(binary.debug(), sources, &exact);
        exact.extend(parts);
    }
    let targets: Vec<_> = exact.iter().filter_map(|&id| sources.source_fn(id)).collect();
    if targets.iter().any(|source_fn| source_fn.path.starts_with(DROP_WITNESS)) {
        exact.extend(
            sources
                .source_fns
                .iter()
                .filter(|source_fn| source_fn.is_destructor())
                .flat_map(|source_fn| &source_fn.members),
        );
    }
    let bodies = targets
        .iter()
        .filter_map(|source_fn| Some(&sources.source_fns[source_fn.async_body?.index()]));
    let futures: BTreeSet<_> = bodies.clone().map(SourceFunction::future_name).collect();
    let glue = sources
        .source_fns
        .iter()
        .filter(|source_fn| source_fn.dropped_type().is_some_and(|ty| futures.contains(ty)));
    exact.extend(bodies.chain(glue).flat_map(|source_fn| &source_fn.members));

    let is_broad = is_driven || ["fake", "behave_path", "behaved_value"].into_iter().any(uses);
    if uses("set_args") {
        exact.extend(members(sources, SourceFunction::gives_stored_args));
    }
    let mut functions = exact.clone();
    // A mole watches the other instantiations of its function.
    let generic = || targets.iter().filter(|source_fn| source_fn.path.contains('<'));
    let families: BTreeSet<_> = generic().filter_map(|source_fn| source_fn.family()).collect();
    let lines: BTreeSet<_> = generic().map(|source_fn| source_fn.line).collect();
    functions.extend(members(sources, |source_fn| {
        lines.contains(&source_fn.line)
            && source_fn.family().is_some_and(|it| families.contains(&it))
    }));
    functions.extend(members(sources, super::swallowed::drops_payload));
    if uses("forbid") {
        let is_std = |ty: &str| ["std::", "core::", "alloc::"].iter().any(|it| ty.starts_with(it));
        functions.extend(members(sources, |it| it.dropped_type().is_some_and(|ty| !is_std(ty))));
    }
    let detours = targets.iter().flat_map(|source_fn| super::readers::detours(catalog, source_fn));
    functions
        .extend(detours.flat_map(|(source_fn, _)| &sources.source_fns[source_fn.index()].members));
    if is_broad {
        let can_behave = |source_fn: &&SourceFunction| {
            !source_fn.is_pure_std() || source_fn.dropped_type().is_some()
        };
        functions.extend(
            sources.source_fns.iter().filter(can_behave).flat_map(|source_fn| &source_fn.members),
        );
    }
    // The host drops the arguments that are `_`, and a `never()` must notice inlined copies.
    let has_unnamed =
        sources.source_fns.iter().any(|source_fn| source_fn.path.contains(UNNAMED_TYPE));
    Reach { functions, exact, is_broad: is_broad || has_unnamed || uses("forbid") }
}

fn members(
    sources: &Sources,
    wanted: impl Fn(&SourceFunction) -> bool,
) -> impl Iterator<Item = FunctionId> {
    sources
        .source_fns
        .iter()
        .filter(move |source_fn| wanted(source_fn))
        .flat_map(|source_fn| &source_fn.members)
        .copied()
}

/// Finds the functions that poll, drop or otherwise belong to the futures which a given set of
/// functions return, since an async mole must intercept those too.
fn future_parts(
    debug: &DebugInfo,
    sources: &Sources,
    targets: &BTreeSet<FunctionId>,
) -> Vec<FunctionId> {
    let pollers: Vec<_> =
        sources.source_fns.iter().filter(|source_fn| source_fn.is_poll()).collect();
    let result = |&id: &FunctionId| {
        sources.source_fn(id).filter(|source_fn| !source_fn.is_generated())?;
        Some(debug.function_type(sources.function(id)?.entry).ok()?.result)
    };
    let results: BTreeSet<_> = (targets.par_iter().filter_map(result))
        .map(|ty| (ty.path().to_owned(), ty.is_coroutine()))
        .collect();
    // A future that is never polled can still be dropped.
    let is_future = |(path, is_coroutine): &&(String, bool)| {
        *is_coroutine
            || path.contains("::") && pollers.iter().any(|source_fn| source_fn.polls(path))
    };
    let futures: Vec<_> = results.iter().filter(is_future).map(|(path, _)| path).collect();
    let is_part = |source_fn: &SourceFunction| {
        futures.iter().any(|future| match source_fn.dropped_type() {
            Some(ty) => ty.split('<').next() == Some(future),
            None => {
                source_fn.polls(future) || !source_fn.is_pure_std() && source_fn.is_within(future)
            }
        })
    };
    members(sources, is_part).collect()
}
