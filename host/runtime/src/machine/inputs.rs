//! The source of a guest's inputs, and the memory in which the explorer labels them.

use molerun_rewriter::shadow::layout::Regions;
use molerun_values::{Defaults, Label, Source};

/// The source of the values that a running test asks for as inputs: the explorer, or a saved case.
/// Each value carries a label, a taint tag that names its symbolic expression. Label 0 means that a
/// value depends on no input.
pub trait Inputs: Source + Send + Sync {
    /// The explorer's label (taint tag) for a WebAssembly number that is loaded from `_bytes`, where
    /// `_cells` has the label of each byte.
    fn register(&self, _cells: &[u32], _bytes: &[u8], _is_signed: bool) -> Label {
        0
    }

    /// Tells the explorer that the guest branches on whether `_value` is zero. `_label` is the taint
    /// tag that ties the value to the inputs.
    fn branch(&self, _label: Label, _value: u32) {}

    /// Tells the explorer that a value which depends on an input has gone where taint tracking cannot
    /// follow it, such as into a system call.
    fn escaped(&self) {}

    /// Has the explorer stop tracking inputs if `_muted` is true, and otherwise undoes one such stop.
    /// Stops nest.
    fn mute(&self, _muted: bool) {}

    /// Notes that the arguments of an explored function have been built, and that the function is
    /// about to be called.
    fn arguments_made(&self) {}
}

impl Inputs for Defaults {}

/// The second linear memory of an instrumented module, which holds the explorer's taint tags, the
/// coverage counters and the feedback for fuzzing.
#[derive(Clone, Copy)]
pub(super) struct Shadow {
    pub memory: wasmtime::Memory,
    pub regions: Regions,
    pub has_feedback: bool,
}
