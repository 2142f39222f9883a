//! The identifiers of descriptors, open descriptions and processes.

/// A file descriptor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Fd(pub u32);

impl Fd {
    /// The limit on open files: every descriptor that the world allocates is below this number.
    /// Those of fakes are above it.
    pub const LIMIT: Fd = Fd(1024);
}

/// Identifies an open description. Ids are never reused, so an id that is not found means that its
/// description was closed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct DescriptionId(pub u64);

/// A process's ID, which is unique in its world.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ProcessId(pub u32);

impl ProcessId {
    /// The ID of the process that a world starts with, which runs the test.
    pub const FIRST: ProcessId = ProcessId(4242);
    /// The ID of `init`, the parent of the first process and of every orphan. It runs no code.
    pub const INIT: ProcessId = ProcessId(1);
}

impl Default for ProcessId {
    fn default() -> Self {
        ProcessId::FIRST
    }
}
