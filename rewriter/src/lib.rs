//! Rewrites a WebAssembly module so that a host can intercept its functions. This crate works on
//! bytes, and depends on no runtime.
//!
//! [`Symbols::read`] validates a module and describes it, a [`Plan`] says what to add, and
//! [`rewrite()`] adds it. The result has the same imports and, until a host arms something through
//! the exports in [`abi`], the same behaviour.
//!
//! This crate is internal to molerun: its API changes with molerun's needs.

pub mod abi;
mod branches;
mod code;
mod control_flow;
mod data_flow;
mod editing;
mod emitted;
mod error;
mod features;
mod ids;
mod inline;
mod lower;
mod name_table;
pub mod names;
mod offsets;
mod operators;
mod parsed;
mod platform;
mod probe;
mod rec_groups;
mod references;
mod rewrite;
pub mod shadow;
mod stripped;
mod switches;
mod symbols;
mod trampoline;
mod trim;
mod usage;

pub use control_flow::{ControlFlow, Instruction, Step};
pub use data_flow::{Followed, FrameSlots, Origin, Use};
pub use error::Error;
pub use features::Proposals;
pub use ids::{FunctionId, Switch};
pub use name_table::NameTable;
pub use offsets::OffsetMap;
pub use parsed::Parsed;
pub use platform::{Platform, ThreadLocals};
pub use probe::Probe;
pub use references::References;
pub use rewrite::{Plan, Rewritten, rewrite, rewrite_parsed};
pub use symbols::{Export, Function, Import, ItemKind, Signature, Symbols, ValKind};
