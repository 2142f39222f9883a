//! What a module's counters mean in its source, and reports of them.
//!
//! The rewriter counts blocks and the arms of branches, and the debug information gives each a line
//! and a column. That alone misses what the compiler emits no code for, and includes code that
//! nobody wrote. So each source file is also read into an outline, which tells what stands at a place.

mod function;
mod html;
mod jumps;
mod model;
mod report;
mod source;
mod workspace;

pub(crate) use function::Branch;
pub use function::Tally;
pub use model::Model;
use molerun_host::tooling::Guest;
pub use report::{Report, Section, Visitor};
pub(crate) use source::is_only_for_tests;
pub use workspace::{Package, Workspace};

/// The counters of an instance that are not zero, each with its count.
pub fn hits(guest: &Guest<'_>) -> Vec<(u32, u8)> {
    hits_among(guest.coverage().0)
}

/// The same, from a copy of the counters.
pub fn hits_among(counters: &[u8]) -> Vec<(u32, u8)> {
    let mut hits = Vec::new();
    // Most are zero, and a slice is compared faster than its bytes are.
    for (chunk, start) in counters
        .chunks(64)
        .zip((0..).step_by(64))
        .filter(|(chunk, _)| **chunk != [0; 64][..chunk.len()])
    {
        hits.extend((start..).zip(chunk.iter().copied()).filter(|&(_, count)| count != 0));
    }
    hits
}
