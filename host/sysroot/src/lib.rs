//! The build side of molerun's Linux platform: the target [`TARGET`], its standard library and its
//! C library.
//!
//! [`Sysroot::ensure`] builds the libraries once for each compiler, and keeps them in the *store*,
//! a folder of the cache. The *wrapper* is molerun's own executable, which cargo starts in place of
//! the compilers. The wrapper passes each compiler call through the sysroot's [`Adapter`].

mod adapter;
pub mod arguments;
mod c_library;
mod compiler;
mod error;
mod flags;
mod native;
mod standard;
mod store;
mod sysroot;
mod target;
mod tool_alias;

pub use adapter::{Adapter, Call, Tool};
pub use compiler::Compiler;
pub use error::Error;
pub use native::{COptions, Clang, MUSL};
pub use store::Progress;
pub use sysroot::Sysroot;
pub use target::TARGET;
pub use tool_alias::{ToolAlias, is_rustc_alias};
