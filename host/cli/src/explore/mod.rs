//! `molerun explore`: builds the modules, searches them, and shows and saves what is found.

mod build;
mod emitting;
mod explored;
mod failures;
mod findings;
mod json;
mod overview;
mod progress;
mod review;
mod search;
mod secrets;
mod session;
mod suggestion;
mod table;
mod totals;

pub use build::{Binary, build};
pub use session::Session;
