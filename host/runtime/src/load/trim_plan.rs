//! Guesses which functions a build's tests will not need, from what earlier builds' have run.

use molerun_rewriter::{FunctionId, References, Symbols};
use rayon::prelude::*;

use super::compile::Trimming;
use super::history::Recalled;
use crate::catalog::rust::panics;

/// Leaves nothing out, and marks what is not known to run.
pub(super) fn whole(symbols: &Symbols, recalled: &Recalled) -> Trimming {
    let marked = defined(symbols).filter(|&id| !recalled.ran.contains(id));
    Trimming { marked: marked.collect(), ..Trimming::default() }
}

/// Keeps what has run, all that edited code may lead to, and all that a test needs in order to fail.
pub(super) fn trimmed(wasm: &[u8], symbols: &Symbols, recalled: &Recalled) -> Trimming {
    let references = References::new(wasm, symbols);
    let is_for_failing = |&id: &FunctionId| symbols.symbol(id).is_some_and(panics::is_for_failing);
    let ran: Vec<_> = defined(symbols).filter(|&id| recalled.ran.contains(id)).collect();
    let near = ran.into_par_iter().flat_map_iter(|id| references.of(id));
    let mut pending: Vec<_> =
        near.filter(|&id| !recalled.ran.contains(id)).filter(is_for_failing).collect();
    pending.extend(recalled.edited.iter().flat_map(|&id| references.of(id)));
    pending.extend(&recalled.edited);
    let mut kept = recalled.ran.clone();
    while let Some(id) = pending.pop() {
        if kept.insert(id) {
            pending.extend(references.of(id));
        }
    }
    let left_out = defined(symbols).filter(|&id| !kept.contains(id));
    Trimming { left_out: left_out.collect(), ..whole(symbols, recalled) }
}

fn defined(symbols: &Symbols) -> impl Iterator<Item = FunctionId> {
    symbols.ids().filter(|id| !symbols.functions[id.index()].body.is_empty())
}
