//! Runs the tests of an unchanged libtest binary, each in a fresh instance.
//!
//! The binary starts as usual, so constructors and std's set-up run. The host takes the call to
//! libtest's entry and calls one test in its place. That is how `#[should_panic]` tests run at all:
//! libtest skips them on wasm.
//!
//! A test with a harness of its own has no such entry. `trials` runs it through its command line.

mod descriptors;
mod discover;
mod harness_output;
mod run;
mod suite;
mod thread;
mod trials;

pub use run::{Outcome, Report, in_place_of_tests, is_fit_for_snapshot};
pub use suite::{Suite, Test};
