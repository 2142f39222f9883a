//! The shadow pass, which instruments a module for coverage and for the explorer. It adds counters,
//! and labels that follow values, and keeps both in a second memory: the shadow memory.
//!
//! Every local, global, operand and byte of memory has a 32-bit label, which is zero unless the
//! value depends on an input. Moving a value moves its label without the host's help. Computing with
//! a labelled value, or branching on it, calls one of the hooks in [`layout`].
//!
//! This pass needs the types of operands, which walrus does not keep. So walrus only declares what
//! the pass adds, and the function bodies that it has emitted are then rewritten as bytes.

mod body;
mod coverage;
mod declare;
mod feedback;
mod helper_bodies;
mod helpers;
mod labels;
pub mod layout;
mod map;
mod pass;
mod plan;
mod unwinding;
mod writer;

pub(crate) use declare::Declared;
pub(crate) use helpers::Indices;
pub use map::{Block, BranchSite, FeedbackMap, ShadowMap, Watched};
pub(crate) use pass::{Shadowed, run};
pub use plan::{Comparer, FeedbackPlan, ShadowPlan, Watch};
