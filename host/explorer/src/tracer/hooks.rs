//! Connects the hooks of an instrumented instance to a tracer.

use std::collections::BTreeMap;

use molerun_rewriter::shadow::layout::{self, Regions, note};
use wasmtime::{AsContextMut, Caller, Extern, Func, Ref};

use super::SharedTracer;
use super::memory::Memories;

/// Connects an instrumented Wasm instance to a symbolic tracer, by putting the tracer's functions
/// into the Wasm table that the instrumentation calls. The parameter `export` looks up the instance's
/// exports, and `tables` gives the arm for each index of each `br_table`.
///
/// # Errors
/// When the rewriter has not instrumented the module for tracing.
pub fn install<T: 'static, S: AsContextMut<Data = T>>(
    store: &mut S,
    mut export: impl FnMut(&mut S, &str) -> Option<Extern>,
    (regions, tables): (Regions, impl AsRef<BTreeMap<u32, Vec<u32>>> + Send + Sync + 'static),
    tracer: &SharedTracer,
) -> wasmtime::Result<()> {
    let missing = || wasmtime::format_err!("the module has not been prepared for exploring");
    let hooks = export(store, layout::HOOKS).and_then(Extern::into_table).ok_or_else(missing)?;
    let shadow = export(store, layout::MEMORY).and_then(Extern::into_memory).ok_or_else(missing)?;
    let memory = export(store, molerun_rewriter::abi::MEMORY)
        .and_then(Extern::into_memory)
        .unwrap_or(shadow);
    let [for_operate, for_select, for_note, for_access, for_fill] =
        std::array::from_fn(|_| tracer.clone());

    let operate = move |opcode: u32, site: u32, label_a: u32, label_b: u32, a: u64, b: u64| {
        for_operate.lock().operate(opcode as u8, site, [(label_a, a), (label_b, b)])
    };
    let select =
        move |size: u32, label: u32, condition: u32, label_a: u32, label_b: u32, a: u64, b: u64| {
            for_select.lock().select(
                8 * size as u8,
                (label, condition),
                [(label_a, a), (label_b, b)],
            )
        };
    let note = move |kind: u32, site: u32, label: u32, value: u32| {
        let mut tracer = for_note.lock();
        if !tracer.is_following() {
            return;
        }
        if kind == note::LOSE {
            tracer.path.concretised += 1;
            return;
        }
        let operand = tracer.operand(label, 32, value.into());
        match (kind, tables.as_ref().get(&site)) {
            (note::BRANCH, _) => drop(tracer.branch_on(site, operand)),
            (note::TABLE, Some(arms)) => tracer.table(site, operand, arms),
            _ => tracer.pin(site, operand),
        }
    };
    let access =
        move |caller: Caller<'_, T>, address: u32, offset: u32, label: u32, access: u32| {
            let memories =
                Memories { bytes: memory.data(&caller), shadow: shadow.data(&caller), regions };
            for_access.lock().access(&memories, (label, address), offset, access)
        };
    let fill = move |mut caller: Caller<'_, T>, address: u32, label: u32, length: u32| {
        let cells = &mut shadow.data_mut(&mut caller)
            [regions.cell(address) as usize..regions.cells as usize];
        if for_fill.lock().is_following() {
            cells
                .as_chunks_mut()
                .0
                .iter_mut()
                .take(length as usize)
                .for_each(|cell| *cell = label.to_le_bytes());
        }
    };

    let mut store = store.as_context_mut();
    let functions = [
        (layout::OPERATE, Func::wrap(&mut store, operate)),
        (layout::SELECT, Func::wrap(&mut store, select)),
        (layout::NOTE, Func::wrap(&mut store, note)),
        (layout::ACCESS, Func::wrap(&mut store, access)),
        (layout::FILL, Func::wrap(&mut store, fill)),
    ];
    functions
        .into_iter()
        .try_for_each(|(slot, hook)| hooks.set(&mut store, slot.into(), Ref::Func(Some(hook))))
}
