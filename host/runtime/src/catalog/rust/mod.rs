//! What molerun assumes about Rust's symbols, its standard library and libtest in order to classify
//! a module's functions. None of it is stable, so each fact is read from the module or checked
//! against it where that is possible. docs/compatibility.md lists the assumptions that are made
//! elsewhere.

mod compiler;
pub(crate) mod effects;
pub(crate) mod feedback;
pub(super) mod grouper;
mod known;
pub(crate) mod layouts;
pub(crate) mod libtest;
pub(crate) mod panics;
mod source_function;
pub(crate) mod sysroot;

pub(crate) use compiler::Rustc;
pub(crate) use known::{Capability, KnownFunction};
pub use source_function::SourceFunction;
