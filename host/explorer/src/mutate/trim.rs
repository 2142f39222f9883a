//! Minimises an input: makes it shorter and plainer for as long as its run keeps the behaviour that
//! matters.

use molerun_values::Scalar;

use super::bytes;
use super::input::{Input, Value};
use super::numbers::{admitted, digit_runs, float_bits, float_of};

/// While an input is minimised, runs a candidate and returns whether it keeps the behaviour that
/// matters, such as its failure or its coverage. Returns None once no more runs are allowed.
pub type Predicate<'a> = &'a mut dyn FnMut(&Input) -> Option<bool>;

struct Trimmer<'a> {
    input: &'a mut Input,
    predicate: Predicate<'a>,
}

/// Removes as many bytes and items from an input's strings and lists as the predicate allows.
pub fn shorten<'a>(input: &'a mut Input, predicate: Predicate<'a>) {
    Trimmer { input, predicate }.each_node(Trimmer::shorten);
}

/// Shortens an input, and then moves its letters towards `a` and its numbers towards zero, as far as
/// the predicate allows.
pub fn simplify<'a>(input: &'a mut Input, predicate: Predicate<'a>) {
    let mut trimmer = Trimmer { input, predicate };
    // One part may only be able to go once another has changed.
    loop {
        let before = trimmer.input.clone();
        let went_on =
            trimmer.each_node(Trimmer::shorten).and_then(|()| trimmer.each_node(Trimmer::plain));
        if went_on.is_none() || *trimmer.input == before {
            break;
        }
    }
}

impl Trimmer<'_> {
    fn each_node(&mut self, work: fn(&mut Self, usize) -> Option<()>) -> Option<()> {
        let mut index = 0;
        while self.input.node_mut(index).is_some() {
            work(self, index)?;
            index += 1;
        }
        Some(())
    }

    /// While an input is minimised, edits its node at `index`, and keeps the edit if it changes the
    /// input and the run still behaves as required. Returns whether the edit was kept, or None if no
    /// more runs are allowed.
    fn attempt(&mut self, index: usize, edit: impl FnOnce(&mut Value)) -> Option<bool> {
        let mut edited = self.input.clone();
        let value = &mut edited.node_mut(index)?.value;
        edit(value);
        if let Value::Text(text) = value {
            bytes::fit(text, true, usize::MAX);
        }
        let is_kept = edited != *self.input && (self.predicate)(&edited)?;
        if is_kept {
            *self.input = edited;
        }
        Some(is_kept)
    }

    fn length(&mut self, index: usize) -> usize {
        match self.input.node_mut(index).map(|node| &node.value) {
            Some(Value::Text(bytes) | Value::Bytes(bytes)) => bytes.len(),
            Some(Value::List(items)) => items.len(),
            _ => 0,
        }
    }

    fn shorten(&mut self, index: usize) -> Option<()> {
        let mut size = self.length(index).div_ceil(2);
        while size > 0 {
            let mut end = self.length(index);
            while end > 0 {
                let part = end.saturating_sub(size)..end;
                end = part.start;
                self.attempt(index, |value| match value {
                    Value::Text(bytes) | Value::Bytes(bytes) => bytes::replace(bytes, part, &[]),
                    Value::List(items) => drop(items.drain(part)),
                    _ => {}
                })?;
                end = end.min(self.length(index));
            }
            size = if size == 1 { 0 } else { size.div_ceil(2).min(self.length(index).max(1)) };
        }
        Some(())
    }

    fn plain(&mut self, index: usize) -> Option<()> {
        match self.input.node_mut(index)?.value.clone() {
            Value::Scalar(scalar, bits) => self.plain_scalar(index, scalar, bits),
            Value::Variant { count, .. } => {
                self.attempt(index, |value| *value = Value::Variant { index: 0, count }).map(drop)
            }
            Value::Text(text) => self.plain_text(index, &text),
            Value::Bytes(bytes) => self.fill(index, 0..bytes.len(), &[0]),
            Value::List(_) | Value::Unset => Some(()),
        }
    }

    fn plain_text(&mut self, index: usize, text: &[u8]) -> Option<()> {
        self.fill(index, 0..text.len(), b"a0")?;
        let Value::Text(text) = self.input.node_mut(index)?.value.clone() else { return Some(()) };
        let letters = str::from_utf8(&text).unwrap_or_default().char_indices();
        for (at, letter) in letters.filter(|&(_, letter)| !letter.is_ascii() && letter != 'é') {
            let (part, padding) = (at..at + letter.len_utf8(), "a".repeat(letter.len_utf8() - 2));
            for new in [format!("é{padding}"), format!("{padding}é")] {
                if self.attempt(index, |value| put(value, part.clone(), new.as_bytes()))? {
                    break;
                }
            }
        }
        for run in digit_runs(&text, 10).filter(|run| run.len() > 1) {
            let round = format!("1{}", "0".repeat(run.len() - 1));
            if text[run.clone()] > *round.as_bytes() {
                self.attempt(index, |value| put(value, run, round.as_bytes()))?;
            }
        }
        Some(())
    }

    /// While an input is minimised, overwrites a range of its bytes with the first of the `plain`
    /// bytes with which the run still behaves as required. If there is none, each half of the range
    /// is tried in the same way.
    fn fill(&mut self, index: usize, part: std::ops::Range<usize>, plain: &[u8]) -> Option<()> {
        let (Value::Text(bytes) | Value::Bytes(bytes)) = &self.input.node_mut(index)?.value else {
            return Some(());
        };
        let old = bytes.get(part.clone()).unwrap_or_default().to_vec();
        for &byte in plain {
            let new = vec![byte; old.len()];
            if old.iter().all(|old| plain.contains(old) && (*old == plain[0] || *old == byte))
                || self.attempt(index, |value| put(value, part.clone(), &new))?
            {
                return Some(());
            }
        }
        let middle = part.start + part.len() / 2;
        if part.len() > 1 {
            self.fill(index, part.start..middle, plain)?;
            self.fill(index, middle..part.end, plain)?;
        }
        Some(())
    }

    fn plain_scalar(&mut self, index: usize, scalar: Scalar, bits: u128) -> Option<()> {
        let mut attempt = |new: u128| {
            let new = admitted(scalar, new);
            Some(new == bits || self.attempt(index, |value| *value = Value::Scalar(scalar, new))?)
        };
        let simple = match (scalar, float_of(scalar, bits)) {
            (Scalar::Char, _) => ['a', '0', 'A', ' '].map(u128::from).to_vec(),
            (_, Some(value)) => {
                let rounded = |digits: usize| format!("{value:.digits$e}").parse().unwrap_or(0.0);
                let values = [0.0, 1.0, -1.0].into_iter().chain((0..12).map(rounded));
                values.map(|value| float_bits(scalar, value)).collect()
            }
            _ => vec![0, 1],
        };
        for new in simple {
            if attempt(new)? {
                return Some(());
            }
        }
        let (is_negative, mut far) = match scalar {
            Scalar::Char | Scalar::F32 | Scalar::F64 => return Some(()),
            Scalar::Signed(_) => {
                (scalar.sign_extend(bits) < 0, scalar.sign_extend(bits).unsigned_abs())
            }
            _ => (false, bits),
        };
        let mut too_near = 0;
        while far - too_near > 1 {
            let middle = u128::midpoint(too_near, far);
            match attempt(if is_negative { middle.wrapping_neg() } else { middle })? {
                true => far = middle,
                false => too_near = middle,
            }
        }
        Some(())
    }
}

/// Overwrites a range with the same number of new bytes, unless that would split a character of a
/// string.
fn put(value: &mut Value, part: std::ops::Range<usize>, new: &[u8]) {
    let is_text = matches!(value, Value::Text(_));
    let (Value::Text(bytes) | Value::Bytes(bytes)) = value else { return };
    let continues = |at: usize| bytes.get(at).is_some_and(|byte| byte >> 6 == 0b10);
    if part.end <= bytes.len() && !(is_text && (continues(part.start) || continues(part.end))) {
        bytes[part].copy_from_slice(new);
    }
}
