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

/// Describes the counters and labels that the shadow pass has added, so that the host can read
/// them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ShadowMap {
    /// The addresses of the labels and the counters in the shadow memory.
    pub regions: Regions,
    /// The basic blocks that have coverage counters, in the order of their counters.
    pub blocks: Vec<Block>,
    /// The conditional branches that have coverage counters, in the order of their counters.
    pub branches: Vec<BranchSite>,
    /// The covered functions that the user has asked for, copied from
    /// [`ShadowPlan::requested`](super::ShadowPlan::requested).
    pub requested: BTreeSet<FunctionId>,
    /// How many coverage counters the blocks and branches use together.
    pub counters: u32,
    /// How many comparisons record the least distance between their operands.
    pub distances: u32,
    /// Maps the original offset of each `br_table` to the arm that each index takes, followed by
    /// the default's arm. Indices with the same target share an arm.
    pub tables: BTreeMap<u32, Vec<u32>>,
    /// Where the feedback for fuzzing is in the shadow memory. `None` if the plan asked for none.
    pub feedback: Option<FeedbackMap>,
}

/// A basic block that has a coverage counter. A call ends a block, since the call may not return.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Block {
    /// The function that contains the block.
    pub function: FunctionId,
    /// The block's instructions, as file offsets in the original module.
    pub code: Range<u32>,
    /// The index of the block's coverage counter.
    pub counter: u32,
    /// Whether the block is only an `unreachable` or only an unconditional jump.
    pub is_trivial: bool,
}

/// A conditional branch that has a coverage counter for each of its arms.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BranchSite {
    /// The function that contains the branch.
    pub function: FunctionId,
    /// The branch instruction's file offset in the original module.
    pub offset: u32,
    /// The indices of the arms' coverage counters: false and then true, or one for each index of a
    /// `br_table` and then its default.
    pub counters: Range<u32>,
}

/// Where one function's feedback for fuzzing is in the shadow memory.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Watched {
    /// The function that gives this feedback.
    pub function: FunctionId,
    /// How much feedback the function gives.
    pub watch: Watch,
    /// The addresses of the function's counters, which are one byte for each arm of each branch.
    pub counters: Range<u32>,
    /// The addresses of the function's comparison distances, which are [`SLOT`] bytes for each
    /// comparison. They follow the counters directly.
    pub comparisons: Range<u32>,
}

/// Where the feedback for fuzzing is in the shadow memory, so that the host can read it after a
/// run.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FeedbackMap {
    /// The functions that give feedback, sorted by id. Their entry flags in the shadow memory are
    /// in the same order.
    pub functions: Vec<Watched>,
    /// Maps the original offset of each branch to the address of the counter of its first arm.
    pub branches: BTreeMap<u32, u32>,
    /// The first address of the shadow memory after all the feedback.
    pub end: u32,
}

impl FeedbackMap {
    pub(crate) fn new(wasm: &[u8], symbols: &Symbols, plan: &FeedbackPlan) -> Self {
        let sizes = plan.watched.par_iter().map(|(&function, &watch)| {
            let (mut arms, mut comparisons) = (0, 0);
            for operator in symbols.operators(wasm, function) {
                arms += arm_count(&operator);
                comparisons += u32::from(watch == Watch::CodeUnderTest && is_comparison(&operator));
            }
            (function, watch, arms, comparisons)
        });
        let mut sizes: Vec<_> = sizes.collect();
        sizes.retain(|&(_, watch, arms, _)| arms > 0 || watch == Watch::CodeUnderTest);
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

    /// The address of a function's entry flag, and the addresses of its other feedback. `None` if
    /// the function has no counters or comparisons in the map.
    pub(super) fn of(&self, id: FunctionId) -> Option<(u32, &Watched)> {
        let index = self.functions.binary_search_by_key(&id, |watched| watched.function).ok()?;
        Some((FLAGS + index as u32, &self.functions[index]))
    }
}
