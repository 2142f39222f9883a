//! The record of a traced run: its inputs as variables, and the decisions that it made on them.

use crate::expr::{Arena, Id, Map, digest};

/// The value of each symbolic variable, by the hash that identifies the variable across runs. A
/// variable that is missing gets its default value.
pub type Assignment = Map<u64, u64>;

/// The variables of a string input: one for its length, and one for each byte.
#[derive(Clone, Debug)]
pub struct TextInput {
    pub length: Id,
    pub bytes: Vec<Id>,
    pub(super) key: u64,
}

impl TextInput {
    pub fn byte_key(&self, index: usize) -> u64 {
        digest((self.key, index))
    }
}

/// The value of a string's byte or a `char` that nothing has constrained.
pub fn default_letter() -> u64 {
    b'a'.into()
}

/// A branch whose condition depends on an input, and the way that the run took.
#[derive(Clone, Copy, Debug)]
pub struct Decision {
    /// Identifies the branch: its instruction's offset in the module, or for the choice of an enum's
    /// variant a hash of the input's name.
    pub site: u32,
    /// The branch's condition, as an expression whose value is 0 or 1.
    pub condition: Id,
    /// Whether the condition was true in this run.
    pub holds: bool,
    pub kind: DecisionKind,
}

/// What it would mean to reverse a condition that symbolic tracing has recorded: another branch arm,
/// another concrete value, or an invalid input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecisionKind {
    /// An ordinary branch, whose other outcome leads to the arm `other_arm`. For a `br_table` it may
    /// lead to a later arm instead.
    Branch { other_arm: u32 },
    /// The run needed this symbolic expression's concrete value, as for an address. The recorded
    /// condition fixes that value, and each other value is another execution path.
    Pin(Id),
    /// A condition that every valid input meets, such as that a `char` is no surrogate. The search
    /// never tries to reverse it.
    Validity,
}

/// The execution path of one symbolically traced run: its input-dependent branches in order, and the
/// expressions that they use.
#[derive(Debug, Default)]
pub struct Path {
    pub arena: Arena,
    pub decisions: Vec<Decision>,
    pub texts: Vec<TextInput>,
    /// How many times a value that depends on an input was used in a way that the tracer cannot model.
    pub concretised: u64,
    /// Whether symbolic tracing stopped early, because the run had too many input-dependent branches
    /// or expressions.
    pub is_truncated: bool,
    /// How many of a traced run's first input-dependent branches were taken while building the
    /// explored function's arguments.
    pub preparatory: usize,
    /// How many times the guest has called the tracer, which measures the run's cost.
    pub hooks: u64,
}
