//! Random edits of a string or a list of bytes.

use std::ops::Range;

use fastrand::Rng;
use molerun_values::Scalar;

use super::numbers::{self, any_char, digit_runs, few, pick};

/// One of the fuzzer's edits of a string usually adds at most this many bytes, or as many as the
/// string already has.
const USUAL_GROWTH: usize = 40;

/// The limits on the fuzzer's random edit of a string or a list of bytes, and the material that the
/// edit can insert.
pub struct Material<'a> {
    pub is_text: bool,
    pub max_length: usize,
    /// A string or a list of bytes from another input, to splice parts from.
    pub other: &'a [u8],
    /// The fuzzer's dictionary: byte strings that the code under test has compared inputs with.
    pub words: &'a [Vec<u8>],
}

/// Cuts bytes to `max_length`. For a string it also drops the bytes that are not valid UTF-8.
pub fn fit(bytes: &mut Vec<u8>, is_text: bool, max_length: usize) {
    bytes.truncate(max_length);
    if is_text && str::from_utf8(bytes).is_err() {
        *bytes = bytes.utf8_chunks().flat_map(|chunk| chunk.valid().bytes()).collect();
    }
}

pub fn replace(bytes: &mut Vec<u8>, range: Range<usize>, new: &[u8]) {
    bytes.splice(range.start..range.end.min(bytes.len()), new.iter().copied());
}

/// A random range within a sequence of this length. Short ranges are the likeliest.
pub fn span(length: usize, random: &mut Rng) -> Range<usize> {
    let size = few(length, random).min(length);
    let start = random.usize(..=length - size);
    start..start + size
}

/// A random position in a sequence of this length. The end is favoured, since adding there lets a
/// parser get further.
pub fn place(length: usize, random: &mut Rng) -> usize {
    if random.u8(..5) == 0 { length } else { random.usize(..=length) }
}

/// Makes one random edit of a string or a list of bytes, for the fuzzer. The caller must then call
/// [`fit`], since the result may be too long or not UTF-8.
pub fn edit(bytes: &mut Vec<u8>, material: &Material<'_>, random: &mut Rng) {
    let is_plain = |byte: &&u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    let is_textual = material.is_text || {
        let plain = bytes.iter().filter(is_plain).count();
        random.u8(..8) < if 4 * plain >= 3 * bytes.len() { 6 } else { 1 }
    };
    let (at, part) = (place(bytes.len(), random), span(bytes.len(), random));
    // A run takes longer with its input, so that seldom grows by more than its own length.
    let growth = if random.u8(..32) == 0 { usize::MAX } else { bytes.len().max(USUAL_GROWTH) };
    let room = material.max_length.saturating_sub(bytes.len()).min(growth);
    match random.u8(..32) {
        0..5 => {
            let new = unit(material, is_textual, random);
            replace(bytes, at..at, &new);
        }
        5..9 => {
            let new = unit(material, is_textual, random);
            let size = if random.bool() { new.len() } else { 1 };
            replace(bytes, part.start..part.start + size, &new);
        }
        9..12 => drop(bytes.drain(part)),
        12 => bytes.truncate(part.start),
        13..16 => {
            let word = match material.words {
                [] => &unit(material, is_textual, random),
                words => &words[random.usize(..words.len())],
            };
            let replaced = [at..at, at..at + word.len(), word_at(bytes, part.start)];
            replace(bytes, replaced[random.usize(..3)].clone(), word);
        }
        16 | 17 => {
            let copies = bytes[part.clone()].repeat(few(room / part.len().max(1), random));
            replace(bytes, part.end..part.end, &copies);
        }
        18 => {
            let new = unit(material, is_textual, random).repeat(few(room, random));
            replace(bytes, at..if random.bool() { at } else { at + new.len() }, &new);
        }
        19 => {
            let copy = bytes[part].to_vec();
            replace(bytes, at..if random.bool() { at } else { at + copy.len() }, &copy);
        }
        20 => nest(bytes, part, random),
        21 => bytes.extend((0..few(8, random)).flat_map(|_| unit(material, is_textual, random))),
        22..25 => splice(bytes, material.other, at, random),
        25 => {
            let new: Vec<_> =
                (0..few(room, random)).flat_map(|_| unit(material, is_textual, random)).collect();
            replace(bytes, at..at, &new);
        }
        26 if !part.is_empty() => {
            let byte = &mut bytes[part.start];
            let bit = 1 << random.u8(..if material.is_text { 7 } else { 8 });
            *byte = pick(&[*byte ^ bit, byte.wrapping_add(1), byte.wrapping_sub(1)], random);
        }
        _ if is_textual => write_number(bytes, at, random),
        _ => store_number(bytes, random),
    }
}

/// The bytes of one random character, or one random byte.
fn unit(material: &Material<'_>, is_textual: bool, random: &mut Rng) -> Vec<u8> {
    let known = material.other.get(random.usize(..material.other.len().max(1)));
    match (random.u8(..4), known) {
        (0, Some(&byte)) if byte.is_ascii() || !material.is_text => vec![byte],
        _ if is_textual => any_char(random).to_string().into_bytes(),
        (1, _) => vec![pick(&[0, 0, 1, 2, 0x7f, 0x80, 0xfe, 0xff, 0xff], random)],
        _ => vec![random.u8(..)],
    }
}

/// The range of the run of letters and digits around the position `at`.
fn word_at(bytes: &[u8], at: usize) -> Range<usize> {
    let before = bytes[..at].iter().rev().take_while(|byte| byte.is_ascii_alphanumeric()).count();
    at - before..at + bytes[at..].iter().take_while(|byte| byte.is_ascii_alphanumeric()).count()
}

/// Repeats the start and the end of a range equally often, which nests brackets and keeps them
/// balanced.
fn nest(bytes: &mut Vec<u8>, part: Range<usize>, random: &mut Rng) {
    let (times, size) = (few(16, random), few(3, random).min(part.len() / 2));
    for start in [part.end - size, part.start] {
        let copies = bytes[start..start + size].repeat(times);
        replace(bytes, start..start, &copies);
    }
}

fn splice(bytes: &mut Vec<u8>, other: &[u8], at: usize, random: &mut Rng) {
    let part = span(other.len(), random);
    match random.u8(..4) {
        0 => replace(bytes, at..usize::MAX, &other[part.start..]),
        // In a format of fixed fields, a part means the same only at the same place.
        1 if part.start <= bytes.len() => replace(bytes, part.clone(), &other[part]),
        _ => replace(bytes, at..at, &other[part]),
    }
}

/// Changes a number that is written in digits, or else inserts such a number at the position `at`.
fn write_number(bytes: &mut Vec<u8>, at: usize, random: &mut Rng) {
    let runs: Vec<_> = digit_runs(bytes, if random.u8(..8) == 0 { 16 } else { 10 }).collect();
    let Some(run) = random.choice(runs).filter(|_| random.u8(..5) > 0) else {
        return replace(bytes, at..at, numbers::written(random).as_bytes());
    };
    let (old, width) = (numbers::parse(&bytes[run.clone()], 10), run.len());
    let new = match (random.u8(..8), old) {
        (0 | 1, Some(old)) => {
            let size = if old >> 32 == 0 { 4 } else { 16 };
            format!("{:0width$}", numbers::change(Scalar::Unsigned(size), old, random))
        }
        (2, _) => {
            let digit = pick(&[Some('0'), Some('9'), None], random);
            (0..width).map(|_| digit.unwrap_or_else(|| random.digit(10))).collect()
        }
        _ => numbers::written(random),
    };
    replace(bytes, run, new.as_bytes());
}

/// Treats some of the bytes as a binary integer, and changes that integer or sets it to a length that
/// fits the input.
fn store_number(bytes: &mut Vec<u8>, random: &mut Rng) {
    let (size, is_big_endian) = (pick(&[1, 1, 2, 2, 4, 4, 8], random), random.bool());
    bytes.resize(bytes.len().max(size), 0);
    let at = random.usize(..=bytes.len() - size);
    let rest = bytes.len() - at;
    let field = &mut bytes[at..at + size];
    if is_big_endian {
        field.reverse();
    }
    let old = field.iter().rfold(0, |value, &byte| value << 8 | u128::from(byte));
    let scalar = Scalar::Signed(size as u8);
    let new = match random.u8(..8) {
        0 => pick(&[rest - size, rest, rest + at], random) as u128,
        1..4 => numbers::change(scalar, old, random),
        _ => numbers::any(scalar, random),
    };
    field.copy_from_slice(&new.to_le_bytes()[..size]);
    if is_big_endian {
        field.reverse();
    }
}
