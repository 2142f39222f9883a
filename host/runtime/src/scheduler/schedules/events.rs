//! The accesses at which a schedule can switch threads, and the time slices that result.

use serde::{Deserialize, Serialize};

use crate::ids::Address;
use crate::machine::Guest;

/// What a thread is about to access at a point where a schedule may switch threads: a word of memory,
/// or the simulated system.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Target {
    /// An address in the memory of the process with this number.
    Memory(u32, Address),
    /// Anything that a system call reaches, such as a file, a socket or a futex.
    World,
}

/// Identifies the code that makes an atomic access or a system call, in the same way under every
/// thread schedule. It holds the instruction and the depth of the stack.
///
/// In unoptimised code a few functions of `core` make all atomic accesses, so the instruction alone
/// says little. The depth of the stack stands for the callers, and costs nothing to find.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Context(pub [u32; 2]);

/// An atomic access or a system call that the running thread is about to make.
#[derive(Clone, Copy)]
pub(crate) struct Access {
    pub target: Target,
    pub context: Context,
    pub may_write: bool,
}

impl Access {
    pub fn new(guest: &Guest<'_>, target: Target, [site, top]: [u32; 2], may_write: bool) -> Self {
        let depth = guest.stack_range().end.0.wrapping_sub(top);
        Access { target, context: Context([site, depth]), may_write }
    }

    /// The value of the aligned 32-bit word of guest memory in which this atomic access starts.
    /// `None` for a system call, or for an address outside memory.
    pub fn word(&self, guest: &Guest<'_>) -> Option<u32> {
        let Target::Memory(_, address) = self.target else { return None };
        guest.bytes().get(address.0 as usize & !3..)?.first_chunk().copied().map(u32::from_le_bytes)
    }
}

/// How far one thread has come in its run, counted in atomic accesses and system calls. Positions are
/// ordered, and a thread schedule uses them to say where a thread stops.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Position {
    /// How many switch points (atomic accesses and system calls at which it could be interrupted) the
    /// thread has reached.
    pub points: u64,
    /// How often the thread has blocked, yielded or been preempted in a loop since its last atomic
    /// access or system call. These pauses depend much more on other threads than the accesses do, so
    /// they are counted apart and do not shift the count of accesses.
    pub pauses: u64,
}

/// A period in which one thread runs without a switch to another thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TimeSlice {
    /// The number of the thread that runs in this time slice. Threads are numbered in the order of
    /// their starts, and the main thread is 0.
    pub thread: u32,
    /// How far the thread has come in its run when this time slice ends.
    pub until: Position,
    /// Whether the thread schedule stops the thread at the end of this time slice. If false, the
    /// thread waits, yields or ends there by itself.
    pub is_interrupted: bool,
}
