//! Seeded sequences of system calls, each of which prints a transcript of its calls and their results.
//!
//! The same source is built natively and for molerun, and the two transcripts must be equal. So a step
//! keeps these rules:
//!
//! - It never waits for something that may not happen. Every descriptor is non-blocking.
//! - It prints nothing that Linux leaves open, such as an address, a process ID or the order of a
//!   folder's entries.
//! - It draws all its choices from its own `Process`, whose generator is seeded anew for each step. A
//!   sequence can then be shrunk by leaving steps out.
//! - It names only files in its own folder, loopback addresses, and the processes of its sequence.

#[macro_use]
mod call;
#[macro_use]
mod choices;

mod areas;
mod name;
mod process;
mod runner;
mod steps;

pub use areas::area_names;
pub use name::Name;
pub use runner::{run, serve_parent};
pub use steps::children::CHILD_FLAG;
