//! Reads a guest's functions and types from its DWARF, and reads, prints and builds values of those
//! types.
//!
//! [`DebugInfo`] answers questions about a module. [`Layout`] says how a function's arguments
//! are passed, [`Reader`] turns guest bytes into a [`Value`], and [`Builder`] writes a valid value
//! whose parts come from a [`Source`].
//!
//! Neither the DWARF nor the guest's memory is trusted: every walk has a bound.
//!
//! This crate is internal to molerun: its API changes with molerun's needs.

mod build;
mod dwarf;
mod error;
mod layout;
mod producers;
mod read;
mod scalar;
mod shape;
mod source;
mod suggestions;
mod types;
mod value;

pub use build::{Builder, Guest, Identity};
pub use dwarf::{
    CompileUnit, DebugInfo, Definition, FunctionIndex, FunctionType, InlinedCopy, Instance,
    Parameter, SourceFrame,
};
pub use error::Error;
pub use layout::{Convention, Layout, Passing, Register};
pub use producers::producer_version;
pub use read::Reader;
pub use scalar::Scalar;
pub use shape::Receiver;
pub use source::{
    Chosen, Defaults, JsonRecorder, JsonSource, Label, Source, Step, Text, show_path,
};
pub use suggestions::{Suggestions, did_you_mean};
pub use types::{Field, Kind, Ownership, Tag, Type, TypeId, Variant};
pub use value::Value;
