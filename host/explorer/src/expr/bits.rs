//! Reads and writes numbers of a given width that are held in a `u64`.

/// The value whose lowest `bits` bits are set.
pub fn mask(bits: u8) -> u64 {
    u64::MAX >> (64 - bits)
}

/// Reads the lowest `bits` bits of a value as a two's complement number.
pub fn signed(value: u64, bits: u8) -> i64 {
    (value as i64) << (64 - bits) >> (64 - bits)
}

/// Reads a value as the bits of a float that is 32 or 64 bits wide.
pub fn float(value: u64, bits: u8) -> f64 {
    if bits == 32 { f32::from_bits(value as u32).into() } else { f64::from_bits(value) }
}

/// The bits of a float that is 32 or 64 bits wide, with a canonical NaN. Computing an `f32` result in
/// `f64` and then rounding it is exact for `+ - * /` and `sqrt`, since an `f64` has more than twice the
/// digits of an `f32`.
pub fn from_float(value: f64, bits: u8) -> u64 {
    match (bits, value.is_nan()) {
        (32, true) => 0x7fc0_0000,
        (32, false) => (value as f32).to_bits().into(),
        (_, true) => 0x7ff8 << 48,
        (_, false) => value.to_bits(),
    }
}

/// The value with every bit set from its highest set bit downwards.
pub(super) fn spread(value: u64) -> u64 {
    u64::MAX.checked_shr(value.leading_zeros()).unwrap_or(0)
}
