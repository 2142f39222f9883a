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

/// Describes the coverage counters and the explorer's data that the rewriter has added to a module,
/// so that the host can read them after a run.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ShadowMap {
    /// The addresses of the coverage counters and the taint labels, in the Wasm memory that the
    /// rewriter has added for them.
    pub regions: Regions,
    /// The basic blocks that have coverage counters, in the order of their counters.
    pub blocks: Vec<Block>,
    /// The conditional branches that have coverage counters, in the order of their counters.
    pub branches: Vec<BranchSite>,
    /// The functions with coverage counters that are in crates which the user has asked for. They are
    /// reported even if their crate is a dependency. The set is a copy of
    /// [`ShadowPlan::requested`](super::ShadowPlan::requested).
    pub requested: BTreeSet<FunctionId>,
    /// How many coverage counters a module's basic blocks and branches use together.
    pub counters: u32,
    /// How many of a module's comparisons record the least distance between their operands, to guide
    /// the explorer.
    pub distances: u32,
    /// Maps the original offset of each `br_table` to the arm that each index takes, followed by
    /// the default's arm. Indices with the same target share an arm.
    pub tables: BTreeMap<u32, Vec<u32>>,
    /// Where the branch counters and comparison distances that guide the explorer's fuzzing are
    /// stored. `None` unless the module is instrumented for fuzzing.
    pub feedback: Option<FeedbackMap>,
}

/// A basic block that has a coverage counter. A call ends a block, since the call may not return.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Block {
    /// The Wasm function that contains a basic block with a coverage counter.
    pub function: FunctionId,
    /// The instructions of a basic block with a coverage counter, as file offsets in the original
    /// module.
    pub code: Range<u32>,
    /// The index of a basic block's coverage counter.
    pub counter: u32,
    /// Whether a basic block with a coverage counter is only an `unreachable` or only an
    /// unconditional jump.
    pub is_trivial: bool,
}

/// A conditional branch that has a coverage counter for each of its arms.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BranchSite {
    /// The Wasm function that contains a conditional branch with coverage counters.
    pub function: FunctionId,
    /// The branch instruction's file offset in the original module.
    pub offset: u32,
    /// The indices of the coverage counters of a conditional branch's arms: false and then true, or
    /// one for each index of a `br_table` and then its default.
    pub counters: Range<u32>,
}

/// Where one function's branch counters and comparison distances, which guide the explorer's fuzzing,
/// are in the instrumentation's own memory.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Watched {
    /// The Wasm function whose branches and comparisons are recorded to guide fuzzing.
    pub function: FunctionId,
    /// How much of a function is recorded to guide fuzzing: only its branches, or also how far apart
    /// its comparisons' operands are.
    pub watch: Watch,
    /// The addresses of a function's branch counters for fuzzing, which are one byte for each arm of
    /// each branch.
    pub counters: Range<u32>,
    /// The addresses at which a function records, for fuzzing, how far apart its comparisons'
    /// operands are: [`SLOT`] bytes for each comparison. They directly follow the function's branch
    /// counters.
    pub comparisons: Range<u32>,
}

/// Where the branch counters and comparison distances that guide the explorer's fuzzing are in the
/// instrumentation's own memory, so that the host can read them after a run.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FeedbackMap {
    /// The functions whose branches or comparisons are recorded to guide fuzzing, sorted by index.
    /// The bytes that flag which of them have run are in the same order.
    pub functions: Vec<Watched>,
    /// Maps the original offset of each branch that is counted to guide fuzzing to the address of its
    /// first arm's counter.
    pub branches: BTreeMap<u32, u32>,
    /// The first address, in the memory added for fuzzing, after all the branch counters and
    /// comparison distances.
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

    /// For fuzzing, the address of the byte that flags that function `id` has run, and the addresses
    /// of its branch counters and comparison distances. `None` if the function has none reserved.
    pub(super) fn of(&self, id: FunctionId) -> Option<(u32, &Watched)> {
        let index = self.functions.binary_search_by_key(&id, |watched| watched.function).ok()?;
        Some((FLAGS + index as u32, &self.functions[index]))
    }
}
