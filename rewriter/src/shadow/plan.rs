//! What the host asks the shadow pass to add to a module.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::ids::FunctionId;

/// What the shadow pass adds to a module, for coverage or for the explorer.
#[derive(Clone, Debug, Default)]
pub struct ShadowPlan {
    /// The functions whose blocks and branches get coverage counters.
    pub covered: BTreeSet<FunctionId>,
    /// The covered functions that the user has asked for, which are reported even if they are in a
    /// dependency.
    pub requested: BTreeSet<FunctionId>,
    /// How many bytes of the guest's memory get labels that track their dependence on inputs. It is
    /// a power of two, or zero for coverage without labels.
    pub labelled_bytes: u32,
    /// The functions that treat their arguments as independent of any input, by ignoring their
    /// labels.
    pub opaque: BTreeSet<FunctionId>,
    /// The functions that get no code to track labels, since they never see an input.
    pub untouched: BTreeSet<FunctionId>,
    /// The instrumentation for the explorer's fuzzing, which runs mutated inputs. A plan with
    /// feedback must ask for no coverage and no labels.
    pub feedback: Option<FeedbackPlan>,
}

/// How much feedback a function gives to the explorer's fuzzing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Watch {
    /// For library code: the arms of the function's branches are counted, and the operands of its
    /// comparisons can be logged.
    Library,
    /// For the code under test: branches are counted and operands can be logged, and each
    /// comparison also records how far apart its operands were.
    CodeUnderTest,
}

/// How a function that compares two byte strings receives them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparer {
    /// As two slices, each a pointer followed by a length, starting at the parameter with this
    /// index.
    Slices(u32),
    /// As two pointers followed by one length, like `memcmp`.
    Memcmp,
}

/// Which functions give feedback to the explorer's fuzzing.
#[derive(Clone, Debug, Default)]
pub struct FeedbackPlan {
    /// The functions that give feedback, and how much. All other functions only burn fuel in their
    /// loops and mark the pages that they write.
    pub watched: BTreeMap<FunctionId, Watch>,
    /// The functions that compare byte strings. They pass their arguments to the host, which uses
    /// them to mutate inputs.
    pub comparers: BTreeMap<FunctionId, Comparer>,
}
