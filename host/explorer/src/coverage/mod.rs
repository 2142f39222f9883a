//! Maps a module's coverage counters to the lines and branches of its source, and writes reports.
//!
//! The rewriter counts blocks and the arms of branches, and the debug information gives each a line
//! and a column. That alone misses what the compiler emits no code for, and includes code that
//! nobody wrote. So each source file is also read into an outline, which tells what construct is at
//! each position.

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
use molerun_host::tooling::guest::Guest;
pub use report::{Report, Section, Visitor};
pub(crate) use source::is_only_for_tests;
pub use workspace::{Package, Workspace};

/// The index and the value of each of an instance's coverage counters that is not zero.
pub fn hits(guest: &Guest<'_>) -> Vec<(u32, u8)> {
    hits_among(guest.coverage().0)
}

/// The index and the value of each coverage counter that is not zero, in a copy of a Wasm instance's
/// counters.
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
