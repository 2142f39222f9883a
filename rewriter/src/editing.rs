//! Utilities for walking and editing a module in walrus's representation.

use walrus::ir::{Block, IfElse, Instr, InstrLocId, InstrSeqId, Loop, TryTable, Value};
use walrus::{ConstExpr, GlobalId, InstrSeqBuilder, LocalFunction, Module, ValType};

/// Iterates over the instruction sequences directly inside a walrus instruction, by shared or by
/// mutable reference as the instruction is given. The legacy `try` is not listed, because modules
/// that use it are refused.
macro_rules! nested {
    ($instr:expr) => {
        match $instr {
            Instr::Block(Block { seq })
            | Instr::Loop(Loop { seq })
            | Instr::TryTable(TryTable { seq, .. }) => [Some(seq), None],
            Instr::IfElse(IfElse { consequent, alternative }) => {
                [Some(consequent), Some(alternative)]
            }
            _ => [None, None],
        }
        .into_iter()
        .flatten()
    };
}

/// The instruction sequences directly inside a `block`, `loop`, `if` or `try_table`. Empty for any
/// other instruction.
pub(crate) fn nested_sequences(instr: &Instr) -> impl Iterator<Item = InstrSeqId> {
    nested!(instr).copied()
}

/// The ids of the sequences directly inside an instruction, so that a copy of the instruction can
/// be pointed at other sequences.
pub(crate) fn nested_sequences_mut(instr: &mut Instr) -> impl Iterator<Item = &mut InstrSeqId> {
    nested!(instr)
}

/// Every instruction sequence of a function, outermost first.
pub(crate) fn sequences(function: &LocalFunction) -> Vec<InstrSeqId> {
    let (mut found, mut next) = (vec![function.entry_block()], 0);
    while let Some(&sequence) = found.get(next) {
        next += 1;
        for (instr, _) in &function.block(sequence).instrs {
            nested_sequences(instr).for_each(|inner| found.push(inner));
        }
    }
    found
}

/// Replaces some instructions of a Wasm function. For each instruction for which the closure `select`
/// returns a value, the closure `replace` receives that value with the instruction and its location,
/// and emits the new code.
pub(crate) fn replace_instructions<T>(
    function: &mut LocalFunction,
    select: impl Fn(&Instr) -> Option<T>,
    mut replace: impl FnMut(&mut InstrSeqBuilder<'_>, T, Instr, InstrLocId),
) {
    for sequence in sequences(function) {
        let instrs = &mut function.block_mut(sequence).instrs;
        if instrs.iter().all(|(instr, _)| select(instr).is_none()) {
            continue;
        }
        let original = std::mem::take(instrs);
        let mut code = function.builder_mut().instr_seq(sequence);
        for (instr, location) in original {
            match select(&instr) {
                Some(selected) => replace(&mut code, selected, instr, location),
                None => code.instrs_mut().push((instr, location)),
            }
        }
    }
}

/// The zero of a number or vector type. `None` for a reference type.
pub(crate) fn zero_of(ty: ValType) -> Option<Value> {
    Some(match ty {
        ValType::I32 => Value::I32(0),
        ValType::I64 => Value::I64(0),
        ValType::F32 => Value::F32(0.0),
        ValType::F64 => Value::F64(0.0),
        ValType::V128 => Value::V128(0),
        ValType::Ref(_) => return None,
    })
}

/// Adds a mutable global that starts at zero, and exports it under `name`.
pub(crate) fn exported_global(module: &mut Module, name: &str, ty: ValType) -> GlobalId {
    let zero = zero_of(ty).expect("the rewriter's globals hold numbers");
    let global = module.globals.add_local(ty, true, false, ConstExpr::Value(zero));
    module.exports.add(name, global);
    global
}
