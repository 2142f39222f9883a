//! Runs WebAssembly modules in a deterministic world, with any function replaced by a closure.

mod backtrace;
mod builtins;
mod cache;
mod call;
mod diagnose;
mod dispatch;
mod error;
mod guest;
mod imports;
mod instance;
mod libtest;
mod memory;
mod module;
mod sdk;
mod settings;
mod state;
mod text;
mod typed;
mod workers;
mod world;

pub use backtrace::Frame;
pub use call::Call;
pub use error::{Error, ErrorKind};
pub use instance::Instance;
pub use module::{Compiler, Loader, Module};
pub use settings::{Settings, UnknownImports};
pub use world::{Output, Stream};

/// What molerun's own crates share. Unlike the rest, it may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::dispatch::{Handler, Layer};
    pub use crate::guest::{Guest, Registers};
    pub use crate::imports::is_provided;
    pub use crate::libtest::{Outcome, Report, Suite, Test};
    pub use crate::module::{Catalog, Group, Obstacle, Sources, layout_of, read_module};
    pub use crate::settings::guest_path;
    pub use crate::state::State;
    pub use crate::text::{read_text, write_atomically};
    pub use crate::typed::{Recipe, Substitute};
    pub use crate::workers::{in_order, lock, on_worker, spawn_workers};
}
