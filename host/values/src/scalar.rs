//! Numbers, `bool` and `char`: their bits, and how JSON spells them without loss.

use serde_json::{Value as Json, json};

/// A primitive type without parts: a number, `bool` or `char`. Its values are held as the low bits
/// of a `u128`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "the names are Rust's")]
pub enum Scalar {
    Bool,
    Char,
    F32,
    F64,
    /// A signed integer of this many bytes.
    Signed(u8),
    /// An unsigned integer of this many bytes.
    Unsigned(u8),
    /// An unsigned integer whose size in bytes is the first field, and whose values go from zero up
    /// to and including the second.
    UpTo(u8, u64),
}

impl Scalar {
    /// The size of a value of this type, in bytes.
    pub fn size(self) -> u32 {
        match self {
            Scalar::Bool => 1,
            Scalar::Char | Scalar::F32 => 4,
            Scalar::F64 => 8,
            Scalar::Signed(size) | Scalar::Unsigned(size) | Scalar::UpTo(size, _) => size.into(),
        }
    }

    /// Interprets `bits` as a signed integer of this type's size.
    pub fn sign_extend(self, bits: u128) -> i128 {
        let unused = 128 - 8 * self.size();
        ((bits << unused) as i128) >> unused
    }

    /// Whether `bits` is a valid value of this type.
    pub fn admits(self, bits: u128) -> bool {
        match self {
            Scalar::Bool => bits <= 1,
            Scalar::Char => u32::try_from(bits).ok().and_then(char::from_u32).is_some(),
            Scalar::UpTo(_, limit) => bits <= limit.into(),
            _ => bits == truncate(bits, self.size()),
        }
    }

    /// Converts the value with these `bits` to JSON, without loss. Integers beyond 64 bits,
    /// infinities and NaNs become strings.
    pub fn to_json(self, bits: u128) -> Json {
        let float = |value: f64, is_usual_nan: bool| match value {
            _ if value.is_finite() => json!(value),
            _ if value.is_infinite() || is_usual_nan => json!(value.to_string()),
            _ => json!(format!("NaN:{bits:#x}")),
        };
        match self {
            Scalar::Bool => json!(bits != 0),
            Scalar::Char => {
                json!(char::from_u32(bits as u32).unwrap_or(char::REPLACEMENT_CHARACTER))
            }
            Scalar::F32 => {
                // The shortest digits of the `f32`, not those of the `f64` that equals it.
                let short = f32::from_bits(bits as u32).to_string().parse().unwrap_or(f64::NAN);
                let exact = f64::from(f32::from_bits(bits as u32));
                let value = if (short as f32).to_bits() == bits as u32 { short } else { exact };
                float(value, bits == f32::NAN.to_bits().into())
            }
            Scalar::F64 => float(f64::from_bits(bits as u64), bits == f64::NAN.to_bits().into()),
            Scalar::Signed(_) => {
                let value = self.sign_extend(bits);
                i64::try_from(value).map_or_else(|_| json!(value.to_string()), Json::from)
            }
            Scalar::Unsigned(_) | Scalar::UpTo(..) => {
                u64::try_from(bits).map_or_else(|_| json!(bits.to_string()), Json::from)
            }
        }
    }

    /// Converts JSON to the bits of a value, as the inverse of [`Scalar::to_json`]. `None` if the
    /// JSON is of another kind or out of range.
    pub fn from_json(self, json: &Json) -> Option<u128> {
        let text = match json {
            Json::Bool(value) => return (self == Scalar::Bool).then_some(u128::from(*value)),
            Json::Number(number) if matches!(self, Scalar::F32 | Scalar::F64) => number.to_string(),
            Json::Number(number) if self != Scalar::Char => integer_text(number),
            Json::String(text) => text.clone(),
            _ => return None,
        };
        let nan = text.strip_prefix("NaN:0x").and_then(|hex| u128::from_str_radix(hex, 16).ok());
        let bits = match self {
            Scalar::Bool => return None,
            Scalar::Char => text.parse::<char>().ok()?.into(),
            Scalar::F32 => {
                nan.or_else(|| Some((text.parse::<f64>().ok()? as f32).to_bits().into()))?
            }
            Scalar::F64 => nan.or_else(|| Some(text.parse::<f64>().ok()?.to_bits().into()))?,
            Scalar::Signed(_) => {
                let value = text.parse::<i128>().ok()?;
                Some(truncate(value as u128, self.size()))
                    .filter(|&bits| self.sign_extend(bits) == value)?
            }
            Scalar::Unsigned(_) | Scalar::UpTo(..) => text.parse().ok()?,
        };
        self.admits(bits).then_some(bits)
    }

    /// Formats the value with these `bits` as Rust's `Debug` does.
    pub fn show(self, bits: u128) -> String {
        match self {
            Scalar::Bool => (bits != 0).to_string(),
            Scalar::Char => {
                format!("{:?}", char::from_u32(bits as u32).unwrap_or(char::REPLACEMENT_CHARACTER))
            }
            Scalar::F32 => format!("{:?}", f32::from_bits(bits as u32)),
            Scalar::F64 => format!("{:?}", f64::from_bits(bits as u64)),
            Scalar::Signed(_) => self.sign_extend(bits).to_string(),
            Scalar::Unsigned(_) | Scalar::UpTo(..) => bits.to_string(),
        }
    }
}

/// The digits of a JSON number, for parsing as an integer. JSON has one kind of number, so `710.0`
/// gives `710`, unless the number is so large that it may have been rounded.
fn integer_text(number: &serde_json::Number) -> String {
    const EXACT: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;
    let whole = number.as_f64().filter(|value| value.fract() == 0.0 && value.abs() < EXACT);
    whole.map_or_else(|| number.to_string(), |value| (value as i64).to_string())
}

impl std::fmt::Display for Scalar {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Scalar::Bool => f.write_str("bool"),
            Scalar::Char => f.write_str("char"),
            Scalar::F32 => f.write_str("f32"),
            Scalar::F64 => f.write_str("f64"),
            Scalar::Signed(_) => write!(f, "i{}", 8 * self.size()),
            Scalar::Unsigned(_) => write!(f, "u{}", 8 * self.size()),
            Scalar::UpTo(_, limit) => write!(f, "0..={limit}"),
        }
    }
}

/// Keeps the low `size` bytes of `bits`.
pub(crate) fn truncate(bits: u128, size: u32) -> u128 {
    if size >= 16 { bits } else { bits & ((1 << (8 * size)) - 1) }
}

/// Reads a little-endian number of `size` bytes at `offset`. `None` if that is out of bounds, or
/// `size` is over 16.
pub(crate) fn load(bytes: &[u8], offset: u32, size: u32) -> Option<u128> {
    let mut wide = [0; 16];
    let bytes = bytes.get(offset as usize..)?.get(..size as usize)?;
    wide.get_mut(..bytes.len())?.copy_from_slice(bytes);
    Some(u128::from_le_bytes(wide))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_whole_number_is_an_integer_however_it_is_written() {
        let read = |scalar: Scalar, text| scalar.from_json(&serde_json::from_str(text).unwrap());
        assert_eq!(read(Scalar::Signed(4), "710.0"), Some(710));
        assert_eq!(read(Scalar::Signed(1), "-1.0"), Some(0xff));
        assert_eq!(read(Scalar::Unsigned(4), "7e2"), Some(700));
        assert_eq!(read(Scalar::Unsigned(8), "18446744073709551615"), Some(u64::MAX.into()));
        assert_eq!(read(Scalar::F64, "-0.0"), Some(1 << 63));
        for refused in ["710.5", "-1.0", "9007199254740993.0"] {
            assert_eq!(read(Scalar::Unsigned(8), refused), None, "{refused}");
        }
        assert_eq!(read(Scalar::Unsigned(1), "256.0"), None);
    }
}
