//! Runs a module: as a suite of tests, as a program, or one function of it.

mod attachments;
pub mod cases;
mod children;
pub mod coverage;
mod doctests;
mod module;
mod not_run;
mod program;
pub mod reporting;
pub mod schedules;
mod suite;
mod withheld;
pub mod world;
mod write_back;

pub use attachments::AttachmentPlan;
pub use doctests::run_doctests;
pub use module::run_module;
pub use not_run::skip_native_binary;
