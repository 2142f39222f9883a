//! A running instance: its state by test, process and thread, its memory, and calls into it.

mod absent;
mod access;
mod calls;
mod code;
mod components;
pub(crate) mod fibers;
mod guest;
mod inputs;
mod labels;
mod limits;
mod machine_stack;
mod memory;
mod parts;
mod processes;
mod scheduling;
mod snapshot;
mod stack_usage;
mod state;
mod store;
mod thread_context;
mod threads;
mod traps;

pub use calls::Arguments;
pub(crate) use code::Code;
pub(crate) use components::Components;
pub use components::{Component, Restart, Scope};
pub use guest::Guest;
pub use inputs::Inputs;
pub(crate) use limits::MAX_TABLE_ELEMENTS;
pub(crate) use machine_stack::fiber_stack_size;
pub(crate) use memory::{Access, Memory};
pub(crate) use scheduling::{
    Body, Context, Handoff, LockId, MAX_THREADS, Role, StandIn, ThreadState, Wait,
};
pub use snapshot::Snapshot;
pub use state::State;
pub(crate) use state::{Child, ChildProcess, Preemption};
pub(crate) use store::create;
pub(crate) use thread_context::{StackBlock, ThreadContext};

pub(crate) use crate::callee::Callee;
