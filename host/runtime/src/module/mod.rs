//! A module's original bytes, and the facts that are worked out from them.

mod backtrace;
mod binary;
mod info;
mod moleable;

pub(crate) use backtrace::above_libtest;
pub use binary::read_module;
pub(crate) use binary::{Binary, from_text_or_binary};
pub use info::ModuleInfo;
