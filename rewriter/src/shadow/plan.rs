//! What the host asks the shadow pass to add to a module.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::ids::FunctionId;

/// What the second pass adds. Functions are named by their original index.
#[derive(Clone, Debug, Default)]
pub struct ShadowPlan {
    /// Functions whose blocks and branches are counted.
    pub covered: BTreeSet<FunctionId>,
    /// The covered functions that the user has asked for, which count even in a dependency.
    pub requested: BTreeSet<FunctionId>,
    /// Labels follow this many bytes of memory, a power of two; zero for coverage alone.
    pub labelled_bytes: u32,
    /// Functions that ignore their arguments' labels.
    pub opaque: BTreeSet<FunctionId>,
    /// Functions that are left as they are, since they never see an input.
    pub untouched: BTreeSet<FunctionId>,
    /// What mutated runs need. It goes with no coverage and no labels.
    pub feedback: Option<FeedbackPlan>,
}

/// How closely a function is watched.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Watch {
    /// Its arms are counted, and its comparisons can be logged.
    Library,
    /// Besides, it is known how near each of its comparisons came.
    Close,
}

/// How a function is given two runs of bytes that it compares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparer {
    /// As two pointers, each followed by its length, from this parameter on.
    Slices(u32),
    /// As `memcmp` is.
    Blocks,
}

/// Which functions give feedback.
#[derive(Clone, Debug, Default)]
pub struct FeedbackPlan {
    /// The others only have their loops bounded and their stores noted.
    pub watched: BTreeMap<FunctionId, Watch>,
    /// Those whose arguments go to the host.
    pub comparers: BTreeMap<FunctionId, Comparer>,
}
