//! What a loop of mutated runs needs of a module: the arms and the comparisons that a run met, a
//! bound on its loops, and the pages to put back afterwards. Such a module has no labels.

mod helpers;
mod probes;
mod stores;

pub(super) use helpers::{add_globals_copiers, compare, mark_written};
pub(super) use probes::Probes;
pub(super) use stores::Stores;
