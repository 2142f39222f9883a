//! Finds the inputs that reach each branch of a module, by mutating them and by dynamic symbolic
//! execution.
//!
//! This crate serves the `molerun` command, and its interface may change in any release.

pub mod cases;
pub mod coverage;
pub mod emit;
mod expr;
mod failure;
mod mutate;
mod parallel;
mod race;
mod schedule_search;
mod search;
mod solve;
pub mod source;
mod subject;
#[doc(hidden)]
pub mod testing;
mod tracer;
mod work;

pub use failure::{Cause, Failure, source_line};
pub use mutate::{SAMPLES, accepted_input};
pub use race::{Race, SavedSchedule};
pub use schedule_search::{RunUnder, ScheduleSearch, TestRun};
pub use search::{
    Bound, Bounds, Budget, Exploration, Explorer, Found, Known, Losses, Modules, Statistics,
};
pub use solve::INSTALL_HINT;
pub use subject::{
    Ending, Functions, Kind, Rerun, Setup, Skipped, Subject, Verdict, Withheld, explored_name,
};
