//! The steps of sequences, by subject. A step makes one call, or a few that belong together.

pub mod children;
pub mod descriptors;
pub mod files;
pub mod locks;
pub mod mappings;
pub mod paths;
pub mod pipes;
pub mod polling;
pub mod signals;
pub mod sockets;
pub mod timers;
pub mod transfers;

mod addresses;
mod status;

/// A group of steps, each with its weight.
pub type Steps = &'static [(usize, fn(&mut crate::process::Process))];
