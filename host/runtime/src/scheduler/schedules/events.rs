//! What a thread does that matters to a schedule.

use serde::{Deserialize, Serialize};

use crate::ids::Address;
use crate::machine::Guest;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Target {
    /// With the number of its process.
    Memory(u32, Address),
    /// Files, sockets, futexes and all else that system calls reach.
    World,
}

/// Tells one way of coming to an access from another, and is the same under every schedule.
///
/// Unoptimised, all of a module's accesses are made by a few functions of `core`. So beside the
/// instruction it has the depth of the stack, which stands for the callers and costs nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Context(pub [u32; 2]);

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

    /// The aligned word in which it starts.
    pub fn word(&self, guest: &Guest<'_>) -> Option<u32> {
        let Target::Memory(_, address) = self.target else { return None };
        guest.bytes().get(address.0 as usize & !3..)?.first_chunk().copied().map(u32::from_le_bytes)
    }
}

/// How far one thread has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Position {
    /// The switch points that it has reached.
    pub points: u64,
    /// Its waits, yields and quanta since the last of those. They depend much more on what other
    /// threads do, so they are kept from moving the positions that come after them.
    pub pauses: u64,
}

/// A stretch in which one thread runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TimeSlice {
    /// Its number, counted in the order of starts. The main thread's is 0.
    pub thread: u32,
    /// Where it ends.
    pub until: Position,
    /// Whether the thread is stopped there, and does not wait, yield or end by itself.
    pub is_interrupted: bool,
}
