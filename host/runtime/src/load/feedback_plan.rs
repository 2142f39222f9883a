//! Chooses the functions whose branches and comparisons guide the explorer's mutated runs.

use molerun_rewriter::shadow::{FeedbackPlan, ShadowPlan, Watch};

use crate::catalog::Catalog;
use crate::catalog::rust::feedback::{comparer, is_uninformative};

/// Parts of the names of C library functions whose branches do not guide the explorer's fuzzing,
/// because they depend on addresses and sizes and not on the input's meaning.
const UNWATCHED_C_NAMES: [&str; 9] =
    ["alloc", "free", "memalign", "memcpy", "memmove", "memset", "sbrk", "_chunk", "__"];

pub(super) fn feedback_plan(catalog: &Catalog) -> ShadowPlan {
    let mut plan = FeedbackPlan::default();
    let has_rust = catalog.symbols.ids().any(|id| catalog.is_rust(id));
    for id in catalog.symbols.ids().filter(|&id| !catalog.is_import(id)) {
        let (name, source_fn) = (catalog.name(id), catalog.source_fn(id));
        let path = source_fn.filter(|_| catalog.is_rust(id)).map_or(&*name, |found| &found.path);
        let is_prebuilt = catalog.source(id).is_some_and(|source| source.is_prebuilt);
        let watch = match source_fn {
            Some(found) if found.is_sdk() || found.is_test_harness() && is_prebuilt => None,
            // Dropping follows from what the run has done already.
            Some(found) if found.dropped_type().is_some() => None,
            Some(found) if found.is_std() => (!is_uninformative(path)).then_some(Watch::Library),
            _ if is_uninformative(path) => None,
            _ if !catalog.is_rust(id)
                && UNWATCHED_C_NAMES.iter().any(|part| name.contains(part)) =>
            {
                None
            }
            None if has_rust => Some(Watch::Library),
            _ => Some(Watch::CodeUnderTest),
        };
        plan.watched.extend(watch.map(|watch| (id, watch)));
        plan.comparers.extend(comparer(path, catalog.symbols.signature(id)).map(|how| (id, how)));
    }
    ShadowPlan { feedback: Some(plan), ..ShadowPlan::default() }
}
