//! Runs the shadow pass over a whole module, and replaces its code section.

use std::collections::BTreeMap;
use std::ops::Range;

use rayon::prelude::*;
use wasm_encoder::Encode;
use wasmparser::{Parser, Payload, ValidPayload, Validator, WasmFeatures};

use super::body::{self, Body};
use super::helper_bodies;
use super::helpers::Indices;
use super::map::{FeedbackMap, ShadowMap};
use super::plan::ShadowPlan;
use super::writer::Context;
use crate::{Error, Symbols};

/// A module that has been instrumented for coverage or the explorer: its bytes, `(new offset,
/// original offset)` pairs for its code, and a description of what was added.
pub(crate) struct Shadowed {
    pub wasm: Vec<u8>,
    pub offsets: Vec<(u32, u32)>,
    pub map: ShadowMap,
}

/// Instruments every function of the module that walrus has emitted, for coverage or the explorer.
/// The parameter `origins` holds `(emitted offset, original offset)` for each original instruction,
/// in order.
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
        let helper = indices.helper_at(index).map(|helper| Body {
            bytes: helper_bodies::encode(helper, indices),
            ..Body::default()
        });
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
