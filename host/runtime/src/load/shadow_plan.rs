//! Chooses the functions that coverage counts, and the functions into which the explorer does not
//! follow inputs.

use std::collections::BTreeSet;

use molerun_rewriter::shadow::ShadowPlan;

use crate::catalog::rust::sysroot;
use crate::catalog::{Catalog, SourceFunction};

/// The names of the C library's functions for allocating and freeing memory.
pub(super) const ALLOCATORS: [&str; 6] =
    ["malloc", "calloc", "realloc", "free", "aligned_alloc", "posix_memalign"];

/// The extra code that a module is loaded with, for coverage, the explorer and thread schedules.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Instrumentation {
    /// Whether to measure code coverage, by counting the blocks and branches that run in the user's
    /// own code.
    pub coverage: bool,
    /// Globs of function names, for code coverage. The crates of the matching functions are measured
    /// like the user's own code, even if they are dependencies.
    pub own: Vec<String>,
    /// Whether coverage also counts the dependencies that parameterized tests call.
    pub harnessed: bool,
    /// How many bytes of the guest's memory the explorer can follow inputs through. It is a power
    /// of two, or zero to follow no inputs.
    pub labelled_bytes: u32,
    /// Whether the host can call or fake any function outside the standard library, as exploring
    /// single functions needs.
    pub driven: bool,
    /// Whether to add, in place of coverage, what the explorer's fuzzing needs: feedback from
    /// branches and comparisons, and support for snapshots.
    pub feedback: bool,
    /// Whether to instrument each atomic access, so that molerun can switch threads before it when
    /// trying different thread schedules.
    pub switch_points: bool,
}

pub(super) fn shadow_plan(
    wasm: &[u8],
    catalog: &Catalog,
    instrumentation: &Instrumentation,
) -> ShadowPlan {
    let mut plan =
        ShadowPlan { labelled_bytes: instrumentation.labelled_bytes, ..ShadowPlan::default() };
    let named = instrumentation.own.iter().flat_map(|glob| catalog.matching(glob));
    let mut own_crates: BTreeSet<_> =
        named.filter_map(|id| catalog.source_fn(id)).map(SourceFunction::crate_name).collect();
    if instrumentation.harnessed {
        own_crates.extend(super::harnessed::crates(wasm, catalog));
    }
    let all = catalog.symbols.ids();
    let has_rust = all.clone().any(|id| catalog.is_rust(id));
    for id in all.filter(|&id| !catalog.is_import(id)) {
        let (name, source_fn) = (catalog.name(id), catalog.source_fn(id));
        let is_requested = source_fn.is_some_and(|it| own_crates.contains(it.crate_name()));
        let is_covered = match source_fn {
            Some(source_fn) if source_fn.is_std() || source_fn.is_sdk() || catalog.is_shim(id) => {
                false
            }
            // A macro such as `thread_local!` has written it.
            Some(source_fn) if sysroot::in_std(catalog.file(source_fn)).is_some() => false,
            Some(source_fn) => is_requested || !is_known_dependency(catalog.file(source_fn)),
            None => !has_rust,
        };
        plan.covered.extend(is_covered.then_some(id));
        plan.requested.extend((is_covered && is_requested).then_some(id));

        // Where a block lands, and whether std's debug checks hold, is not worth a query.
        let is_allocator =
            name.starts_with("__rustc::__rust_") || ALLOCATORS.contains(&name.as_str());
        plan.opaque.extend((is_allocator || name.ends_with("::precondition_check")).then_some(id));

        // Unoptimised, dropping bytes is an empty loop, which would make a path of each length.
        let is_plain_slice = |ty: &str| ty.starts_with('[') && !ty.contains("dyn ");
        let drops_slice = name.starts_with("<alloc::vec::Vec<") && name.ends_with("Drop>::drop")
            || source_fn.and_then(SourceFunction::dropped_type).is_some_and(is_plain_slice);
        let drops_nothing = drops_slice && catalog.symbols.callees(wasm, id).is_empty();
        let is_harness = source_fn.is_some_and(SourceFunction::is_test_harness)
            && catalog.source(id).is_some_and(|source| source.is_prebuilt);
        plan.untouched.extend((drops_nothing || is_harness && !is_covered).then_some(id));
    }
    plan
}

/// Whether a source file's path shows that it belongs to a dependency or to the C library, so that
/// its functions need no coverage counters. Cargo's metadata later tells which of the other files are
/// the user's.
fn is_known_dependency(file: &str) -> bool {
    let marks = [
        "libc-bottom-half",
        "libc-top-half",
        "dlmalloc",
        "compiler-rt",
        "wasi-libc",
        "source_wasi",
    ];
    sysroot::is_dependency(file) || marks.iter().any(|mark| file.contains(mark))
}
