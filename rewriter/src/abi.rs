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
/// The export name of the Wasm table through which the rewriter's added code calls the host. The host
/// fills its slots with its own functions, called hooks.
pub const HOOKS: &str = "molerun:hooks";
/// The export name of the module's first memory.
pub const MEMORY: &str = "molerun:memory";
/// The export name of the module's first table, which function pointers index.
pub const FUNCTION_TABLE: &str = "molerun:table";
/// The export name of the Wasm global that points at the top of the stack in linear memory.
pub const STACK_POINTER: &str = "molerun:stack";
/// The export name of the module's start function, when the rewriter is asked to leave it for the
/// host to call, so that moles can be attached first.
pub const START: &str = "molerun:start";
/// The export name of the Wasm global that becomes nonzero on a call of a function whose body the
/// rewriter has left out, because it was not expected to run.
pub const MISSED: &str = "molerun:missed";

/// The table slot of the host callback `(switch: i32)` that reports reaching a watched range of code,
/// such as an inlined copy of a moled function. The argument is the number of the flag that has
/// turned the watch on.
pub const PROBE_SLOT: u32 = 0;
/// The table slot of the host callback `(offset: i32, condition: i32, last_arm: i32)`, which
/// rewritten code calls before each conditional branch of a function whose branches the host watches.
pub const BRANCH_SLOT: u32 = 1;
/// The table slot of the host callback `()` that a rewritten loop calls when the running thread has
/// used up its [budget](threads::BUDGET) of iterations, so that the host can switch threads.
pub const PREEMPT_SLOT: u32 = 2;
/// The table slot of the host callback `(address: i32, offset: i32, stack_pointer: i32, may_write:
/// i32)`, which rewritten code calls before an atomic access so that the host can switch threads
/// there. It is called only while the thread's [budget](threads::BUDGET) of loop iterations is above
/// zero.
pub const POINT_SLOT: u32 = 3;
/// In the Wasm table of host callbacks, the first slot after the fixed ones. From here on, each
/// function type has two slots, for intercepting calls of functions of that type.
const FIRST_TYPE_SLOT: u32 = 4;

/// The table slot of the host callback `(args.., id: i32) -> i32`, through which a rewritten function
/// of this Wasm type asks on entry whether the host intercepts the call, as for a mole. A nonzero
/// result skips the original body.
pub fn ask_slot(type_index: u32) -> u32 {
    FIRST_TYPE_SLOT + 2 * type_index
}

/// The table slot of the host callback `(args.., id: i32) -> results`, which supplies the results
/// when the host has intercepted a call of a function of this Wasm type.
pub fn answer_slot(type_index: u32) -> u32 {
    ask_slot(type_index) + 1
}

/// The export name of the `i64` Wasm global that holds the bit of `switch`, a flag by which the host
/// turns on a piece of added code, such as the interception of a function's calls.
pub fn switch_export(switch: Switch) -> String {
    format!("{PREFIX}armed:{}", switch.word())
}

/// The export name of the `i64` Wasm global that records which of the 64 functions from index `64 *
/// word` on have run. A function in [`Plan::marked`](crate::Plan::marked) sets its bit when it is
/// called.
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
    /// The export name of the function `(start, argument) -> result` in which each new thread of the
    /// simulated Linux begins.
    pub const ENTRY: &str = "molerun_thread_main";
    /// The export name of the Wasm global that points at the running thread's thread-local variables.
    pub const TLS_BASE: &str = "__tls_base";
    /// The export name of the Wasm global that holds the lowest address of the running thread's
    /// stack. A stack frame below that address traps.
    pub const STACK_LIMIT: &str = "molerun:stack-limit";
    /// The export name of the `i64` Wasm global that counts down once for each iteration of any loop.
    /// At zero, the loop calls the host through [`PREEMPT_SLOT`](super::PREEMPT_SLOT), so that
    /// another thread can run.
    pub const BUDGET: &str = "molerun:budget";
    /// The export name of the Wasm global that holds the tag of the exception that is being thrown,
    /// or zero if there is none. The rewriter replaces Wasm exceptions by tests of this global.
    pub const EXCEPTION_TAG: &str = "molerun:exception";
    /// The export name of the Wasm global that holds the payload, a pointer, of the exception that is
    /// being thrown.
    pub const EXCEPTION_PAYLOAD: &str = "molerun:payload";
}
