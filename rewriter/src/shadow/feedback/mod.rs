//! Instruments a module for the explorer's fuzzing, which runs many mutated inputs on one instance.
//! The module records the branch arms and comparisons that a run meets, bounds its loops with fuel,
//! and marks the pages that must be restored after the run. Such a module has no labels.

mod dirty_pages;
mod emitter;
mod helpers;

pub(super) use dirty_pages::DirtyPages;
pub(super) use emitter::FeedbackEmitter;
pub(super) use helpers::{add_globals_copiers, compare, mark_written};
