//! Converts the numbers that WebAssembly functions take and return between raw bits, JSON and Rust
//! tuples.

mod json;
mod registers;
mod tuples;

pub(crate) use json::{bits_of, raw_json, raw_registers, raw_scalar, raw_value};
pub use registers::Registers;
pub(crate) use registers::{fill, registers, val_types, value};
pub use tuples::Values;
pub(crate) use tuples::{from_registers, kinds, to_registers};
