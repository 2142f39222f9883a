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

/// The prefix of the name of every export that the rewriter adds.
pub const PREFIX: &str = "molerun:";
/// The export name of the table of hooks, whose slots the host fills with its own functions.
pub const HOOKS: &str = "molerun:hooks";
/// The export name of the module's first memory.
pub const MEMORY: &str = "molerun:memory";
/// The export name of the module's first table, which function pointers index.
pub const FUNCTION_TABLE: &str = "molerun:table";
/// The export name of the global that points at the top of the guest's stack in linear memory.
pub const STACK_POINTER: &str = "molerun:stack";
/// The export name of the module's start function, when the plan leaves it for the host to call.
pub const START: &str = "molerun:start";
/// The export name of the global that becomes nonzero when the guest calls a function that a
/// trimmed build has left out.
pub const MISSED: &str = "molerun:missed";

/// The slot of the hook `(switch: i32)`, which an armed probe calls when its code is reached.
pub const PROBE_SLOT: u32 = 0;
/// The slot of the hook `(offset: i32, condition: i32, last_arm: i32)`, which is called before each
/// conditional branch of a function whose branches the host watches.
pub const BRANCH_SLOT: u32 = 1;
/// The slot of the hook `()`, which a loop calls when the running thread has used up its
/// [budget](threads::BUDGET) of iterations, so that the host can switch threads.
pub const PREEMPT_SLOT: u32 = 2;
/// The slot of the hook `(address: i32, offset: i32, stack_pointer: i32, may_write: i32)`, which is
/// called before an atomic access so that the host can switch threads there. The hook is called
/// only while the [budget](threads::BUDGET) is above zero.
pub const POINT_SLOT: u32 = 3;
/// The first slot after the fixed hooks. From here on, each function type has two slots.
const FIRST_TYPE_SLOT: u32 = 4;

/// The slot of the hook `(args.., id: i32) -> i32`, through which a trampoline asks whether the
/// host takes a call of a function of this type. A nonzero result skips the original body.
pub fn ask_slot(type_index: u32) -> u32 {
    FIRST_TYPE_SLOT + 2 * type_index
}

/// The slot of the hook `(args.., id: i32) -> results`, which gives the results of a call that the
/// host has taken from a function of this type.
pub fn answer_slot(type_index: u32) -> u32 {
    ask_slot(type_index) + 1
}

/// The export name of the `i64` global that holds this switch's bit.
pub fn switch_export(switch: Switch) -> String {
    format!("{PREFIX}armed:{}", switch.word())
}

/// The export name of the `i64` global that records which of the 64 functions from `64 * word` on
/// have run. A function in [`Plan::marked`](crate::Plan::marked) sets its bit when it is called.
pub fn mark_export(word: u32) -> String {
    format!("{PREFIX}ran:{word}")
}

/// The name of the export through which the host calls function `id`.
pub fn function_export(id: FunctionId) -> String {
    format!("{PREFIX}call:{id}")
}

/// The names of the additional exports that a module of the Linux platform has, for threads and
/// exceptions.
pub mod threads {
    /// The function `(start, argument) -> result` in which each new thread begins.
    pub const ENTRY: &str = "molerun_thread_main";
    /// The global that points at the running thread's thread-local variables.
    pub const TLS_BASE: &str = "__tls_base";
    /// The global that holds the lowest address of the running thread's stack. A frame below that
    /// address traps.
    pub const STACK_LIMIT: &str = "molerun:stack-limit";
    /// The `i64` global that counts down once for each iteration of any loop. When it reaches zero,
    /// the loop calls the hook in [`PREEMPT_SLOT`](super::PREEMPT_SLOT).
    pub const BUDGET: &str = "molerun:budget";
    /// The global that holds the tag of the exception that is being thrown, or zero if there is
    /// none.
    pub const EXCEPTION_TAG: &str = "molerun:exception";
    /// The global that holds the payload, a pointer, of the exception that is being thrown.
    pub const EXCEPTION_PAYLOAD: &str = "molerun:payload";
}
