//! Building for WebAssembly with cargo, and being its runner.

pub mod advice;
pub mod answers;
mod build_failure;
mod build_folder;
mod builder;
pub mod c_options;
pub mod config;
pub mod environment;
pub mod excluded;
mod invocation;
mod layout;
pub mod manifest;
pub mod members;
pub mod messages;
pub mod mistyped;
pub mod package;
pub mod platform;
pub mod profile;
pub mod project;
pub mod runner;
pub mod runner_options;
pub mod rustdoc;
mod rustup;
pub mod sdk;
pub mod slow_tools;
pub mod sysroot;
pub mod target;
pub mod toolchain;
pub mod wrapper;

pub use builder::Builder;
pub use invocation::Cargo;
pub use molerun_sysroot::arguments as args;
