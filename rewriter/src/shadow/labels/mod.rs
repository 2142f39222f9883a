//! Emits the code that keeps a label for each operand and local of one function. A label says which
//! input a value depends on.
//!
//! Where a label is known to be zero, as for constants and for the frame pointer, no code is added.
//! Labels pass into and out of calls and blocks through fixed addresses of the shadow memory, which
//! are called registers here.

mod instructions;
mod memory;
mod numeric;
mod state;

pub(super) use state::Labels;
