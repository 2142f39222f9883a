//! The helper functions that only a module with feedback uses.

use walrus::ir::{LoadKind, MemArg, StoreKind};
use walrus::{FunctionBuilder, MemoryId, Module, ValType};
use wasm_encoder::{BlockType, InstructionSink};

use crate::shadow::helpers::{Helper, Indices};
use crate::shadow::layout::COMPARE;
use crate::shadow::layout::feedback::{
    DISTANCE_SHIFT, FUEL, GLOBAL_SIZE, LOGGING, PAGE_BITS, RESTORE_GLOBALS, SAVE_GLOBALS, WRITTEN,
    operands,
};

/// `log2` of the number of bytes that a `memory.copy` or `memory.fill` may write for one unit of
/// fuel, the countdown that ends a hanging fuzzing run.
const BYTES_PER_FUEL_BITS: i32 = 8;

/// Adds two exported functions, which save the module's mutable globals at the address `start` of
/// `memory` and restore them from there, so that fuzzing can reset a Wasm instance between runs.
pub(in crate::shadow) fn add_globals_copiers(module: &mut Module, memory: MemoryId, start: u32) {
    let access = |ty| match ty {
        ValType::I32 => Some((LoadKind::I32 { atomic: false }, StoreKind::I32 { atomic: false })),
        ValType::I64 => Some((LoadKind::I64 { atomic: false }, StoreKind::I64 { atomic: false })),
        ValType::F32 => Some((LoadKind::F32, StoreKind::F32)),
        ValType::F64 => Some((LoadKind::F64, StoreKind::F64)),
        ValType::V128 => Some((LoadKind::V128, StoreKind::V128)),
        ValType::Ref(_) => None,
    };
    let mutable = module.globals.iter().filter(|global| global.mutable);
    let globals: Vec<_> =
        mutable.filter_map(|global| Some((global.id(), access(global.ty)?))).collect();
    let [mut save, mut restore] =
        [(); 2].map(|()| FunctionBuilder::new(&mut module.types, &[], &[]));
    let (mut saving, mut restoring) = (save.func_body(), restore.func_body());
    for ((global, (load, store)), index) in globals.into_iter().zip(0..) {
        let (address, plain) =
            ((start + GLOBAL_SIZE * index) as i32, MemArg { align: 1, offset: 0 });
        saving.i32_const(address).global_get(global).store(memory, store, plain);
        restoring.i32_const(address).load(memory, load, plain).global_set(global);
    }
    for (name, function) in [(SAVE_GLOBALS, save), (RESTORE_GLOBALS, restore)] {
        let function = function.finish(Vec::new(), &mut module.funcs);
        module.exports.add(name, function);
    }
}

/// Emits the body of the Wasm helper function [`Helper::Compare`], which records the least and the
/// greatest distance between a comparison's operands, to guide fuzzing. `spare` is the index of an
/// `i32` scratch local.
pub(in crate::shadow) fn compare(code: &mut InstructionSink<'_>, indices: &Indices, spare: u32) {
    let ([kind, a, b, slot], distance) = ([0, 1, 2, 3], spare);
    code.i32_const(0).i32_load(indices.at(LOGGING)).if_(BlockType::Empty);
    code.local_get(kind).local_get(a).local_get(b).call(indices.function(Helper::Hook(COMPARE)));
    code.end();

    code.local_get(kind).i32_const(operands::FLOAT as i32).i32_eq();
    code.if_(BlockType::Result(wasm_encoder::ValType::F32));
    code.local_get(a).f64_reinterpret_i64().local_get(b).f64_reinterpret_i64().f64_sub();
    code.f32_demote_f64().else_();
    code.local_get(a).local_get(b).i64_sub().f32_convert_i64_s().end();
    code.f32_abs().i32_reinterpret_f32().i32_const(DISTANCE_SHIFT as i32).i32_shr_u();
    code.local_set(distance);

    code.local_get(distance).local_get(slot).i32_load16_u(indices.at(2)).i32_gt_u();
    code.if_(BlockType::Empty).local_get(slot).local_get(distance).i32_store16(indices.at(2)).end();
    code.local_get(distance).i32_const(u16::MAX.into()).i32_xor().local_tee(distance);
    code.local_get(slot).i32_load16_u(indices.at(0)).i32_le_u().br_if(0);
    code.local_get(slot).local_get(distance).i32_store16(indices.at(0));
}

/// Emits the body of the Wasm helper function [`Helper::MarkWritten`], which flags the memory pages
/// of a range as written, so that they are restored between fuzzing runs. The parameter `spare` is
/// the index of the first of two `i32` scratch locals.
pub(in crate::shadow) fn mark_written(
    code: &mut InstructionSink<'_>,
    indices: &Indices,
    spare: u32,
) {
    let ([address, length], page, fuel) = ([0, 1], spare, indices.at(FUEL));
    let cost = spare + 1;
    code.local_get(length).i32_const(BYTES_PER_FUEL_BITS).i32_shr_u().local_tee(cost);
    code.i32_const(0).i32_load(fuel).i32_const(1).i32_sub().i32_gt_u().if_(BlockType::Empty);
    code.i32_const(0).i32_const(0).i32_store(fuel).unreachable().end();
    code.i32_const(0).i32_const(0).i32_load(fuel).local_get(cost).i32_sub().i32_store(fuel);

    // A range that wraps around is about to trap.
    code.local_get(address).i32_const(PAGE_BITS as i32).i32_shr_u().local_set(page);
    code.loop_(BlockType::Empty).local_get(page).i32_const(1).i32_store8(indices.at(WRITTEN));
    code.local_get(page).i32_const(1).i32_add().local_tee(page);
    code.local_get(address).local_get(length).i32_add().i32_const(PAGE_BITS as i32).i32_shr_u();
    code.i32_le_u().br_if(0).end();
}
