//! From a file to a module that is ready to run.

mod compile;
mod engine;
mod feedback_plan;
mod harnessed;
mod history;
mod link;
mod loader;
mod module;
mod plan;
mod shadow_plan;
mod tiers;
mod trim_plan;

pub use engine::Compiler;
pub(crate) use link::Linked;
pub use link::is_provided;
pub use loader::Loader;
pub use module::Module;
pub(crate) use module::Sequel;
pub use shadow_plan::Instrumentation;
