//! The interface between the shadow pass's code and the host: the hooks, and the layout of the
//! shadow memory.
//!
//! A label identifies a value that depends on an input, and is `index << 5 | log2(size in bytes) <<
//! 3`. Each byte of the guest's memory has a cell of four bytes in the shadow memory. The cell
//! holds the label of the value that the byte is part of, plus the byte's position in that value. A
//! site is an instruction's offset in the original module.

use serde::{Deserialize, Serialize};

/// The export name of the shadow memory, which holds labels, counters and feedback.
pub const MEMORY: &str = "molerun:shadow";
/// The export name of the table of hooks that the shadow pass's code calls.
pub const HOOKS: &str = "molerun:shadow-hooks";

/// The slot of the hook `(opcode, site, label a, label b, a: i64, b: i64) -> label`. It is called
/// before a numeric instruction that has a labelled operand, and returns the result's label.
pub const OPERATE: u32 = 0;
/// The slot of the hook `(size, label of condition, condition, label a, label b, a: i64, b: i64) ->
/// label`. It is called before a `select` that has a labelled operand, and returns the result's
/// label.
pub const SELECT: u32 = 1;
/// The slot of the hook `(note, site, label, value)`, which tells the host how a labelled value is
/// used. The kinds of use are in [`note`].
pub const NOTE: u32 = 2;
/// The slot of the hook `(address, offset, label of address, site << 5 | access) -> label`. It is
/// called before any access whose address has a label, and before a load of labelled bytes that are
/// not exactly one value.
pub const ACCESS: u32 = 3;
/// The slot of the hook `(address, label of the byte, length)`, which is called after a
/// `memory.fill` with a labelled byte.
pub const FILL: u32 = 4;
/// The slot of the hook `(kind of operands, a: i64, b: i64)`, in a module with feedback. It is
/// called before each comparison of slices, and before each comparison of numbers while
/// [`LOGGING`](feedback::LOGGING) is set.
pub const COMPARE: u32 = 5;
/// The number of slots in the shadow pass's table of hooks.
pub const HOOK_COUNT: u32 = 6;

/// A saturating conversion has a two-byte opcode, so it is passed to the [`OPERATE`] hook as this
/// value plus its second byte. Other numeric instructions pass their own one-byte opcode.
pub const SATURATING: u8 = 0xe0;

/// The kinds of use of a labelled value that the [`NOTE`] hook reports.
pub mod note {
    /// The labelled value is the condition of a branch.
    pub const BRANCH: u32 = 0;
    /// The labelled value is the index of a `br_table`.
    pub const TABLE: u32 = 1;
    /// The labelled value is used as an address or a function pointer, so the rest of the run is
    /// valid only for this concrete value.
    pub const PIN: u32 = 2;
    /// The labelled value goes into an instruction that labels cannot follow. The hook is not given
    /// the value itself.
    pub const LOSE: u32 = 3;
}

/// The bits that describe a memory access to the [`ACCESS`] hook. The lowest two bits are `log2` of
/// the access's size in bytes.
pub mod access {
    /// How many low bits of the hook's argument describe the access. The site is above them.
    pub const BITS: u32 = 5;
    /// The mask of the bits that hold `log2` of the access's size in bytes.
    pub const LOG_SIZE: u32 = 3;
    /// The loaded value is sign-extended.
    pub const SIGNED: u32 = 4;
    /// The loaded value has 64 bits.
    pub const WIDE: u32 = 8;
    /// The access is a store.
    pub const STORE: u32 = 16;
    /// Together with [`STORE`], marks a vector load of up to 16 bytes, whose result does not keep
    /// the bytes' labels.
    pub const LOSSY: u32 = 4;
}

/// The layout of the shadow memory in a module that gives feedback for fuzzing. Such a module has
/// no labels and no coverage counters.
pub mod feedback {
    /// The address of a `u32` that counts down once for each iteration of any loop. The module
    /// traps when it reaches zero, which ends a run that hangs.
    pub const FUEL: u32 = 0;
    /// The address of a `u32` that the host sets to have comparisons of numbers reported to the
    /// [`COMPARE`](super::COMPARE) hook.
    pub const LOGGING: u32 = 4;
    /// The address of an array with one byte for each page of the guest's memory. A store sets the
    /// byte of the page in which it begins, so that the host knows which pages to restore.
    pub const WRITTEN: u32 = 64;
    /// `log2` of the size in bytes of the pages that [`WRITTEN`] tracks.
    pub const PAGE_BITS: u32 = 12;
    /// The address of an array with one byte for each function that gives feedback. A function sets
    /// its byte on entry, so that the host reads only the feedback of functions that ran.
    pub const FLAGS: u32 = WRITTEN + (1 << (32 - PAGE_BITS));
    /// The value that a function writes to its byte in [`FLAGS`] when it is entered.
    pub const ENTERED: u8 = 1;
    /// The size in bytes of one comparison's feedback, which is two `u16`: the complement of the
    /// least distance between its operands, and the greatest distance.
    pub const SLOT: u32 = 4;
    /// A distance between operands is stored as the bits of an `f32`, shifted right by this much to
    /// fit a `u16`.
    pub const DISTANCE_SHIFT: u32 = 19;
    /// The bytes of shadow memory that are reserved for each saved global, enough for a `v128`.
    pub const GLOBAL_SIZE: u32 = 16;

    /// The name of the exported function that copies the mutable globals to the shadow memory.
    pub const SAVE_GLOBALS: &str = "molerun:save-globals";
    /// The name of the exported function that restores the mutable globals from their saved copies.
    pub const RESTORE_GLOBALS: &str = "molerun:restore-globals";

    /// The kinds of operands that the [`COMPARE`](super::COMPARE) hook can be given.
    pub mod operands {
        /// The operands are two `i32`, sign-extended to 64 bits.
        pub const I32: u32 = 0;
        /// The operands are two `i64`.
        pub const I64: u32 = 1;
        /// The operands are floats, each given as the bits of an `f64`.
        pub const FLOAT: u32 = 2;
        /// The operands are two slices of bytes, each given as `length << 32 | address`.
        pub const SLICES: u32 = 3;
    }
}

/// The difference between two consecutive labels. The bits below this hold the value's size, and a
/// byte's position in the value.
pub const LABEL_STEP: u32 = 32;
/// The position, within a label, of the bits that hold `log2` of the value's size in bytes.
pub const LABEL_SIZE_SHIFT: u32 = 3;
/// The bytes of shadow memory that hold one label.
pub const CELL_SIZE: u32 = 4;
/// The bytes of shadow memory that hold one comparison's least distance, in a module with labels.
pub const DISTANCE_SIZE: u32 = 4;

/// The addresses of the regions of the shadow memory, in a module with coverage or labels. The
/// cells that hold the labels of the guest's bytes come first, at address zero.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Regions {
    /// The total size in bytes of the cells that hold the labels of the guest's memory. Zero if the
    /// module has no labels.
    pub cells: u32,
    /// The address at which a caller leaves the labels of a call's arguments.
    pub arguments: u32,
    /// The address at which a function or a block leaves the labels of its results.
    pub results: u32,
    /// The address of the labels of the module's globals, in the order of their indices.
    pub globals: u32,
    /// The address of an array with a `u32` for each comparison: the complement of the least
    /// difference between its operands.
    pub distances: u32,
    /// The address of the coverage counters: one byte for each block and each arm of a branch. A
    /// counter wraps from 255 to 1, so that it never returns to zero.
    pub counters: u32,
    /// The size of the whole shadow memory, in bytes.
    pub end: u64,
}

impl Regions {
    pub(super) fn new(labelled_bytes: u32, globals: u32, covered_code: u32) -> Regions {
        /// The bytes needed for the labels of a call's arguments or results, of which WebAssembly
        /// allows 1,000.
        const REGISTERS: u32 = CELL_SIZE * 1024;
        let cells = CELL_SIZE * labelled_bytes;
        // An access at the last cell reaches a little beyond it.
        let arguments = cells + REGISTERS;
        let globals_start = arguments + 2 * REGISTERS;
        let distances = (globals_start + CELL_SIZE * globals).next_multiple_of(8);
        // No instruction is shorter than a byte, and none has more than two counters for each byte.
        let counters = distances
            .saturating_add(covered_code.saturating_mul(DISTANCE_SIZE))
            .next_multiple_of(8);
        let end = u64::from(counters) + 2 * u64::from(covered_code) + 8;
        Regions {
            cells,
            arguments,
            results: arguments + REGISTERS,
            globals: globals_start,
            distances,
            counters,
            end,
        }
    }

    /// The address of the cell that holds the label of the guest's byte at `address`. Addresses
    /// beyond the labelled memory wrap around, and so share cells with lower ones.
    pub fn cell(&self, address: u32) -> u32 {
        address.wrapping_mul(CELL_SIZE) & self.cells.wrapping_sub(1)
    }
}
