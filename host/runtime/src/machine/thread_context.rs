//! What the host keeps for one thread, and swaps in and out of the instance at a switch.

use std::collections::BTreeMap;
use std::ops::Range;

use super::components::Components;
use super::memory::AccessLog;
use crate::error::Error;
use crate::ids::{Address, ThreadId};
use crate::moles::ThreadMoles;

/// A thread's registers, its stack, and the host's state for that thread.
#[derive(Default)]
pub(crate) struct ThreadContext {
    pub(super) id: ThreadId,
    /// The thread's stack pointer. It is out of date while the thread is running.
    pub(super) saved_stack_pointer: u32,
    /// The address of the thread's thread-locals. It is out of date while the thread is running.
    pub(super) saved_tls_base: u32,
    /// The lowest address of the thread's stack in linear memory.
    pub(super) stack_limit: u32,
    /// The size of the thread's stack in linear memory.
    pub(super) stack_size: u32,
    /// The range of linear memory that holds the thread's stack and thread-locals. `None` for the
    /// main thread of a process.
    pub(super) block: Option<Range<Address>>,
    pub(super) stack_usage: StackUsage,
    /// The address of the thread's `errno`. `None` until the host first sets `errno`.
    pub(super) errno: Option<Address>,
    /// The error that each exception thrown by this thread stands for, by the exception's payload.
    pub(super) exceptions: BTreeMap<Address, Error>,
    /// How often the host has called into the guest on this thread.
    pub(super) entries: u64,
    /// The address on the native stack of the host's outermost call into the guest that is still in
    /// progress on this thread.
    pub(super) outermost_call: Option<usize>,
    /// The log of the host's accesses to guest memory. `None` unless a trace is recording them.
    pub(super) accesses: Option<AccessLog>,
    /// Whether the data that this thread passes to system calls is thrown away, so that an input in
    /// it does not count as lost to the explorer's tracking.
    pub(super) is_discarding: bool,
    /// Whether the thread acts as a child between `fork` and `exec`. No other thread may run then,
    /// because the process's memory holds the child's changes.
    pub(super) is_forked: bool,
    pub(super) moles: ThreadMoles,
    pub(super) components: Components,
}

/// How much of a guest thread's two stacks, the one in linear memory and the native one, counts
/// against the limit on memory.
#[derive(Default)]
pub(super) struct StackUsage {
    /// How many bytes of the thread's stack in linear memory count against the memory limit only once
    /// the thread has used them.
    pub exempt: u32,
    /// How many bytes of the thread's stack in linear memory have been counted against the memory
    /// limit because they were used.
    pub counted: u32,
    /// An address in the first frame of the guest thread's native stack. `None` until the thread has
    /// started.
    pub machine_top: Option<usize>,
    /// How many bytes of the guest thread's native stack have been counted against the memory limit.
    pub machine_counted: usize,
}

/// A part of linear memory for one thread's stack and thread-locals.
pub(crate) struct StackBlock {
    pub range: Range<Address>,
    /// How many bytes of this memory for a thread's stack count against the memory limit only once
    /// they are used.
    pub exempt: u32,
    /// How many bytes of this memory for a thread's stack already count against the memory limit,
    /// because earlier threads have used them.
    pub counted: u32,
}

impl ThreadContext {
    /// The host's state for a guest thread that has not run. The thread's stack and its thread-locals
    /// must lie inside the given block of linear memory.
    pub(crate) fn new(
        id: ThreadId,
        block: StackBlock,
        stack: Range<Address>,
        tls_base: Address,
    ) -> ThreadContext {
        let StackBlock { range, exempt, counted } = block;
        debug_assert!(range.start <= stack.start && stack.end <= tls_base && tls_base <= range.end);
        ThreadContext {
            id,
            saved_stack_pointer: stack.end.0,
            saved_tls_base: tls_base.0,
            stack_limit: stack.start.0,
            stack_size: stack.end.0 - stack.start.0,
            block: Some(range),
            stack_usage: StackUsage { exempt, counted, ..StackUsage::default() },
            ..ThreadContext::default()
        }
    }

    /// The addresses of the thread's stack in linear memory.
    pub(crate) fn stack_range(&self) -> Range<Address> {
        Address(self.stack_limit)..Address(self.stack_limit) + self.stack_size
    }

    /// The range of linear memory that holds the thread's stack and thread-locals. `None` for the
    /// main thread of a process.
    pub(crate) fn block(&self) -> Option<Range<Address>> {
        self.block.clone()
    }

    /// The stack pointer that the thread had when it last stopped running.
    pub(crate) fn saved_stack_pointer(&self) -> u32 {
        self.saved_stack_pointer
    }
}
