//! Finds a module's tests, and runs each in a fresh instance.
//!
//! A *harness* is the test framework that was compiled into a module. The trait `Harness` says how its
//! tests are found and how one is entered, and the runner and the reporters know only [`Suite`] and
//! [`Test`]. To support another framework, implement the trait in a folder here, and add the type to
//! `HARNESSES` in `registry.rs`.

mod custom;
mod libtest;
mod registry;
mod report;
mod suite;

pub use libtest::{in_place_of_tests, is_fit_for_snapshot};
pub use report::Report;
pub use suite::{Discovery, Suite, Test};
