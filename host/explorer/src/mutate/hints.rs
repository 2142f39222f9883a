//! Edits that a run's comparisons suggest. If one operand occurs in the input, as a number, as digits,
//! as a length or as bytes, the edit puts the other operand in its place.

use std::ops::Range;

use fastrand::Rng;
use molerun_values::Scalar;

use super::bytes::{self, replace};
use super::input::{Input, Node, Value};
use super::numbers::{self, digit_runs, pick};
use crate::expr::digest;

/// The operands of one comparison, which suggest an edit to the fuzzer: find the value `seen` in the
/// input, and put the value `wanted` in its place.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Hint {
    /// The operands of a comparison of two integers of `size` bytes, each sign-extended to 64 bits.
    Integer {
        seen: i64,
        wanted: i64,
        size: u8,
    },
    /// The operands of a comparison of two floats, each as the bits of an `f64`.
    Float {
        seen: u64,
        wanted: u64,
    },
    Bytes {
        seen: Vec<u8>,
        wanted: Vec<u8>,
    },
}

/// The form in which an operand of a comparison occurs in a string or a list of bytes of the fuzzer's
/// input.
#[derive(Clone, Copy)]
enum Spelling {
    Itself,
    Length,
    Char,
    Binary { is_big_endian: bool },
    Digits { radix: u32 },
}

impl Hint {
    /// The same comparison with its operands swapped. Either operand may have come from the input, so
    /// each comparison suggests two edits to the fuzzer.
    pub fn reversed(&self) -> Hint {
        match self.clone() {
            Hint::Integer { seen, wanted, size } => {
                Hint::Integer { seen: wanted, wanted: seen, size }
            }
            Hint::Float { seen, wanted } => Hint::Float { seen: wanted, wanted: seen },
            Hint::Bytes { seen, wanted } => Hint::Bytes { seen: wanted, wanted: seen },
        }
    }

    /// A hash of the operand that a comparison suggests putting into the fuzzer's input. It is equal
    /// for all comparisons that suggest that value.
    pub fn goal(&self) -> u64 {
        match self {
            Hint::Integer { wanted, .. } => digest(wanted),
            Hint::Float { wanted, .. } => digest(wanted),
            Hint::Bytes { wanted, .. } => digest(wanted),
        }
    }

    /// The operand that a comparison suggests putting into an input, as bytes for the fuzzer's
    /// dictionary, which can be inserted anywhere in a string. None for a float or an empty slice.
    pub fn word(&self, is_text: bool) -> Option<Vec<u8>> {
        match *self {
            Hint::Bytes { ref wanted, .. } => (!wanted.is_empty()).then(|| wanted.clone()),
            Hint::Integer { wanted: wanted @ 0..0x80, .. } => Some(vec![wanted as u8]),
            Hint::Integer { wanted, .. } if is_text => Some(wanted.to_string().into_bytes()),
            Hint::Integer { wanted, .. } => {
                let size =
                    (wanted.unsigned_abs().max(1).ilog2() as usize / 8 + 1).next_power_of_two();
                Some(wanted.to_le_bytes()[..size].to_vec())
            }
            Hint::Float { .. } => None,
        }
    }

    /// Whether a comparison's `seen` operand occurs in this part of an input, so that the fuzzer can
    /// put the other operand there.
    pub fn fits(&self, node: &Node, max_length: usize) -> bool {
        match (&node.value, self) {
            (&Value::Scalar(scalar, bits), _) => self.is_scalar(scalar, bits),
            (Value::Text(bytes), _) => !self.places(bytes, true, max_length).is_empty(),
            (Value::Bytes(bytes), _) => !self.places(bytes, false, max_length).is_empty(),
            (Value::List(items), _) => self.is_length(items.len(), max_length),
            _ => false,
        }
    }

    /// Replaces one occurrence of a comparison's `seen` operand in an input by the other operand, and
    /// returns whether there was any. Unless the flag `is_exact` is set, the new value may be off by
    /// one, since the comparison may be a `<` or a `>`.
    pub fn apply(
        &self,
        input: &mut Input,
        (max_length, is_exact): (usize, bool),
        random: &mut Rng,
    ) -> bool {
        let nodes = input.nodes();
        let fitting: Vec<_> = match nodes[..] {
            [Node { value: Value::Text(_) | Value::Bytes(_), .. }] => vec![0],
            _ => (0..nodes.len()).filter(|&at| self.fits(nodes[at], max_length)).collect(),
        };
        let Some(node) = random.choice(fitting).and_then(|at| input.node_mut(at)) else {
            return false;
        };
        let offset = if is_exact { 0 } else { pick(&[0, 1, -1], random) };
        let is_text = matches!(node.value, Value::Text(_));
        match (&mut node.value, self) {
            (Value::Scalar(scalar, bits), &Hint::Integer { wanted, size, .. }) => {
                let wanted = match scalar {
                    Scalar::Signed(_) => wanted as u128,
                    _ => unsigned(wanted, size).into(),
                };
                *bits = numbers::admitted(*scalar, wanted.wrapping_add_signed(offset.into()));
            }
            (Value::Scalar(scalar, bits), &Hint::Float { wanted, .. }) => {
                let wanted = numbers::float_bits(*scalar, f64::from_bits(wanted));
                *bits = numbers::admitted(*scalar, wanted.wrapping_add_signed(offset.into()));
            }
            (Value::List(items), &Hint::Integer { wanted, .. }) => {
                let filler = items.last().cloned().unwrap_or_default();
                items.resize(
                    (wanted.saturating_add(offset).max(0) as usize).min(max_length),
                    filler,
                );
            }
            (Value::Text(bytes) | Value::Bytes(bytes), _) => {
                let places = self.places(bytes, is_text, max_length);
                let Some((range, spelling)) = random.choice(places) else { return false };
                self.respell(bytes, (range, spelling), (offset, is_text), random);
                bytes::fit(bytes, is_text, max_length);
            }
            _ => return false,
        }
        true
    }

    fn is_scalar(&self, scalar: Scalar, bits: u128) -> bool {
        match (self, numbers::float_of(scalar, bits)) {
            (&Hint::Float { seen, .. }, Some(value)) => value.to_bits() == seen,
            (&Hint::Integer { seen, size, .. }, None) => {
                scalar.sign_extend(bits) == seen.into() || bits == unsigned(seen, size).into()
            }
            _ => false,
        }
    }

    fn is_length(&self, length: usize, max_length: usize) -> bool {
        matches!(*self, Hint::Integer { seen, wanted, .. }
            if seen == length as i64 && (0..=max_length as i64).contains(&wanted))
    }

    /// Each range of an input's bytes in which a comparison's `seen` operand occurs, with the form
    /// that it has there, such as digits or binary.
    fn places(
        &self,
        bytes: &[u8],
        is_text: bool,
        max_length: usize,
    ) -> Vec<(Range<usize>, Spelling)> {
        let mut places = Vec::new();
        let mut find = |needle: &[u8], spelling| {
            let windows = bytes.windows(needle.len()).enumerate();
            let found = windows.filter(|(_, window)| window[0] == needle[0] && *window == needle);
            places.extend(found.map(|(at, _)| (at..at + needle.len(), spelling)));
        };
        match *self {
            Hint::Bytes { ref seen, .. } if seen.is_empty() => {
                places.push((bytes.len()..bytes.len(), Spelling::Itself));
            }
            Hint::Bytes { ref seen, .. } => {
                let windows = bytes.windows(seen.len()).enumerate();
                let found = windows.filter(|(_, window)| window.eq_ignore_ascii_case(seen));
                places.extend(found.map(|(at, _)| (at..at + seen.len(), Spelling::Itself)));
            }
            Hint::Float { seen, .. } => {
                let is_it = |range: &Range<usize>| {
                    let text = str::from_utf8(&bytes[range.clone()]).unwrap_or_default();
                    text.parse() == Ok(f64::from_bits(seen).abs())
                };
                let runs: Vec<_> = digit_runs(bytes, 10).collect();
                let joined = runs.windows(2).map(|pair| pair[0].start..pair[1].end);
                let found = joined.chain(runs.iter().cloned()).filter(is_it);
                places.extend(found.map(|range| (range, Spelling::Itself)));
            }
            Hint::Integer { seen, wanted, size } => {
                let as_char = |value: i64| char::from_u32(value.try_into().ok()?);
                if let Some((seen, _)) = as_char(seen).zip(as_char(wanted)).filter(|_| is_text) {
                    find(seen.encode_utf8(&mut [0; 4]).as_bytes(), Spelling::Char);
                }
                let holds = |width: usize| {
                    let rest = |value: i64| value >> (8 * width - 1);
                    [seen, wanted].iter().all(|&value| (-1..=1).contains(&rest(value)))
                };
                let widths = [1, 2, 3, 4, 8].into_iter().filter(|&width| holds(width));
                for width in widths.filter(|&width| !is_text || width > 1).take(3) {
                    let mut stored = seen.to_le_bytes();
                    find(&stored[..width], Spelling::Binary { is_big_endian: false });
                    if width > 1 {
                        stored[..width].reverse();
                        find(&stored[..width], Spelling::Binary { is_big_endian: true });
                    }
                }
                for radix in [10, 16] {
                    let values = [unsigned(seen, size), seen.unsigned_abs()].map(u128::from);
                    let is_it = |run: &Range<usize>| {
                        numbers::parse(&bytes[run.clone()], radix)
                            .is_some_and(|value| values.contains(&value))
                    };
                    let found = digit_runs(bytes, radix).filter(is_it);
                    places.extend(found.map(|run| (run, Spelling::Digits { radix })));
                }
                if self.is_length(bytes.len(), max_length) {
                    places.push((0..bytes.len(), Spelling::Length));
                }
            }
        }
        places
    }

    fn respell(
        &self,
        bytes: &mut Vec<u8>,
        (range, spelling): (Range<usize>, Spelling),
        (offset, is_text): (i64, bool),
        random: &mut Rng,
    ) {
        let (wanted, size) = match *self {
            Hint::Integer { wanted, size, .. } => (wanted.wrapping_add(offset), size),
            Hint::Float { wanted, .. } => {
                let wanted = f64::from_bits(wanted) * (1.0 + offset as f64 * 1e-6);
                return replace(bytes, range, format!("{wanted:?}").as_bytes());
            }
            // What was seen may be a whole text, in which the other is only looked for.
            Hint::Bytes { ref wanted, .. } => {
                let Range { start, end } = range;
                let ranges = [start..end, start..start, end..end, start..start + wanted.len()];
                let which = if offset == 0 { 0 } else { random.usize(1..4) };
                return replace(bytes, ranges[which].clone(), wanted);
            }
        };
        let new = match spelling {
            Spelling::Length => return resize(bytes, wanted.max(0) as usize, is_text, random),
            Spelling::Itself | Spelling::Char => {
                char::from_u32(wanted as u32).unwrap_or('a').to_string().into_bytes()
            }
            Spelling::Binary { is_big_endian } => {
                let mut stored = wanted.to_le_bytes()[..range.len()].to_vec();
                if is_big_endian {
                    stored.reverse();
                }
                stored
            }
            Spelling::Digits { radix } => {
                // A field may have a fixed width.
                let (width, magnitude) = (range.len() * random.usize(..2), unsigned(wanted, size));
                let has_sign = bytes[..range.start].ends_with(b"-");
                match radix {
                    16 => format!("{magnitude:0width$x}"),
                    _ if wanted >= 0 || random.u8(..3) == 0 => format!("{magnitude:0width$}"),
                    _ if has_sign => wanted.unsigned_abs().to_string(),
                    _ => wanted.to_string(),
                }
                .into_bytes()
            }
        };
        replace(bytes, range, &new);
    }
}

fn unsigned(value: i64, size: u8) -> u64 {
    value as u64 & crate::expr::mask(8 * size)
}

/// Cuts or extends an input's bytes to a length. The new bytes are mostly random, so that the
/// operands of a later comparison show the fuzzer which of them were read.
fn resize(bytes: &mut Vec<u8>, length: usize, is_text: bool, random: &mut Rng) {
    let repeated = bytes.last().copied().filter(|last| last.is_ascii() && random.u8(..4) == 0);
    let any = |random: &mut Rng| if is_text { random.alphanumeric() as u8 } else { random.u8(..) };
    bytes.resize_with(length, || repeated.unwrap_or_else(|| any(random)));
}
