//! Records and replays a boundary: an internal function that the trace treats as the outside.
//!
//! A Rust function with DWARF is recorded as values, which any build can replay. For any other
//! function, the trace holds the bytes of memory that the call changed.

use std::ops::Range;
use std::sync::Arc;

use molerun_values::{JsonSource, Kind, Layout, Ownership, Parameter, Passing, Reader, Value};
use serde_json::Value as Json;

use super::format::{ADDRESS, Line};
use super::patches::locate;
use crate::ids::Address;
use crate::values::Recipe;

use crate::dispatch::Call;
use crate::error::Error;
use crate::machine::Guest;
use crate::numbers::raw_json;

/// The parameter and result types of the called function, if it is Rust with DWARF. A
/// record-and-replay trace then stores the call as typed values, and not as changed bytes of memory.
pub(super) fn typed_layout(call: &Call<'_>) -> Option<Arc<Layout>> {
    let module = call.guest.module();
    module.layout(call.function).filter(|_| module.catalog().is_rust(call.function))
}

/// A call's arguments as JSON, for a record-and-replay trace. An argument that DWARF shows to be an
/// address becomes [`ADDRESS`], since a rebuild may change it.
pub(super) fn arguments(call: &Call<'_>) -> Vec<Json> {
    let layout = call.guest.module().layout(call.function);
    let types =
        layout.iter().flat_map(|layout| &layout.ty.params).map(Some).chain(std::iter::repeat(None));
    let values = call.guest.arguments(call.function, layout.as_deref(), &call.args, true);
    let json = |((_, mut value), param): ((_, Value), Option<&Parameter>)| {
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

/// A snapshot of the value that a `&mut` argument points at. One from before a call and one from
/// after it show what a recorded trace must store.
#[derive(PartialEq)]
struct Borrowed {
    position: usize,
    value: Value,
    /// The raw bytes behind a `&mut` argument, if that argument is `self`. When a call is recorded,
    /// they reveal most changes to the parts that cannot be read as typed values.
    receiver: Option<Vec<u8>>,
}

fn borrowed_values(guest: &Guest<'_>, layout: &Layout, args: &[u64]) -> Vec<Borrowed> {
    let debug = guest.module().debug();
    let read = |(position, (param, passing)): (usize, (&Parameter, &Passing))| {
        let pointer = passing.bytes(&param.ty, args, guest.bytes())?;
        let value = Reader::whole(debug, guest.bytes()).read(&param.ty, &pointer);
        let receiver = match (
            param.name.as_deref(),
            debug.mutable_pointee(&param.ty),
            passing.registers(args),
        ) {
            (Some("self"), Some((ty, false)), &[address]) => {
                Some(guest.bytes_of(&ty, Address::of(address)).to_vec())
            }
            _ => None,
        };
        Some(Borrowed { position, value, receiver })
    };
    let params = layout.ty.params.iter().zip(&layout.params).enumerate();
    params.filter(|(_, (param, _))| param.ty.name.starts_with("&mut ")).filter_map(read).collect()
}

fn record_values(call: &mut Call<'_>, layout: &Layout, line: &mut Line) -> Result<(), Error> {
    let args = call.args.clone();
    let before = borrowed_values(&call.guest, layout, &args);
    call.proceed()?;
    let storable = |value: &Value| match value.first_opaque() {
        Some(part) => Err(Error::unmoleable(format!(
            "cannot record `{}`: it gives {part}, which a trace cannot hold. Choose a boundary that passes plain data",
            line.call
        ))),
        None => Ok(value.to_json()),
    };
    let mut changed = Vec::new();
    for after in borrowed_values(&call.guest, layout, &args) {
        let may_hide_change = after.receiver.is_none() && after.value.first_opaque().is_some();
        if may_hide_change || !before.contains(&after) {
            changed.push((after.position, storable(&after.value)?));
        }
    }
    let result = call.guest.result(call.function, Some(layout), &args, &call.results(), true);
    (line.out, line.changed) = (vec![storable(&result)?], changed.into_iter().collect());
    Ok(())
}

fn record_memory(call: &mut Call<'_>, line: &mut Line) -> Result<(), Error> {
    /// To record what a call has changed, guest memory from before and after it is compared in blocks
    /// of this many bytes, and only then byte by byte.
    const BLOCK: usize = 64;
    /// The least room, in bytes, that a linker leaves for a stack that comes after the data.
    const MIN_STACK: usize = 1 << 15;
    /// When a trace records the memory that a call has changed, changed bytes at most this far apart
    /// are stored as one write.
    const MAX_GAP: usize = 8;
    let (args, before) = (call.args.clone(), call.guest.bytes().to_vec());
    let top = call.guest.stack_pointer().map_or(0, |top| top as usize);
    call.proceed()?;
    let signature = call.guest.module().symbols().signature(call.function);
    let after = call.guest.bytes();
    // What the call left below the stack pointer is dead, and is not recorded.
    let is_first = call.guest.module().symbols().has_stack_first(top as u32);
    let dead = if is_first { 0..top } else { top.saturating_sub(MIN_STACK)..top };
    let differs =
        |&at: &usize| after[at] != before.get(at).copied().unwrap_or(0) && !dead.contains(&at);
    let blocks = (0..after.len())
        .step_by(BLOCK)
        .filter(|&at| before.get(at..at + BLOCK) != Some(&after[at..at + BLOCK]));
    let mut runs: Vec<Range<usize>> = Vec::new();
    for at in blocks.flat_map(|at| at..at + BLOCK).filter(differs) {
        match runs.last_mut().filter(|run| at < run.end + MAX_GAP) {
            Some(run) => run.end = at + 1,
            None => runs.push(at..at + 1),
        }
    }
    for run in runs {
        let start = locate(&signature.params, &args, run.start as u32, Vec::new());
        let lead =
            if start.arg.is_some() && start.at as usize <= MAX_GAP { start.at as usize } else { 0 };
        let bytes = after[run.start - lead..run.end].to_vec();
        line.writes.push(locate(&signature.params, &args, (run.start - lead) as u32, bytes));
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
    for (index, json) in &line.changed {
        let found = layout.ty.params.get(*index).zip(layout.params.get(*index));
        let lent = found.and_then(|(param, passing)| {
            Some((
                call.guest.module().debug().mutable_pointee(&param.ty)?,
                passing.registers(&call.args),
            ))
        });
        match lent {
            Some(((ty, false), &[address])) => {
                call.guest.build(&ty, Address::of(address), Recipe::of(&JsonSource(json)))?
            }
            Some(((element, true), &[address, length])) => {
                let items = json.as_array().into_iter().flatten().take(length as usize);
                for (item, index) in items.zip(0_u32..) {
                    let address = Address::of(address) + index.wrapping_mul(element.size);
                    call.guest.build(&element, address, Recipe::of(&JsonSource(item)))?;
                }
            }
            _ => {
                return Err(Error::mismatch(format!(
                    "argument {index} is not a `&mut` of a value or a slice"
                )));
            }
        }
    }
    call.drop_arguments(layout)?;
    call.answer_with(layout, Recipe::of(&JsonSource(line.out.first().unwrap_or(&Json::Null))))
}
