//! Finds the dependencies that parameterized tests exercise, so that coverage counts them as code
//! under test.

use std::collections::BTreeSet;

use molerun_rewriter::{FunctionId, names};
use moles_abi::EXPLORE_PREFIX;

use crate::catalog::rust::sysroot::is_dependency;
use crate::catalog::{Catalog, SourceFunction};

/// When finding which dependencies a parameterized test exercises, how many nested calls within std
/// are followed to reach a callee outside it, as from `str::parse` to a type's `from_str`.
const MAX_THROUGH_STD: usize = 3;
/// When finding which dependencies a parameterized test exercises, how many levels of the user's own
/// functions are searched: the test, and the functions that it calls.
const LOCAL_DEPTH: usize = 2;

/// The names of the dependencies that parameterized tests call, directly or through one of the
/// user's functions. A test counts as parameterized if it calls the SDK's `choose`.
pub(super) fn crates<'a>(wasm: &[u8], catalog: &'a Catalog) -> BTreeSet<&'a str> {
    let path = |source_fn: &SourceFunction| names::without_generics(&source_fn.path);
    let is_local =
        |it: &&SourceFunction| !it.is_std() && !it.is_sdk() && !is_dependency(catalog.file(it));
    let local: Vec<_> =
        catalog.source_fns().iter().filter(is_local).map(|it| (path(it), it)).collect();
    let chooses = |&id: &FunctionId| {
        let mut callees =
            catalog.symbols.callees(wasm, id).into_iter().filter_map(|id| catalog.source_fn(id));
        callees.any(|callee| callee.is_sdk() && callee.own_name() == "choose")
    };
    // What the macro adds to a test, such as an executor, is not what it tests.
    let tests = local.iter().filter(|(_, it)| it.members.iter().any(chooses));
    let test_of =
        |path: &String| path.split("::{").next().unwrap_or_default().replace(EXPLORE_PREFIX, "");
    let mut callers: BTreeSet<_> = tests.map(|(path, _)| test_of(path)).collect();
    let mut crates = BTreeSet::new();
    for _ in 0..LOCAL_DEPTH {
        let is_caller = |path: &str| callers.iter().any(|caller| names::is_within(path, caller));
        let functions = local.iter().filter(|(path, _)| is_caller(path));
        let called =
            callees(wasm, catalog, functions.flat_map(|(_, it)| it.members.clone()).collect());
        let (own, others): (Vec<_>, Vec<_>) = called.into_iter().partition(is_local);
        crates.extend(others.into_iter().map(SourceFunction::crate_name));
        callers = own.into_iter().map(path).collect();
    }
    crates
}

/// The functions outside std and the `moles` SDK that a given set of functions call, directly or
/// through generic functions of std.
fn callees<'a>(
    wasm: &[u8],
    catalog: &'a Catalog,
    mut callers: BTreeSet<FunctionId>,
) -> Vec<&'a SourceFunction> {
    let mut found = Vec::new();
    for _ in 0..=MAX_THROUGH_STD {
        let called: BTreeSet<_> =
            callers.iter().flat_map(|&id| catalog.symbols.callees(wasm, id)).collect();
        callers.clear();
        for (id, source_fn) in
            called.into_iter().filter_map(|id| Some((id, catalog.source_fn(id)?)))
        {
            if catalog.is_own_rust(id) {
                found.push(source_fn);
            } else if source_fn.is_std()
                && source_fn.dropped_type().is_none()
                && source_fn.path.contains('<')
            {
                callers.insert(id);
            }
        }
    }
    found
}
