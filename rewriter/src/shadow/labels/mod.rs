//! Keeps a label for each operand and local of one function.
//!
//! Where a label is known to be zero, as for constants and for the frame pointer, no code is added.
//! Labels cross every edge of control, a call's or a block's, through registers in the shadow memory.

mod instructions;
mod memory;
mod numeric;
mod state;

pub(super) use state::Labels;
