//! The source of a guest's inputs, and the memory in which the explorer labels them.

use molerun_rewriter::shadow::layout::Regions;
use molerun_values::{Defaults, Label, Source};

/// The source of the values that an instance's test asks for: the explorer, or a saved case. A
/// label names the symbolic expression of a value, and label 0 marks a value that depends on no
/// input.
pub trait Inputs: Source + Send + Sync {
    /// The label of a register that is loaded from `bytes`, where `cells` has the label of each
    /// byte.
    fn register(&self, _cells: &[u32], _bytes: &[u8], _is_signed: bool) -> Label {
        0
    }

    /// Notes that the guest branches on whether `value`, which has this label, is zero.
    fn branch(&self, _label: Label, _value: u32) {}

    /// Notes that a value which depends on an input has gone where labels cannot follow it, such as
    /// into a system call.
    fn escaped(&self) {}

    /// Stops following inputs if `muted` is true, and otherwise undoes one such stop. Stops nest.
    fn mute(&self, _muted: bool) {}

    /// Notes that the arguments of an explored function have been built, and that the function is
    /// about to be called.
    fn arguments_made(&self) {}
}

impl Inputs for Defaults {}

/// The second memory of an instrumented module, which holds labels, coverage counters and feedback.
#[derive(Clone, Copy)]
pub(super) struct Shadow {
    pub memory: wasmtime::Memory,
    pub regions: Regions,
    pub has_feedback: bool,
}
