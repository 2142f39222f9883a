//! What the host asks the shadow pass to add to a module.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::ids::FunctionId;

/// The instrumentation that the rewriter is to add to a module for coverage or for the explorer:
/// counters, taint tracking, or feedback for fuzzing.
#[derive(Clone, Debug, Default)]
pub struct ShadowPlan {
    /// The functions whose blocks and branches get coverage counters.
    pub covered: BTreeSet<FunctionId>,
    /// The functions with coverage counters that are in crates which the user has asked for. They are
    /// reported even if their crate is a dependency.
    pub requested: BTreeSet<FunctionId>,
    /// How many bytes of the module's memory get a label (a taint tag that tracks their dependence on
    /// inputs). It is a power of two, or zero for coverage without taint tracking.
    pub labelled_bytes: u32,
    /// The functions whose arguments the explorer's taint tracking treats as independent of any
    /// input.
    pub opaque: BTreeSet<FunctionId>,
    /// The functions that get no taint-tracking code, since they never see one of the explorer's
    /// inputs.
    pub untouched: BTreeSet<FunctionId>,
    /// The instrumentation for the explorer's fuzzing, which runs mutated inputs. A module that gets
    /// it must get neither coverage counters nor taint tracking.
    pub feedback: Option<FeedbackPlan>,
}

/// How much feedback a function gives to the explorer's fuzzing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Watch {
    /// To guide fuzzing, a library function counts the arms of its branches, and can report the
    /// operands of its comparisons to the host.
    Library,
    /// To guide fuzzing, a function of the code under test counts the arms of its branches, can
    /// report the operands of its comparisons to the host, and also records how far apart those
    /// operands were.
    CodeUnderTest,
}

/// How a Wasm function that compares two byte strings receives them, so that they can be reported to
/// guide fuzzing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparer {
    /// A function that compares byte strings takes them as two slices, each a pointer followed by a
    /// length, starting at the parameter with this index.
    Slices(u32),
    /// A function that compares byte strings takes them as two pointers followed by one length, like
    /// `memcmp`.
    Memcmp,
}

/// Which functions give feedback to the explorer's fuzzing.
#[derive(Clone, Debug, Default)]
pub struct FeedbackPlan {
    /// The functions whose branches and comparisons are recorded to guide fuzzing, and in how much
    /// detail. All others only count down the fuel that ends a hanging run, and flag the memory pages
    /// that they write.
    pub watched: BTreeMap<FunctionId, Watch>,
    /// The functions that compare byte strings. They pass their arguments to the host, which uses
    /// them to mutate inputs.
    pub comparers: BTreeMap<FunctionId, Comparer>,
}
