//! What can stand in a function's chain of handlers. Each feature keeps its own state.

pub(crate) mod builtins;
pub(crate) mod current_dir;
pub(crate) mod fixed;
pub(crate) mod monitor;
pub(crate) mod notes;
pub(crate) mod panics;
mod payloads;
pub(crate) mod sdk;
pub(crate) mod trace;
pub(crate) mod unknown_imports;
pub(crate) mod unmet;
