//! Writes valid values of guest types into guest memory.

mod builder;
mod identity;
mod library;

pub use builder::{Builder, Guest};
pub use identity::Identity;
