//! A module's functions, the source functions that they were compiled from, and what molerun knows
//! about Rust's standard library.

mod functions;
mod layout;
pub(crate) mod rust;
mod sources;
mod spellings;
mod text;

pub use functions::Catalog;
pub use layout::layout_of;
pub(crate) use layout::layout_of_closure;
pub use rust::SourceFunction;
pub(crate) use rust::{Capability, KnownFunction};
pub(crate) use sources::InlinedCode;
pub use sources::{Obstacle, Sources};
pub use text::Text;
