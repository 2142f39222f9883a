//! Systematic edits that each new corpus entry gets once, since random edits would take long to make
//! them.

use fastrand::Rng;
use molerun_values::Scalar;

use super::bytes::{self, replace};
use super::input::{Input, Value};
use super::numbers::{admitted, digit_runs};

/// The maximum of each common integer type, from the largest down.
const GREATEST: [u64; 6] =
    [u64::MAX, i64::MAX as u64, u32::MAX as u64, i32::MAX as u64, u16::MAX as u64, u8::MAX as u64];
/// The fuzzer tries extreme values for at most this many of a new input's numbers, and appends bytes
/// to as many of its lists of bytes.
const MAX_PARTS: usize = 3;

/// For each of the last few numbers in an input, a list of copies of the input in which that number is
/// the maximum of an integer type, largest first.
pub fn extremes(input: &Input, max_length: usize) -> Vec<Vec<Input>> {
    let mut places = Vec::new();
    for (index, node) in input.nodes().into_iter().enumerate() {
        match &node.value {
            Value::Text(bytes) | Value::Bytes(bytes) => {
                places.extend(digit_runs(bytes, 10).map(|run| (index, run)));
            }
            Value::Scalar(Scalar::Signed(2..) | Scalar::Unsigned(2..) | Scalar::UpTo(..), _) => {
                places.push((index, 0..0));
            }
            _ => {}
        }
    }
    let with = |(index, run): &(usize, std::ops::Range<usize>), greatest: u64| {
        let mut input = input.clone();
        match &mut input.node_mut(*index)?.value {
            Value::Scalar(scalar, bits) => *bits = admitted(*scalar, greatest.into()),
            Value::Text(bytes) | Value::Bytes(bytes) => {
                replace(bytes, run.clone(), greatest.to_string().as_bytes());
                (bytes.len() <= max_length).then_some(())?;
            }
            _ => {}
        }
        Some(input)
    };
    let all_of = |place| {
        let mut all: Vec<_> =
            GREATEST.iter().filter_map(|&greatest| with(place, greatest)).collect();
        all.dedup();
        all
    };
    places.iter().rev().take(MAX_PARTS).map(all_of).collect()
}

/// Copies of an input with more bytes appended to its lists of bytes. A corpus entry has been cut to
/// the bytes that it needs, and a parser does not look at a format's next field until that field is
/// there.
pub fn extensions(input: &Input, max_length: usize, random: &mut Rng) -> Vec<Input> {
    let nodes = input.nodes().into_iter().enumerate();
    let lists = nodes.filter(|(_, node)| matches!(node.value, Value::Bytes(_))).take(MAX_PARTS);
    let mut all = Vec::new();
    for (index, _) in lists {
        for (count, filler) in
            [(4, None), (12, Some(0)), (24, Some(0xff)), (96, None), (96, Some(0))]
        {
            let mut longer = input.clone();
            if let Some(Value::Bytes(bytes)) = longer.node_mut(index).map(|node| &mut node.value) {
                bytes.extend((0..count).map(|_| filler.unwrap_or_else(|| random.u8(..))));
                bytes::fit(bytes, false, max_length);
            }
            all.push(longer);
        }
    }
    all
}
