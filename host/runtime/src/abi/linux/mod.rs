//! The C library of the Linux platform, as far as the host provides it.
//!
//! `table/` lists every function, and says how to add one. The handlers are in `calls/` if they answer
//! from the world, and in `process/` if they act on the guest's threads, signals or children.

mod calls;
pub(super) mod process;
mod row;
mod table;

pub(super) use row::Row;
pub(super) use table::by_import;
