//! What a rewritten module exports for its host.
//!
//! A trampoline is this prologue, where `id` is the function's index in the original module:
//!
//! ```text
//! if switch(id) is on && hooks[ask](args.., id) != 0 { return hooks[answer](args.., id) }
//! ```
//!
//! The hooks are table slots and not imports, so a rewritten module runs in any runtime, and an
//! instance pays only for the signatures that it arms.

use crate::ids::{FunctionId, Switch};

/// Starts the name of every export that the rewriter adds.
pub const PREFIX: &str = "molerun:";
/// The table of hooks.
pub const HOOKS: &str = "molerun:hooks";
/// The module's first memory.
pub const MEMORY: &str = "molerun:memory";
/// The module's first table, which function pointers index.
pub const FUNCTION_TABLE: &str = "molerun:table";
/// The global that points at the top of the guest's stack in linear memory.
pub const STACK_POINTER: &str = "molerun:stack";
/// The start function, when the plan defers it.
pub const START: &str = "molerun:start";
/// The global that is not zero once a function that was left out has been called.
pub const MISSED: &str = "molerun:missed";

/// The hook `(switch: i32)` that an armed probe calls.
pub const PROBE_SLOT: u32 = 0;
/// The hook `(offset: i32, condition: i32, last_arm: i32)` that a watched branch calls.
pub const BRANCH_SLOT: u32 = 1;
/// The hook `()` that a loop calls when it has used up its [budget](threads::BUDGET).
pub const PREEMPT_SLOT: u32 = 2;
/// The hook `(address: i32, offset: i32, stack_pointer: i32, may_write: i32)` that a switch point
/// calls before its atomic access, while the [budget](threads::BUDGET) is above zero.
pub const POINT_SLOT: u32 = 3;

/// The hook `(args.., id: i32) -> i32` for functions of a type: nonzero takes the call away from
/// the original body.
pub fn ask_slot(type_index: u32) -> u32 {
    4 + 2 * type_index
}

/// The hook `(args.., id: i32) -> results` that stands in for functions of a type.
pub fn answer_slot(type_index: u32) -> u32 {
    5 + 2 * type_index
}

/// The `i64` global that holds a switch.
pub fn switch_export(switch: Switch) -> String {
    format!("{PREFIX}armed:{}", switch.word())
}

/// The `i64` global in which each marked function, from `64 * word` on, sets its bit when it is called.
pub fn mark_export(word: u32) -> String {
    format!("{PREFIX}ran:{word}")
}

/// The export through which the host calls function `id`.
pub fn function_export(id: FunctionId) -> String {
    format!("{PREFIX}call:{id}")
}

/// What a module of the Linux platform exports besides.
pub mod threads {
    /// The function `(start, argument) -> result` in which each new thread begins.
    pub const ENTRY: &str = "molerun_thread_main";
    /// The global that points at the running thread's own variables.
    pub const TLS_BASE: &str = "__tls_base";
    /// The global below which the stack pointer must not go.
    pub const STACK_LIMIT: &str = "molerun:stack-limit";
    /// The `i64` global from which each iteration of a loop takes one. At zero it calls its hook.
    pub const BUDGET: &str = "molerun:budget";
    /// The global that is not zero while an exception is in flight.
    pub const EXCEPTION_TAG: &str = "molerun:exception";
    /// The global that holds that exception's pointer.
    pub const EXCEPTION_PAYLOAD: &str = "molerun:payload";
}
