//! An internal function as the edge of a recording.
//!
//! A Rust function with DWARF is recorded as values, which any build can take. Of any other, all
//! that can be known is which bytes of memory it changed.

use std::sync::Arc;

use molerun_values::{JsonSource, Kind, Layout, Ownership, Passing, Reader, Type, Value};
use serde_json::Value as Json;

use super::format::{ADDRESS, Line};
use super::record::{locate, raw_json};
use crate::typed::Recipe;
use crate::{Call, Error};

/// The layout of a function that is recorded as values.
pub(super) fn typed_layout(call: &Call<'_>) -> Option<Arc<Layout>> {
    let module = call.guest.module();
    module.layout(call.function).filter(|_| {
        module
            .catalog()
            .sources
            .as_ref()
            .and_then(|s| s.function(call.function))
            .is_some_and(|s| s.is_rust)
    })
}

/// A call's arguments, without the addresses among them where DWARF tells which those are.
pub(super) fn arguments(call: &Call<'_>) -> Vec<Json> {
    let layout = call.guest.module().layout(call.function);
    let types =
        layout.iter().flat_map(|layout| &layout.ty.params).map(Some).chain(std::iter::repeat(None));
    let values = call.guest.arguments(call.function, layout.as_deref(), &call.args, true);
    let json = |((_, mut value), param): ((_, Value), Option<&molerun_values::Parameter>)| {
        // A `char *` that is not `const` may be a buffer with anything in it.
        if param.is_some_and(|param| {
            matches!(param.ty.kind, Kind::Pointer { ownership: Ownership::Raw, .. })
        }) {
            return ADDRESS.into();
        }
        value.replace_addresses(ADDRESS);
        value.to_json()
    };
    values.into_iter().zip(types).map(json).collect()
}

pub(super) fn record(call: &mut Call<'_>, line: &mut Line) -> Result<(), Error> {
    line.args = arguments(call);
    match typed_layout(call) {
        Some(layout) => record_values(call, &layout, line),
        None => record_memory(call, line),
    }
}

fn record_values(call: &mut Call<'_>, layout: &Layout, line: &mut Line) -> Result<(), Error> {
    let args = call.args.clone();
    let lent = |call: &Call<'_>| -> Vec<_> {
        let read = |(index, (param, passing)): (usize, (&molerun_values::Parameter, &Passing))| {
            let bytes = passing
                .bytes(&param.ty, &args, call.guest.bytes())
                .filter(|_| param.ty.name.starts_with("&mut "))?;
            Some((
                index,
                Reader::whole(call.guest.module().debug(), call.guest.bytes())
                    .read(&param.ty, &bytes),
            ))
        };
        layout.ty.params.iter().zip(&layout.params).enumerate().filter_map(read).collect()
    };
    let before = lent(call);
    call.proceed()?;
    let storable = |value: &Value| match value.first_opaque() {
        Some(part) => Err(Error::unmoleable(format!(
            "cannot record `{}`: it gives {part}, which a trace cannot hold. Choose a boundary that passes plain data",
            line.call
        ))),
        None => Ok(value.to_json()),
    };
    let changed = lent(call).into_iter().filter(|after| !before.contains(after));
    let changed = changed
        .map(|(index, value)| Ok((index, storable(&value)?)))
        .collect::<Result<_, Error>>()?;
    let result =
        storable(&call.guest.result(call.function, Some(layout), &args, &call.results(), true))?;
    (line.changed, line.out) = (changed, vec![result]);
    Ok(())
}

fn record_memory(call: &mut Call<'_>, line: &mut Line) -> Result<(), Error> {
    const BLOCK: usize = 64;
    /// Changes this near to each other are one write, some of whose bytes had their value already.
    const MAX_GAP: usize = 8;
    let (args, before) = (call.args.clone(), call.guest.bytes().to_vec());
    let top = call.guest.stack_pointer().map_or(0, |(_, top)| top as usize);
    call.proceed()?;
    let signature = call.guest.module().symbols().signature(call.function);
    let after = call.guest.bytes();
    // What it left below the stack pointer is dead. The stack is either first in memory, or after
    // the data, with at least this much room.
    let dead = top.saturating_sub(if call.guest.module().symbols().has_stack_first(top as u32) {
        top
    } else {
        1 << 15
    })..top;
    let differs =
        |&at: &usize| after[at] != before.get(at).copied().unwrap_or(0) && !dead.contains(&at);
    let blocks = (0..after.len())
        .step_by(BLOCK)
        .filter(|&at| before.get(at..at + BLOCK) != Some(&after[at..at + BLOCK]));
    let changed: Vec<_> = blocks.flat_map(|at| at..at + BLOCK).filter(differs).collect();
    for run in changed.chunk_by(|a, b| b - a <= MAX_GAP) {
        let start = locate(&signature.params, &args, run[0] as u32, Vec::new());
        let lead =
            if start.arg.is_some() && start.at as usize <= MAX_GAP { start.at as usize } else { 0 };
        let bytes = after[run[0] - lead..=run[run.len() - 1]].to_vec();
        line.writes.push(locate(&signature.params, &args, (run[0] - lead) as u32, bytes));
    }
    line.pages = (after.len() != before.len()).then_some(after.len() as u64 >> 16);
    // Only a buffer that an argument points at can be found again in another build.
    if line.pages.is_some() || line.writes.iter().any(|patch| patch.arg.is_none() || patch.at != 0)
    {
        line.build = Some(call.guest.module().fingerprint());
    }
    line.out = raw_json(&signature.results, &call.results());
    Ok(())
}

pub(super) fn replay_values(
    call: &mut Call<'_>,
    layout: &Layout,
    line: &Line,
) -> Result<(), Error> {
    fn recipe<'a>(source: &'a JsonSource<'a>) -> Recipe<'a> {
        Recipe { source, path: &[], substitute: None }
    }
    for (index, json) in &line.changed {
        let found = layout.ty.params.get(*index).zip(layout.params.get(*index));
        let Some((param, Passing::Direct { first, .. })) =
            found.filter(|(param, _)| param.ty.name.starts_with("&mut "))
        else {
            return Err(Error::mismatch(format!("argument {index} is not a `&mut`")));
        };
        let (address, debug) = (call.args[*first] as u32, call.guest.module().clone());
        let pointee = |ty: &Type| match ty.kind {
            Kind::Pointer { pointee: Some(pointee), .. } => debug.debug().ty(pointee).ok(),
            _ => None,
        };
        if let Some(ty) = pointee(&param.ty) {
            call.guest.build(&ty, address, recipe(&JsonSource(json)))?;
        } else if let Some(element) =
            param.ty.fields().first().and_then(|data| pointee(&*debug.debug().ty(data.ty).ok()?))
        {
            let items = json.as_array().into_iter().flatten().take(call.args[first + 1] as usize);
            for (item, index) in items.zip(0_u32..) {
                call.guest.build(
                    &element,
                    address.wrapping_add(index.wrapping_mul(element.size)),
                    recipe(&JsonSource(item)),
                )?;
            }
        }
    }
    call.drop_arguments(layout)?;
    call.answer_with(layout, recipe(&JsonSource(line.out.first().unwrap_or(&Json::Null))))
}
