//! Symbolic expressions over a run's inputs. Every value, even a float, is a vector of bits.

mod arena;
mod bits;
mod hash;
mod interval;
mod range;
mod semantics;
mod simplify;
mod wasm;

pub use arena::{Arena, Id, Kind, Node, Op, Table, Variable};
pub use bits::{float, from_float, mask, signed};
pub use hash::{Map, Set, digest};
pub use interval::Range;
