//! Copies one function's instructions, and lets coverage, labels and feedback add their code around
//! each.

use wasm_encoder::Encode;
use wasmparser::{FuncToValidate, FunctionBody, Operator, ValidatorResources};

use super::coverage::Coverage;
use super::feedback::{DirtyPages, FeedbackEmitter};
use super::labels::Labels;
use super::map::ShadowMap;
use super::unwinding::NormalFlow;
use super::writer::{Context, Writer};
use crate::Error;
use crate::operators::table_arms;

/// A Wasm function's body after it has been instrumented for coverage or the explorer, with what the
/// host needs to know about its instructions.
#[derive(Default)]
pub(super) struct Body {
    pub bytes: Vec<u8>,
    /// `(offset in the instrumented function body, offset in the original module)` for each original
    /// instruction.
    pub offsets: Vec<(u32, u32)>,
    /// The original offset of each `br_table` in a function, with the arm that each of its indices
    /// takes. Indices with the same destination share an arm.
    pub tables: Vec<(u32, Vec<u32>)>,
    /// The original offset of each branch whose arms are counted to guide the explorer's fuzzing,
    /// with the address of its first counter.
    pub counted_branches: Vec<(u32, u32)>,
}

/// Instruments one Wasm function for coverage or the explorer. If the parameter `map` is given, the
/// function gets coverage counters, which are listed there.
pub(super) fn rewrite(
    context: &Context<'_>,
    function: FuncToValidate<ValidatorResources>,
    body: &FunctionBody<'_>,
    map: Option<&mut ShadowMap>,
) -> Result<Body, Error> {
    let id = context.indices.originals.get(&function.index).copied();
    let (mut validator, mut reader) =
        (function.into_validator(Default::default()), body.get_binary_reader());
    let params = validator.len_locals();
    validator.read_locals(&mut reader)?;
    let mut writer = Writer::new(context, validator);

    let has_labels =
        context.regions.cells != 0 && id.is_none_or(|id| !context.plan.untouched.contains(&id));
    let is_opaque = id.is_some_and(|id| context.plan.opaque.contains(&id));
    let mut labels = has_labels
        .then(|| Labels::enter(&mut writer, body, if is_opaque { 0 } else { params }))
        .transpose()?;
    let mut coverage = map.zip(id).map(|(map, id)| Coverage::new(map, id));

    let mut feedback = None;
    if let Some((planned, id)) = context.feedback.zip(id) {
        feedback = Some((
            DirtyPages::new(&writer, body, params)?,
            FeedbackEmitter::enter(&mut writer, planned, id),
        ));
    }

    let has_counters = coverage.is_some() || feedback.is_some();
    let mut flow = (context.is_lowered && has_counters).then(NormalFlow::new);

    let (start, source) = (body.range().start, body.as_bytes());
    let mut origins = context.origins
        [context.origins.partition_point(|&(new, _)| (new as usize) < start)..]
        .iter()
        .peekable();
    let (mut operators, mut result) = (body.get_operators_reader()?, Body::default());
    while !operators.eof() {
        let (operator, offset) = operators.read_with_offset()?;
        let encoded = &source[offset - start..operators.original_position() - start];
        let origin = origins.next_if(|&&(new, _)| new as usize <= offset).map(|&(_, old)| old);
        writer.site = origin.unwrap_or(writer.site);
        let is_live = writer.validator.get_control_frame(0).is_some_and(|frame| !frame.unreachable);
        if let (Operator::BrTable { targets }, Some(origin)) = (&operator, origin) {
            result.tables.push((origin, table_arms(targets)?));
        }
        let is_normal = flow.as_ref().is_none_or(NormalFlow::is_reached);
        flow.iter_mut().try_for_each(|flow| flow.advance(&operator, origin.is_some()))?;
        // Code goes on after the `end` of a block that has jumped away.
        let is_counted = is_live && is_normal && origin.is_some()
            || matches!(operator, Operator::End | Operator::Else);
        if let Some(coverage) = coverage.as_mut().filter(|_| is_counted) {
            coverage.before(&mut writer, &operator);
        }
        if let Some((pages, emitter)) = &mut feedback {
            emitter.before(&mut writer, &operator, is_live && is_normal && origin.is_some())?;
            pages.before(&mut writer, &operator, is_live);
        }
        let pending =
            labels.as_mut().map(|labels| labels.before(&mut writer, &operator, encoded, is_live));
        result.offsets.extend(origin.map(|origin| (writer.bytes.len() as u32, origin)));
        // The next run of an instance that is reset may need the segment again.
        let drops_segment =
            matches!(operator, Operator::DataDrop { .. } | Operator::ElemDrop { .. });
        if !drops_segment || feedback.is_none() {
            writer.bytes.extend(encoded);
        }
        writer.validator.op(offset, &operator)?;
        if let Some((labels, pending)) = labels.as_mut().zip(pending) {
            labels.after(&mut writer, pending);
        }
    }

    result.counted_branches = feedback.map(|(_, emitter)| emitter.branches).unwrap_or_default();

    let mut declarations = body.get_binary_reader();
    let groups = declarations.read_var_u32()?;
    let added = writer.added_locals.chunk_by(|a, b| a == b);
    (groups + added.clone().count() as u32).encode(&mut result.bytes);
    result.bytes.extend(
        &source[declarations.original_position() - start..reader.original_position() - start],
    );
    for group in added {
        group.len().encode(&mut result.bytes);
        group[0].encode(&mut result.bytes);
    }
    result.offsets.iter_mut().for_each(|(new, _)| *new += result.bytes.len() as u32);
    result.bytes.extend(writer.bytes);
    Ok(result)
}
