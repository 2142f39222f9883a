//! Typed ids for source functions, guest addresses and threads. The ids of WebAssembly functions
//! and switches are in the rewriter.

use molerun_world::ProcessId;
use serde::{Deserialize, Serialize};

/// Identifies a function of the source code, by its index in a module's list of such functions. One
/// source function may be compiled to several WebAssembly functions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SourceId(pub u32);

impl SourceId {
    /// Every `SourceId` from zero upwards, to be zipped with a module's list of source functions.
    pub fn all() -> impl Iterator<Item = SourceId> + Clone {
        (0..u32::MAX).map(SourceId)
    }

    /// This id as an index into a module's list of source functions.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// An address in the guest's linear memory. Adding an offset wraps around, as it does in the guest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address(pub u32);

impl Address {
    /// The guest address in the low 32 bits of a raw WebAssembly argument or result.
    pub fn of(register: u64) -> Address {
        Address(register as u32)
    }

    /// Whether the address is zero, the null pointer.
    pub fn is_null(self) -> bool {
        self.0 == 0
    }
}

impl std::ops::Add<u32> for Address {
    type Output = Address;

    fn add(self, offset: u32) -> Address {
        Address(self.0.wrapping_add(offset))
    }
}

impl From<Address> for u64 {
    fn from(address: Address) -> u64 {
        address.0.into()
    }
}

impl std::fmt::Display for Address {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:#x}", self.0)
    }
}

/// Identifies a thread of a test. Threads are numbered from zero in the order of their starts,
/// across all the test's processes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ThreadId(pub u32);

impl ThreadId {
    pub const MAIN: ThreadId = ThreadId(0);

    /// The id of a process's main thread. As in Linux, the guest sees the same number for both.
    pub fn main_of(process: ProcessId) -> ThreadId {
        ThreadId(process.0.wrapping_sub(ProcessId::FIRST.0))
    }

    /// The thread's id as the guest sees it. As in Linux, threads and processes share one range of
    /// ids.
    pub fn as_process(self) -> ProcessId {
        ProcessId(ProcessId::FIRST.0.wrapping_add(self.0))
    }
}
