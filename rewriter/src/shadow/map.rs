//! What the shadow pass tells the host: where each counter is in the shadow memory, and which code
//! it counts.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::layout::Regions;
use super::layout::feedback::{FLAGS, SLOT};
use super::plan::{FeedbackPlan, Watch};
use crate::Symbols;
use crate::ids::FunctionId;
use crate::operators::{arm_count, is_comparison};

/// What the host needs to know of a module after the second pass.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ShadowMap {
    /// Where things are in the shadow memory.
    pub regions: Regions,
    /// In the order of their counters.
    pub blocks: Vec<Block>,
    /// In the order of their counters.
    pub branches: Vec<BranchSite>,
    /// A copy of [`ShadowPlan::requested`].
    pub requested: BTreeSet<FunctionId>,
    /// How many counters are in use.
    pub counters: u32,
    /// How many comparisons have their distance kept.
    pub distances: u32,
    /// For each `br_table` by its original offset, the arm of each index and then of the default.
    pub tables: BTreeMap<u32, Vec<u32>>,
    /// Where the feedback is, if there is any.
    pub feedback: Option<FeedbackMap>,
}

/// Instructions that run one after the other. A call ends a block, since it may not return.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Block {
    /// The function's original index.
    pub function: FunctionId,
    /// Offsets in the original module.
    pub code: Range<u32>,
    /// Its counter.
    pub counter: u32,
    /// Whether it is nothing but `unreachable`, or nothing but a jump.
    pub is_trivial: bool,
}

/// A conditional branch.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BranchSite {
    /// The function's original index.
    pub function: FunctionId,
    /// The offset in the original module.
    pub offset: u32,
    /// The counter of each arm: false and true, or one for each index of a `br_table` and its default.
    pub counters: Range<u32>,
}

/// Where a function's feedback is in the shadow memory.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Watched {
    /// Its original index.
    pub function: FunctionId,
    /// How closely.
    pub watch: Watch,
    /// A byte for each arm of each branch.
    pub counters: Range<u32>,
    /// A [`SLOT`] for each comparison, straight after the counters.
    pub comparisons: Range<u32>,
}

/// What the host needs to read the feedback.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FeedbackMap {
    /// In the order of their ids, and of their flags.
    pub functions: Vec<Watched>,
    /// The counter of the first arm of each branch, by its original offset.
    pub branches: BTreeMap<u32, u32>,
    /// The address after the last that is in use.
    pub end: u32,
}

impl FeedbackMap {
    pub(crate) fn new(wasm: &[u8], symbols: &Symbols, plan: &FeedbackPlan) -> Self {
        let sizes = plan.watched.par_iter().map(|(&function, &watch)| {
            let (mut arms, mut comparisons) = (0, 0);
            for operator in symbols.operators(wasm, function) {
                arms += arm_count(&operator);
                comparisons += u32::from(watch == Watch::Close && is_comparison(&operator));
            }
            (function, watch, arms, comparisons)
        });
        let mut sizes: Vec<_> = sizes.collect();
        sizes.retain(|&(_, watch, arms, _)| arms > 0 || watch == Watch::Close);
        let mut end = FLAGS + sizes.len() as u32;
        let mut take = |size: u32| {
            end += size;
            end - size..end
        };
        let place = |(function, watch, arms, comparisons)| Watched {
            function,
            watch,
            counters: take(arms),
            comparisons: take(SLOT * comparisons),
        };
        let functions = sizes.into_iter().map(place).collect();
        FeedbackMap { functions, branches: BTreeMap::new(), end }
    }

    /// A function's flag, and the rest of its feedback.
    pub(super) fn of(&self, id: FunctionId) -> Option<(u32, &Watched)> {
        let index = self.functions.binary_search_by_key(&id, |watched| watched.function).ok()?;
        Some((FLAGS + index as u32, &self.functions[index]))
    }
}
