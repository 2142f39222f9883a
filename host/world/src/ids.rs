//! The identifiers of descriptors, open descriptions and processes.

/// A file descriptor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Fd(pub u32);

impl Fd {
    /// The limit on open files: every descriptor that the simulated Linux allocates is below this
    /// number. The numbers from here on are for file and socket values that molerun makes up.
    pub const LIMIT: Fd = Fd(1024);
}

/// Identifies an open file description, the state that duplicated descriptors share. Ids are never
/// reused, so an id that is not found means that its description was closed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct DescriptionId(pub u64);

/// A process's ID, which is unique among the simulated processes of one test.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ProcessId(pub u32);

impl ProcessId {
    /// The ID of the simulated Linux's first process, which runs the test.
    pub const FIRST: ProcessId = ProcessId(4242);
    /// The ID of `init`, the parent of the first process and of every orphan. It runs no code.
    pub const INIT: ProcessId = ProcessId(1);
}

impl Default for ProcessId {
    fn default() -> Self {
        ProcessId::FIRST
    }
}
