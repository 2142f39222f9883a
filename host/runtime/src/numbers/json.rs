//! Converts plain WebAssembly numbers to and from JSON, for functions whose source-level types
//! DWARF does not give.

use molerun_rewriter::ValKind;
use molerun_values::{Scalar, Value};
use serde_json::Value as Json;

use super::registers::Registers;

pub(crate) fn raw_scalar(kind: ValKind) -> Option<Scalar> {
    match kind {
        ValKind::I32 => Some(Scalar::Signed(4)),
        ValKind::I64 => Some(Scalar::Signed(8)),
        ValKind::F32 => Some(Scalar::F32),
        ValKind::F64 => Some(Scalar::F64),
        _ => None,
    }
}

pub(crate) fn raw_value(kind: ValKind, bits: u64) -> Value {
    raw_scalar(kind).map_or_else(
        || Value::Opaque(format!("<{kind}>")),
        |scalar| Value::Scalar(scalar, bits.into()),
    )
}

/// The bits of a JSON number as a value of `scalar`. WebAssembly's integers have no sign, so a
/// signed type also accepts the unsigned range.
pub(crate) fn bits_of(scalar: Scalar, json: &Json) -> Option<u128> {
    match scalar {
        Scalar::Signed(size) => {
            scalar.from_json(json).or_else(|| Scalar::Unsigned(size).from_json(json))
        }
        _ => scalar.from_json(json),
    }
}

/// Converts each of the JSON `values` to the raw bits of the WebAssembly type at the same position in
/// `kinds`. `None` if the counts differ or a value does not fit its type.
pub(crate) fn raw_registers(kinds: &[ValKind], values: &[Json]) -> Option<Registers> {
    let register = |(&kind, json): (&ValKind, &Json)| match (raw_scalar(kind), json) {
        (Some(Scalar::Signed(_)), &Json::Bool(flag)) => Some(flag.into()),
        (Some(scalar), _) => bits_of(scalar, json).map(|bits| bits as u64),
        (None, _) => json.is_null().then_some(0),
    };
    (kinds.len() == values.len()).then(|| kinds.iter().zip(values).map(register).collect())?
}

pub(crate) fn raw_json(kinds: &[ValKind], registers: &[u64]) -> Vec<Json> {
    let json = |(&kind, &bits): (&ValKind, &u64)| {
        raw_scalar(kind).map_or(Json::Null, |scalar| scalar.to_json(bits.into()))
    };
    kinds.iter().zip(registers).map(json).collect()
}
