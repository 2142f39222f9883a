//! The second pass: coverage counters, and labels that follow values.
//!
//! Every local, global, operand and byte of memory has a 32-bit label, which is zero unless the
//! value depends on an input. Moving a value moves its label without the host's help. Computing with
//! a labelled value, or branching on it, calls one of the hooks in [`layout`].
//!
//! This pass needs the types of operands, which walrus does not keep. So walrus only declares what
//! the pass adds, and the function bodies that it has emitted are then rewritten as bytes.

mod body;
mod coverage;
mod feedback;
mod helpers;
mod labels;
pub mod layout;
mod unwinding;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use wasm_encoder::Encode;
use wasmparser::{Parser, Payload, ValidPayload, Validator, WasmFeatures};

pub use coverage::{Block, BranchSite};
pub use feedback::{Comparer, FeedbackMap, FeedbackPlan, Watch, Watched};
pub(crate) use helpers::{Declared, Indices};
use layout::Regions;

use crate::ids::FunctionId;
use crate::{Error, Symbols};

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

/// What every function's rewriting reads.
struct Context<'a> {
    plan: &'a ShadowPlan,
    indices: &'a Indices,
    regions: Regions,
    is_lowered: bool,
    feedback: Option<(&'a FeedbackPlan, &'a FeedbackMap)>,
    /// `(offset after the first pass, original offset)` of each original instruction, in order.
    origins: &'a [(u32, u32)],
}

/// A function's new body, and its `(offset in that, original offset)` pairs.
#[derive(Default)]
struct Body {
    bytes: Vec<u8>,
    offsets: Vec<(u32, u32)>,
    tables: Vec<(u32, Vec<u32>)>,
    counted_branches: Vec<(u32, u32)>,
}

pub(crate) struct Shadowed {
    pub wasm: Vec<u8>,
    pub offsets: Vec<(u32, u32)>,
    pub map: ShadowMap,
}

pub(crate) fn run(
    wasm: &[u8],
    symbols: &Symbols,
    plan: &ShadowPlan,
    indices: &Indices,
    origins: &[(u32, u32)],
    feedback: Option<FeedbackMap>,
) -> Result<Shadowed, Error> {
    let is_lowered = symbols.platform == crate::Platform::Linux;
    let (regions, planned) = (indices.regions, plan.feedback.as_ref().zip(feedback.as_ref()));
    let context = Context { plan, indices, regions, is_lowered, feedback: planned, origins };
    let mut validator = Validator::new_with_features(WasmFeatures::all());
    let (mut functions, mut code, mut end_of_previous) = (Vec::new(), None::<Range<usize>>, 0);
    for payload in Parser::new(0).parse_all(wasm) {
        let payload = payload?;
        if let ValidPayload::Func(function, body) = validator.payload(&payload)? {
            functions.push((function, body));
        }
        match &payload {
            Payload::CodeSectionStart { range, .. } => code = Some(end_of_previous..range.end),
            other => {
                end_of_previous = other.as_section().map_or(end_of_previous, |(_, range)| range.end)
            }
        }
    }

    // Counters are numbered in order, so the covered functions are done one after another.
    let mut map = ShadowMap { regions, requested: plan.requested.clone(), ..ShadowMap::default() };
    let original = |index| indices.originals.get(&index).copied();
    let (mut covered, others): (Vec<_>, Vec<_>) =
        functions.into_iter().partition(|(function, _)| {
            original(function.index).is_some_and(|id| plan.covered.contains(&id))
        });
    covered.sort_by_key(|(function, _)| original(function.index));
    let mut bodies = BTreeMap::new();
    for (function, body) in covered {
        bodies.insert(function.index, body::rewrite(&context, function, &body, Some(&mut map))?);
    }
    let others = others.into_par_iter().map(|(function, body)| {
        let index = function.index;
        let helper = indices
            .helper_at(index)
            .map(|helper| Body { bytes: helper.body(indices), ..Body::default() });
        Ok((index, helper.map_or_else(|| body::rewrite(&context, function, &body, None), Ok)?))
    });
    bodies.extend(others.collect::<Result<Vec<_>, Error>>()?);

    map.feedback = feedback;

    let (mut section, mut offsets) = (Vec::new(), Vec::new());
    bodies.len().encode(&mut section);
    for (index, body) in bodies {
        body.bytes.len().encode(&mut section);
        let start = original(index).map_or(0, |id| symbols.functions[id.index()].body.start);
        offsets.extend(
            [(0, start)]
                .iter()
                .chain(&body.offsets)
                .map(|&(new, old)| (section.len() as u32 + new, old)),
        );
        section.extend(body.bytes);
        match &mut map.feedback {
            Some(feedback) => feedback.branches.extend(body.counted_branches),
            None => map.tables.extend(body.tables),
        }
    }
    let code = code.unwrap_or_default();
    let mut shadowed = wasm[..code.start].to_vec();
    shadowed.push(wasm_encoder::SectionId::Code.into());
    section.len().encode(&mut shadowed);
    offsets.iter_mut().for_each(|(new, _)| *new += shadowed.len() as u32);
    shadowed.extend(section.iter().chain(&wasm[code.end..]));
    Ok(Shadowed { wasm: shadowed, offsets, map })
}
