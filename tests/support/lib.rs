//! What the end-to-end tests and the benchmarks share.

mod guests;
mod process;
pub mod spec;

use std::path::{Path, PathBuf};

pub use guests::{Build, Guest, check_verdicts, toolchain};
pub use process::{Ran, Run, Scratch, cargo, molerun, molerun_path, script};

/// A path in the repository.
pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().expect("tests/ has a parent").join(path)
}

/// A folder of ours in cargo's target folder.
pub fn target(name: &str) -> PathBuf {
    molerun_path().ancestors().nth(2).expect("the binary is in target/PROFILE").join(name)
}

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
