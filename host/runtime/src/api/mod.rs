//! The embedding API: instances, and what a host can do with one.

mod asynchronous;
mod closures;
mod instance;
mod invoke;
mod observers;
mod programs;
mod restarts;

pub use asynchronous::MoleFuture;
pub use closures::Mole;
pub use instance::Instance;
pub use programs::{ChildrenReport, Preparation, Programs};
