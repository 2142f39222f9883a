//! Holds a call's arguments or results as raw bits, and converts them to and from wasmtime's
//! values.

use molerun_rewriter::ValKind;
use smallvec::SmallVec;
use wasmtime::{Val, ValRaw, ValType};

use crate::error::Error;

/// The arguments or the results of a call, each as raw bits. 32-bit numbers are zero-extended, and
/// vectors and references read as zero.
pub type Registers = SmallVec<[u64; 10]>;

pub(crate) fn registers(slots: &[ValRaw], kinds: &[ValKind]) -> Registers {
    let bits = |(slot, kind): (&ValRaw, &ValKind)| match kind {
        ValKind::I32 | ValKind::F32 => slot.get_u32().into(),
        ValKind::I64 | ValKind::F64 => slot.get_u64(),
        _ => 0,
    };
    slots.iter().zip(kinds).map(bits).collect()
}

pub(crate) fn value(kind: ValKind, bits: u64) -> Val {
    match kind {
        ValKind::I32 => Val::I32(bits as i32),
        ValKind::F32 => Val::F32(bits as u32),
        ValKind::F64 => Val::F64(bits),
        _ => Val::I64(bits as i64),
    }
}

/// Writes a value of each of `kinds` to `slots`. A number comes from `values`, or is zero if
/// `values` is too short. A vector is zero, and a reference is null.
pub(crate) fn fill(slots: &mut [ValRaw], kinds: &[ValKind], values: &[u64]) -> Result<(), Error> {
    let values = values.iter().copied().chain(std::iter::repeat(0));
    for ((slot, kind), bits) in slots.iter_mut().zip(kinds).zip(values) {
        *slot = match kind {
            ValKind::I32 | ValKind::F32 => ValRaw::u32(bits as u32),
            ValKind::I64 | ValKind::F64 => ValRaw::u64(bits),
            ValKind::V128 | ValKind::FuncRef | ValKind::ExternRef => ValRaw::v128(0),
            ValKind::OtherRef => {
                return Err(Error::mismatch("the host cannot make a GC reference"));
            }
        };
    }
    Ok(())
}

pub(crate) fn val_types(kinds: &[ValKind]) -> Option<Vec<ValType>> {
    (kinds.iter())
        .map(|kind| match kind {
            ValKind::I32 => Some(ValType::I32),
            ValKind::I64 => Some(ValType::I64),
            ValKind::F32 => Some(ValType::F32),
            ValKind::F64 => Some(ValType::F64),
            ValKind::V128 => Some(ValType::V128),
            ValKind::FuncRef => Some(ValType::FUNCREF),
            ValKind::ExternRef => Some(ValType::EXTERNREF),
            ValKind::OtherRef => None,
        })
        .collect()
}
