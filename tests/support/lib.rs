//! What the end-to-end tests and the benchmarks share.

mod guests;
mod paths;
mod process;
pub mod spec;

pub use guests::{Build, Guest, check_verdicts};
pub use paths::{molerun_path, repository, target};
pub use process::{Ran, Run, Scratch, cargo, molerun, script, toolchain};

/// Settings for a property test that give the same cases on every run.
pub fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(0x6d6f_6c65);
    proptest::test_runner::Config {
        cases,
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}
