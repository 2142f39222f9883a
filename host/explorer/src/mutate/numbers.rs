//! Random numbers and characters that are likely to reach edge cases, both as scalars and as text.

use std::ops::Range;

use fastrand::Rng;
use molerun_values::Scalar;

/// The bit widths at which integer types overflow. The commoner widths are listed twice, to be picked
/// more often.
const EDGE_BITS: [u32; 14] = [7, 8, 8, 15, 16, 16, 31, 32, 32, 63, 64, 64, 127, 128];
/// Characters that differ from ASCII in their size, their case or their class, and characters at the
/// edges of the Unicode encodings.
const ODD_CHARS: [char; 24] = [
    'é',
    'é',
    'ß',
    'İ',
    'ſ',
    'µ',
    '²',
    '٣',
    '€',
    '中',
    '😀',
    'ǅ',
    '\u{80}',
    '\u{85}',
    '\u{a0}',
    'ÿ',
    '\u{301}',
    '\u{200d}',
    '\u{2028}',
    '\u{212a}',
    '\u{3000}',
    '\u{feff}',
    '\u{fffd}',
    '\u{10ffff}',
];
const PUNCTUATION: &[u8] = b"!\"#$%&'()*+,-./:;<=>?@[\\]^_`{|}~  \n\n\r\t\0";
const ODD_FLOATS: [f64; 12] = [
    0.0,
    1.0,
    0.5,
    0.1,
    f64::MAX,
    f64::MIN_POSITIVE,
    f64::EPSILON,
    f64::INFINITY,
    f64::NAN,
    f32::MAX as f64,
    5e-324,
    1e19,
];

/// Picks one of the values at random. The slice must not be empty.
pub fn pick<T: Copy>(values: &[T], random: &mut Rng) -> T {
    values[random.usize(..values.len())]
}

/// A random number from 1 to `most`, with each order of magnitude about equally likely.
pub fn few(most: usize, random: &mut Rng) -> usize {
    let most = most.max(1);
    let bits = random.u32(..=most.ilog2() + 1);
    random.usize(1..=most.min(1 << bits))
}

pub fn any_char(random: &mut Rng) -> char {
    match random.u8(..32) {
        0..10 => pick(PUNCTUATION, random).into(),
        10..16 => random.digit(10),
        16..21 => random.lowercase(),
        21..24 => random.uppercase(),
        24..27 => random.u8(..0x80).into(),
        27..31 => pick(&ODD_CHARS, random),
        _ => char::from_u32(random.u32(..0x11_0000) >> random.u32(..10)).unwrap_or('\u{d7ff}'),
    }
}

/// A random number at which code often changes its behaviour: a small number, the end of an integer
/// type, or a power of ten.
pub fn notable(random: &mut Rng) -> u128 {
    let below = |bits: u32| u128::MAX >> (128 - bits);
    let centre = match random.u8(..16) {
        0..3 => return random.u128(..3),
        3..5 => return random.u128(..70),
        5..10 => below(pick(&EDGE_BITS, random)),
        10 => below(random.u32(1..=64)),
        11..13 => 10_u128.pow(random.u32(1..=20)),
        // The most that can be scaled to a smaller unit.
        13 => below(pick(&EDGE_BITS, random)) / pick(&[2, 10, 60, 1000, 3600, 86_400], random),
        _ => return (random.u64(..) >> random.u32(..64)).into(),
    };
    centre.wrapping_add_signed(pick(&[0, 0, 0, 1, 1, -1], random))
}

/// The bits of a float, as an `f32` or an `f64` according to the scalar's type.
pub fn float_bits(scalar: Scalar, value: f64) -> u128 {
    if scalar == Scalar::F32 { (value as f32).to_bits().into() } else { value.to_bits().into() }
}

/// The value of a float scalar with these bits. None if the scalar is not a float.
pub fn float_of(scalar: Scalar, bits: u128) -> Option<f64> {
    match scalar {
        Scalar::F32 => Some(f32::from_bits(bits as u32).into()),
        Scalar::F64 => Some(f64::from_bits(bits as u64)),
        _ => None,
    }
}

/// Turns arbitrary bits into a valid value of the scalar's type, by masking or clamping them.
pub fn admitted(scalar: Scalar, bits: u128) -> u128 {
    match scalar {
        Scalar::Bool => bits & 1,
        Scalar::Char => char::from_u32(bits as u32).unwrap_or('a').into(),
        Scalar::UpTo(_, limit) => bits.min(limit.into()),
        _ => bits & (u128::MAX >> (128 - 8 * scalar.size())),
    }
}

pub fn any(scalar: Scalar, random: &mut Rng) -> u128 {
    let sign = pick(&[1.0, 1.0, -1.0], random);
    let bits = match scalar {
        Scalar::Char => any_char(random).into(),
        Scalar::F32 | Scalar::F64 if random.bool() => {
            float_bits(scalar, sign * pick(&ODD_FLOATS, random))
        }
        Scalar::F32 | Scalar::F64 => float_bits(scalar, sign * notable(random) as f64),
        _ if random.u8(..5) == 0 => random.u128(..),
        Scalar::Signed(_) if sign < 0.0 => notable(random).wrapping_neg(),
        _ => notable(random),
    };
    admitted(scalar, bits)
}

/// A random change to a scalar's value. The result is usually near the old value.
pub fn change(scalar: Scalar, bits: u128, random: &mut Rng) -> u128 {
    let width = 8 * scalar.size();
    let changed = match (random.u8(..8), float_of(scalar, bits)) {
        _ if scalar == Scalar::Bool => bits ^ 1,
        (0..2, _) => any(scalar, random),
        (2, _) => bits ^ 1 << random.u32(..width),
        (3, Some(value)) => float_bits(scalar, value + (random.f64() - 0.5) * 16.0),
        (_, Some(value)) => {
            let step = (random.f64() - 0.5) * 0.5_f64.powi(random.i32(-2..width as i32 * 3 / 4));
            float_bits(scalar, value + value * step)
        }
        (3..5, None) => bits.wrapping_add_signed(few(16, random) as i128 * pick(&[1, -1], random)),
        (5, None) => pick(&[bits << 1, bits >> 1, bits.wrapping_mul(10), bits / 10, !bits], random),
        (_, None) => {
            let step = random.u128(..) >> random.u32(128 - width..128);
            if random.bool() { bits.wrapping_add(step) } else { bits.wrapping_sub(step) }
        }
    };
    admitted(scalar, changed)
}

/// A random number in text form, which is often too long for any integer type.
pub fn written(random: &mut Rng) -> String {
    let length = if random.bool() { random.usize(1..=24) } else { few(48, random) };
    match random.u8(..16) {
        0..8 => notable(random).to_string(),
        8 => format!("-{}", notable(random)),
        9 => format!("{:x}", notable(random)),
        // The limits of Unicode and of its surrogates, in the hexadecimal digits of an escape.
        10 => pick(&["d800", "dbff", "dc00", "dfff", "ffff", "110000", "00", "80", "ff"], random)
            .to_owned(),
        11 | 12 => pick(&["0", "9", "1", "f"], random).repeat(length),
        13 => (0..length).map(|_| random.digit(10)).collect(),
        14 => format!("{}.{}", random.u8(..10), pick(&["0", "9", "1"], random).repeat(length)),
        _ => format!("{}e{}{}", random.u8(..10), pick(&["", "-"], random), notable(random)),
    }
}

/// The range of each maximal run of digits in some bytes.
pub fn digit_runs(bytes: &[u8], radix: u32) -> impl Iterator<Item = Range<usize>> {
    let is_digit = move |byte: &u8| char::from(*byte).is_digit(radix);
    let mut end = 0;
    std::iter::from_fn(move || {
        let start = end + bytes[end..].iter().position(is_digit)?;
        end = start + bytes[start..].iter().take_while(|byte| is_digit(byte)).count();
        Some(start..end)
    })
}

/// Parses ASCII digits as a number. None if the number does not fit in a `u128`.
pub fn parse(digits: &[u8], radix: u32) -> Option<u128> {
    u128::from_str_radix(str::from_utf8(digits).ok()?, radix).ok()
}
