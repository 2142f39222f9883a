//! Classifies the standard library's functions by whether their branches and comparisons are useful
//! feedback for mutating inputs.

use molerun_rewriter::ValKind::I32;
use molerun_rewriter::shadow::Comparer;
use molerun_rewriter::{Signature, names};

/// The modules of std whose branches are useless as coverage feedback when the explorer mutates
/// inputs: they depend on addresses, sizes, hashes and output, or only repeat a caller's branches.
const UNINFORMATIVE: [&str; 21] = [
    "alloc::alloc",
    "alloc::fmt",
    "alloc::raw_vec",
    "alloc::rc",
    "alloc::sync",
    "alloc::vec",
    "core::alloc",
    "core::fmt",
    "core::hash",
    "core::intrinsics",
    "core::mem",
    "core::panic",
    "core::ptr",
    "core::slice::iter",
    "core::slice::raw",
    "core::sync",
    "core::ub_checks",
    "dlmalloc",
    "hashbrown",
    "molerun_libc",
    "std::",
];
/// The names of the methods of `str` and of slices that compare two strings or slices. The explorer
/// uses their operands as hints for mutating inputs.
const COMPARING: [&str; 19] = [
    "cmp",
    "contains",
    "ends_with",
    "eq",
    "eq_ignore_ascii_case",
    "equal",
    "find",
    "is_contained_in",
    "is_prefix_of",
    "is_suffix_of",
    "new",
    "partial_cmp",
    "rfind",
    "split",
    "split_once",
    "starts_with",
    "strip_prefix",
    "strip_prefix_of",
    "strip_suffix",
];

/// Whether the branches of the standard library's function with the Rust path `path` are useless as
/// coverage feedback when the explorer mutates inputs.
pub(crate) fn is_uninformative(path: &str) -> bool {
    let path = path.trim_start_matches('<');
    UNINFORMATIVE.iter().any(|module| path.starts_with(module))
        || path.contains("precondition_check")
}

/// If the function of std or the C library named `path` compares two byte strings, which of its
/// arguments hold them. The explorer uses those as hints for mutating inputs, so a wrong guess costs
/// only a useless hint.
pub(crate) fn comparer(path: &str, signature: &Signature) -> Option<Comparer> {
    let count = signature.params.len() as u32;
    if !signature.params.iter().all(|&kind| kind == I32) {
        return None;
    } else if matches!(path, "memcmp" | "bcmp") {
        return (count == 3).then_some(Comparer::Memcmp);
    }
    let is_of_slices = path.starts_with("core::str::") || path.starts_with("core::slice::");
    let plain = (is_of_slices && matches!(count, 4 | 5)).then(|| names::without_generics(path))?;
    // A fifth parameter comes first, and is the room for the result.
    COMPARING.contains(&plain.rsplit("::").next()?).then_some(Comparer::Slices(count - 4))
}
