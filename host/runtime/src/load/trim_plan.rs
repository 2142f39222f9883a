//! Guesses which functions a build's tests will not need, from the functions that ran in earlier
//! builds.

use molerun_rewriter::{FunctionId, References, Symbols};
use rayon::prelude::*;

use super::compile::Trimming;
use super::history::Recalled;
use crate::catalog::rust::panics;

/// Sets up a quick compilation of every function, in which each function that is not known to run is
/// instrumented to set a bit when it is called.
pub(super) fn whole(symbols: &Symbols, recalled: &Recalled) -> Trimming {
    let marked = defined(symbols).filter(|&id| !recalled.ran.contains(id.index()));
    Trimming { marked: marked.collect(), ..Trimming::default() }
}

/// Chooses the functions that a quick compilation leaves out. It keeps those that have run before,
/// all that edited code may call, and all that a test needs in order to panic and print its message.
pub(super) fn trimmed(wasm: &[u8], symbols: &Symbols, recalled: &Recalled) -> Trimming {
    let references = References::new(wasm, symbols);
    let is_for_failing = |&id: &FunctionId| symbols.symbol(id).is_some_and(panics::is_for_failing);
    let ran: Vec<_> = defined(symbols).filter(|&id| recalled.ran.contains(id.index())).collect();
    let ways_to_fail = |id| {
        // One copy of a formatter may have run, and a message be written by another.
        let formats = symbols.symbol(id).is_some_and(panics::is_formatting);
        let unrun = references.of(id).into_iter().filter(|&id| !recalled.ran.contains(id.index()));
        unrun.filter(move |id| formats || is_for_failing(id))
    };
    let mut pending: Vec<_> = ran.into_par_iter().flat_map_iter(ways_to_fail).collect();
    pending.extend(recalled.edited.iter().flat_map(|&id| references.of(id)));
    pending.extend(&recalled.edited);
    let is_pointed_at =
        |id: &&FunctionId| symbols.symbol(**id).is_some_and(panics::is_in_panicking);
    pending.extend(symbols.table.values().filter(is_pointed_at));
    let mut kept = recalled.ran.clone();
    kept.grow(symbols.functions.len());
    while let Some(id) = pending.pop() {
        if !kept.put(id.index()) {
            pending.extend(references.of(id));
        }
    }
    let left_out = defined(symbols).filter(|&id| !kept.contains(id.index()));
    Trimming { left_out: left_out.collect(), ..whole(symbols, recalled) }
}

fn defined(symbols: &Symbols) -> impl Iterator<Item = FunctionId> {
    symbols.ids().filter(|id| !symbols.functions[id.index()].body.is_empty())
}
