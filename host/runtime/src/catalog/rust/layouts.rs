//! How std lays out the few values that the host handles in modules without types.

/// The three words of a `String`, a `Vec`, a `PathBuf` or a `Some` of one of them, in the order in
/// which they lie in memory.
#[derive(Clone, Copy)]
pub(crate) struct Buffer {
    pub capacity: u32,
    pub address: u32,
    pub length: u32,
}

impl Buffer {
    pub const SIZE: u32 = 12;

    pub fn from_words([capacity, address, length]: [u32; 3]) -> Buffer {
        Buffer { capacity, address, length }
    }

    pub fn words(self) -> [u32; 3] {
        [self.capacity, self.address, self.length]
    }

    /// Whether the three words read as a guest's `String` or `Vec` really hold another variant of an
    /// enclosing enum, such as `None`. Such variants are stored as impossible capacities, whose exact
    /// values change between compilers.
    pub fn is_niche(self) -> bool {
        self.capacity > i32::MAX as u32
    }
}

/// How many words come before a vtable's methods: the drop glue, the size and the alignment.
pub(crate) const VTABLE_HEADER: usize = 3;

/// How many words of the record behind a `std::thread::Thread` can safely be read. The pointer and
/// the length of the thread's name are among them.
pub(crate) const THREAD_WORDS: usize = 6;
