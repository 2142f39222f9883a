//! The interface between the shadow pass's code and the host: the hooks, and the layout of the
//! shadow memory.
//!
//! A label identifies a value that depends on an input, and is `index << 5 | log2(size in bytes) <<
//! 3`. Each byte of the guest's memory has a cell of four bytes in the shadow memory. The cell
//! holds the label of the value that the byte is part of, plus the byte's position in that value. A
//! site is an instruction's offset in the original module.

use serde::{Deserialize, Serialize};

/// The export name of the Wasm memory that the rewriter adds for coverage counters, taint labels and
/// the data that guides fuzzing.
pub const MEMORY: &str = "molerun:shadow";
/// The export name of the Wasm table of host callbacks that the explorer's instrumentation calls.
pub const HOOKS: &str = "molerun:shadow-hooks";

/// The table slot of the host callback `(opcode, code offset, label a, label b, a: i64, b: i64) ->
/// label`. It is called before a numeric instruction if an operand has a label (the taint tag that
/// ties it to an input), and returns the result's label.
pub const OPERATE: u32 = 0;
/// The table slot of the host callback `(size, label of condition, condition, label a, label b, a:
/// i64, b: i64) -> label`. It is called before a `select` if an operand has a label (the taint tag
/// that ties it to an input), and returns the result's label.
pub const SELECT: u32 = 1;
/// The table slot of the host callback `(kind of use, code offset, label, value)`, which reports how
/// a value with a label (the taint tag that ties it to an input) is used. The kinds of use are in
/// [`note`].
pub const NOTE: u32 = 2;
/// The table slot of the host callback `(address, offset, label of address, code offset << 5 | access
/// bits) -> label`. It is called before any memory access whose address has a label (the taint tag
/// that ties it to an input), and before a load of labelled bytes that are not exactly one value.
pub const ACCESS: u32 = 3;
/// The table slot of the host callback `(address, label of the byte, length)`, which is called after
/// a `memory.fill` whose byte has a label (the taint tag that ties it to an input).
pub const FILL: u32 = 4;
/// The table slot of the host callback `(kind of operands, a: i64, b: i64)`, in a module instrumented
/// for fuzzing. It is called before each comparison of slices, and before each comparison of numbers
/// while [`LOGGING`](feedback::LOGGING) is set.
pub const COMPARE: u32 = 5;
/// The number of slots in the Wasm table of host callbacks that the explorer's instrumentation calls.
pub const HOOK_COUNT: u32 = 6;

/// Wasm's saturating conversions have two-byte opcodes, so the explorer's [`OPERATE`] callback is
/// given this value plus the second byte. For other numeric instructions it is given their own
/// one-byte opcode.
pub const SATURATING: u8 = 0xe0;

/// The ways of using a value that depends on an input, which instrumented code reports to the
/// explorer through the [`NOTE`] callback.
pub mod note {
    /// Tells the explorer that a value which depends on an input is the condition of a branch.
    pub const BRANCH: u32 = 0;
    /// Tells the explorer that a value which depends on an input is the index of a `br_table`.
    pub const TABLE: u32 = 1;
    /// Tells the explorer that a value which depends on an input is used as an address or a function
    /// pointer, so that the rest of the run is valid only for this concrete value.
    pub const PIN: u32 = 2;
    /// Tells the explorer that a value which depends on an input goes into an instruction that taint
    /// tracking cannot follow. The explorer is not given the value itself.
    pub const LOSE: u32 = 3;
}

/// The bits by which instrumented code describes a load or store to the explorer's [`ACCESS`]
/// callback. The lowest two are `log2` of the size in bytes.
pub mod access {
    /// When instrumented code reports a load or store to the explorer, how many low bits of the last
    /// argument describe the access. The instruction's original offset is above them.
    pub const BITS: u32 = 5;
    /// In the bits that describe a load or store to the explorer, the mask for `log2` of its size in
    /// bytes.
    pub const LOG_SIZE: u32 = 3;
    /// In the bits that describe a memory access to the explorer, the flag for a load that
    /// sign-extends its value.
    pub const SIGNED: u32 = 4;
    /// In the bits that describe a memory access to the explorer, the flag for a load whose result
    /// has 64 bits.
    pub const WIDE: u32 = 8;
    /// In the bits that describe a memory access to the explorer, the flag for a store.
    pub const STORE: u32 = 16;
    /// In the bits that describe a memory access to the explorer, this flag together with [`STORE`]
    /// means a vector load of up to 16 bytes, whose result loses the bytes' dependence on inputs.
    pub const LOSSY: u32 = 4;
}

/// The layout of the Wasm memory that the rewriter adds to a module instrumented for the explorer's
/// fuzzing. Such a module has no taint tracking and no counters for coverage reports.
pub mod feedback {
    /// The address, in the memory added for fuzzing, of a `u32` that counts down at each iteration of
    /// any loop, on entry to the code under test, and for bulk memory operations. The module traps
    /// when it reaches zero, which ends a run that hangs.
    pub const FUEL: u32 = 0;
    /// The address, in the memory added for fuzzing, of a `u32` that the host sets to have the
    /// operands of numeric comparisons reported to its [`COMPARE`](super::COMPARE) callback.
    pub const LOGGING: u32 = 4;
    /// The address, in the memory added for fuzzing, of an array with one byte for each page of the
    /// module's own memory. A store sets the byte of the page in which it begins, so that the host
    /// knows which pages to restore between runs.
    pub const WRITTEN: u32 = 64;
    /// `log2` of the size in bytes of the memory pages that [`WRITTEN`] flags as written, to be
    /// restored between fuzzing runs.
    pub const PAGE_BITS: u32 = 12;
    /// The address, in the memory added for fuzzing, of an array with one byte for each function
    /// whose branches or comparisons are recorded. A function sets its byte on entry, so that the
    /// host reads only the records of functions that ran.
    pub const FLAGS: u32 = WRITTEN + (1 << (32 - PAGE_BITS));
    /// The value that a function instrumented for fuzzing writes to its byte in [`FLAGS`] on entry,
    /// to show that it has run.
    pub const ENTERED: u8 = 1;
    /// The size in bytes of what is recorded of one comparison to guide fuzzing. It is two `u16`: the
    /// complement of the least distance between the operands, and the greatest distance.
    pub const SLOT: u32 = 4;
    /// To guide fuzzing, the distance between a comparison's operands is stored as the bits of an
    /// `f32`, shifted right by this much to fit a `u16`.
    pub const DISTANCE_SHIFT: u32 = 19;
    /// The bytes reserved for each Wasm global that is saved in order to be restored between fuzzing
    /// runs. It is enough for a `v128`.
    pub const GLOBAL_SIZE: u32 = 16;

    /// The name of the exported function that saves a module's mutable globals, so that they can be
    /// restored between fuzzing runs.
    pub const SAVE_GLOBALS: &str = "molerun:save-globals";
    /// The name of the exported function that restores a module's mutable globals from their saved
    /// copies, between fuzzing runs.
    pub const RESTORE_GLOBALS: &str = "molerun:restore-globals";

    /// The kinds of operands in a comparison that code instrumented for fuzzing reports to the host's
    /// [`COMPARE`](super::COMPARE) callback.
    pub mod operands {
        /// A comparison that is reported to guide fuzzing is of two `i32`, each sign-extended to 64
        /// bits.
        pub const I32: u32 = 0;
        /// A comparison that is reported to guide fuzzing is of two `i64`.
        pub const I64: u32 = 1;
        /// A comparison that is reported to guide fuzzing is of two floats, each given as the bits of
        /// an `f64`.
        pub const FLOAT: u32 = 2;
        /// A comparison that is reported to guide fuzzing is of two byte slices, each given as
        /// `length << 32 | address`.
        pub const SLICES: u32 = 3;
    }
}

/// The difference between two consecutive labels (the taint tags that tie values to inputs). A
/// label's bits below this hold the value's size, and a byte's position in the value.
pub const LABEL_STEP: u32 = 32;
/// The position, within a label (the taint tag that ties a value to an input), of the bits that hold
/// `log2` of the value's size in bytes.
pub const LABEL_SIZE_SHIFT: u32 = 3;
/// The size in bytes of one stored label (the taint tag that ties a value to an input). Each tracked
/// byte of a module's memory has one.
pub const CELL_SIZE: u32 = 4;
/// The size in bytes of the record of the least distance between one comparison's operands, in a
/// module with the explorer's taint tracking.
pub const DISTANCE_SIZE: u32 = 4;

/// The layout of the Wasm memory that the rewriter adds for coverage counters and labels (the taint
/// tags that tie values to inputs). The labels of the bytes of the module's own memory come first, at
/// address zero.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Regions {
    /// The total size in bytes of the labels (taint tags that tie bytes to inputs) of a module's
    /// memory. Zero if the module has no taint tracking.
    pub cells: u32,
    /// The address, in the instrumentation's own memory, at which a caller leaves its arguments'
    /// labels (the taint tags that tie values to inputs).
    pub arguments: u32,
    /// The address, in the instrumentation's own memory, at which a Wasm function or block leaves its
    /// results' labels (the taint tags that tie values to inputs).
    pub results: u32,
    /// The address, in the instrumentation's own memory, of the labels (taint tags that tie values to
    /// inputs) of the module's globals, in the order of their indices.
    pub globals: u32,
    /// The address, in the instrumentation's own memory, of an array that guides the explorer. It has
    /// a `u32` for each integer comparison: the complement of the least difference between its
    /// operands.
    pub distances: u32,
    /// The address, in the instrumentation's own memory, of the coverage counters: one byte for each
    /// basic block and each arm of a branch. A counter wraps from 255 to 1, so that it never returns
    /// to zero.
    pub counters: u32,
    /// The size in bytes of the whole Wasm memory that the rewriter adds for coverage counters and
    /// the explorer's data.
    pub end: u64,
}

impl Regions {
    pub(super) fn new(labelled_bytes: u32, globals: u32, covered_code: u32) -> Regions {
        /// The bytes reserved for passing the labels (taint tags that tie values to inputs) of a
        /// call's arguments or results, of which WebAssembly allows 1,000.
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

    /// Where the instrumentation's own memory keeps the label (the taint tag that ties a byte to an
    /// input) of the module's byte at `address`. Addresses beyond the tracked memory wrap around, and
    /// so share labels with lower ones.
    pub fn cell(&self, address: u32) -> u32 {
        address.wrapping_mul(CELL_SIZE) & self.cells.wrapping_sub(1)
    }
}
