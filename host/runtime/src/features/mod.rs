//! The features that are built from handlers on the guest's functions, such as moles, traces and
//! the monitor.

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
