//! Loads a module: plans its rewriting, compiles it or finds it in the cache, and links it.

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
pub(crate) use module::RunContext;
pub use shadow_plan::Instrumentation;
