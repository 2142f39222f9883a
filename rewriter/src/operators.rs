//! Classifies instructions as wasmparser reads them.

use std::collections::HashMap;

use wasmparser::{BrTable, FunctionBody, MemArg, Operator};

use crate::Error;

/// The memory access of a plain load: a scalar or a whole vector. `None` for any other instruction.
pub(crate) fn load_of(operator: &Operator<'_>) -> Option<MemArg> {
    use Operator::*;
    match *operator {
        I32Load { memarg }
        | I64Load { memarg }
        | F32Load { memarg }
        | F64Load { memarg }
        | I32Load8S { memarg }
        | I32Load8U { memarg }
        | I32Load16S { memarg }
        | I32Load16U { memarg }
        | I64Load8S { memarg }
        | I64Load8U { memarg }
        | I64Load16S { memarg }
        | I64Load16U { memarg }
        | I64Load32S { memarg }
        | I64Load32U { memarg }
        | V128Load { memarg } => Some(memarg),
        _ => None,
    }
}

/// The memory access of a store that is not atomic. `None` for any other instruction.
pub(crate) fn store_of(operator: &Operator<'_>) -> Option<MemArg> {
    use Operator::*;
    match *operator {
        I32Store { memarg }
        | I64Store { memarg }
        | F32Store { memarg }
        | F64Store { memarg }
        | I32Store8 { memarg }
        | I32Store16 { memarg }
        | I64Store8 { memarg }
        | I64Store16 { memarg }
        | I64Store32 { memarg }
        | V128Store { memarg }
        | V128Store8Lane { memarg, .. }
        | V128Store16Lane { memarg, .. }
        | V128Store32Lane { memarg, .. }
        | V128Store64Lane { memarg, .. } => Some(memarg),
        _ => None,
    }
}

/// Whether the instruction compares two `i32` or two `i64`.
#[rustfmt::skip]
pub(crate) fn is_integer_comparison(operator: &Operator<'_>) -> bool {
    use Operator::*;
    matches!(
        operator,
        I32Eq | I32Ne | I32LtS | I32LtU | I32GtS | I32GtU | I32LeS | I32LeU | I32GeS | I32GeU
            | I64Eq | I64Ne | I64LtS | I64LtU | I64GtS | I64GtU | I64LeS | I64LeU | I64GeS | I64GeU
    )
}

/// Whether the instruction compares two integers or two floats.
pub(crate) fn is_comparison(operator: &Operator<'_>) -> bool {
    use Operator::*;
    is_integer_comparison(operator)
        || matches!(operator, F32Eq | F32Ne | F32Lt | F32Gt | F32Le | F32Ge)
        || matches!(operator, F64Eq | F64Ne | F64Lt | F64Gt | F64Le | F64Ge)
}

/// Numbers the distinct targets of a `br_table`, which are its arms. Returns the arm of each index,
/// and last the arm of the default.
pub(crate) fn table_arms(table: &BrTable<'_>) -> Result<Vec<u32>, Error> {
    let mut numbers = HashMap::new();
    let arm = |target: wasmparser::Result<u32>| {
        let next = numbers.len() as u32;
        Ok(*numbers.entry(target?).or_insert(next))
    };
    table.targets().chain([Ok(table.default())]).map(arm).collect()
}

/// How many distinct ways a conditional branch can go. Zero for any other instruction.
pub(crate) fn arm_count(operator: &Operator<'_>) -> u32 {
    match operator {
        Operator::BrIf { .. } | Operator::If { .. } => 2,
        Operator::BrTable { targets } => {
            let arms = table_arms(targets).unwrap_or_default();
            arms.into_iter().max().map_or(0, |last| last + 1)
        }
        _ => 0,
    }
}

/// The local that each `local.set` and `local.tee` of a function assigns, in order and with repeats.
pub(crate) fn assigned_locals(body: &FunctionBody<'_>) -> Result<Vec<u32>, Error> {
    let mut locals = Vec::new();
    for operator in body.get_operators_reader()? {
        if let Operator::LocalSet { local_index } | Operator::LocalTee { local_index } = operator? {
            locals.push(local_index);
        }
    }
    Ok(locals)
}
