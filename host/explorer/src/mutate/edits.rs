//! Random edits of an input, each of which suits the type of the part that it changes.

use fastrand::Rng;

use super::bytes::{self, Material, place, span};
use super::hints::Hint;
use super::input::{Input, Node, Value};
use super::numbers::{self, few, pick};

/// Edits the fuzzer's inputs at random, with material from the operands of comparisons and from
/// another input.
pub struct Editor<'a> {
    pub max_length: usize,
    /// The operands of the comparisons that the edited input's own run has made. The fuzzer can put
    /// one operand in the place of the other.
    pub hints: &'a [Hint],
    pub words: &'a [Vec<u8>],
    /// Another input of the corpus, to splice parts from.
    pub other: &'a Input,
}

impl Editor<'_> {
    /// Applies between one and six random edits to an input.
    pub fn mutate(&self, input: &mut Input, random: &mut Rng) {
        input.filler = if random.bool() { 0 } else { random.u64(..) };
        for _ in 0..pick(&[1, 1, 1, 1, 2, 2, 2, 3, 4, 6], random) {
            let hint = random.choice(self.hints).filter(|_| random.u8(..8) == 0);
            if !hint.is_some_and(|hint| hint.apply(input, (self.max_length, false), random)) {
                self.edit(input, random);
            }
        }
    }

    /// Edits a fuzzer's input by putting a whole string of another corpus entry before or after one
    /// of its strings, as if adding an item to a list in a text. If either has no string, it makes
    /// ordinary edits.
    pub fn join(&self, input: &mut Input, random: &mut Rng) {
        let strings = |input: &Input| {
            let nodes = input.nodes().into_iter().enumerate();
            let string = |(index, node): (usize, &Node)| match &node.value {
                Value::Text(bytes) | Value::Bytes(bytes) => Some((index, bytes.clone())),
                _ => None,
            };
            nodes.filter_map(string).collect::<Vec<_>>()
        };
        let both = random.choice(strings(input)).zip(random.choice(strings(self.other)));
        let Some(((index, own), (_, other))) = both else { return self.mutate(input, random) };
        let is_separator =
            |word: &&Vec<u8>| matches!(word[..], [byte] if !byte.is_ascii_alphanumeric());
        let separators: Vec<_> = self.words.iter().filter(is_separator).collect();
        let between =
            random.choice(separators).filter(|_| random.bool()).cloned().unwrap_or_default();
        let joined = if random.bool() { [own, between, other] } else { [other, between, own] };
        let Some(node) = input.node_mut(index) else { return };
        let is_text = matches!(node.value, Value::Text(_));
        if let Value::Text(bytes) | Value::Bytes(bytes) = &mut node.value {
            *bytes = joined.concat();
            bytes::fit(bytes, is_text, self.max_length);
        }
    }

    fn edit(&self, input: &mut Input, random: &mut Rng) {
        let nodes = input.nodes();
        let mut left = random.usize(..nodes.iter().map(|node| weight(node)).sum::<usize>().max(1));
        let is_it = |node: &&Node| left.checked_sub(weight(node)).map(|rest| left = rest).is_none();
        let Some(index) = nodes.iter().position(is_it) else { return };
        let like = self.like(nodes[index], &nodes, random).cloned();
        let Some(node) = input.node_mut(index) else { return };
        let is_text = matches!(node.value, Value::Text(_));
        match (&mut node.value, like) {
            (Value::Text(bytes) | Value::Bytes(bytes), like) => {
                let other = match like.as_ref().map(|like| &like.value) {
                    Some(Value::Text(other) | Value::Bytes(other)) => &other[..],
                    _ => &[],
                };
                let (max_length, words) = (self.max_length, self.words);
                bytes::edit(bytes, &Material { is_text, max_length, other, words }, random);
                bytes::fit(bytes, is_text, max_length);
            }
            (_, Some(like)) if random.u8(..6) == 0 => node.take(like),
            (Value::Scalar(scalar, bits), _) => *bits = numbers::change(*scalar, *bits, random),
            (Value::Variant { index, count }, _) => *index = random.usize(..*count),
            (Value::List(items), like) => {
                let other = match like.map(|like| like.value) {
                    Some(Value::List(other)) => other,
                    _ => Vec::new(),
                };
                edit_list(items, &other, self.max_length, random);
            }
            (Value::Unset, _) => {}
        }
    }

    /// Picks a value of the same type as `node`, for the fuzzer to copy from. It is usually from
    /// another corpus entry, and sometimes from the edited input's `own` values, since code often
    /// tests two values for equality.
    fn like<'a>(&'a self, node: &Node, own: &[&'a Node], random: &mut Rng) -> Option<&'a Node> {
        let is_like = |other: &&Node| match (&node.value, &other.value) {
            (Value::Scalar(a, _), Value::Scalar(b, _)) => a == b,
            (Value::Text(_) | Value::Bytes(_), Value::Text(_) | Value::Bytes(_)) => true,
            _ => node.role == other.role,
        };
        let is_own = own.len() > 1 && random.u8(..3) == 0;
        let mut nodes = if is_own { own.to_vec() } else { self.other.nodes() };
        nodes.retain(is_like);
        random.choice(nodes)
    }
}

impl Node {
    fn take(&mut self, other: Node) {
        (self.value, self.parts) = (other.value, other.parts);
    }
}

/// The relative chance that the fuzzer edits this part of an input. A string has more to try than a
/// number.
fn weight(node: &Node) -> usize {
    match &node.value {
        Value::Text(bytes) | Value::Bytes(bytes) => 8 + bytes.len().min(24),
        Value::List(items) => 4 + items.len(),
        Value::Variant { count: 1, .. } => 0,
        _ => 2,
    }
}

fn edit_list(items: &mut Vec<Node>, other: &[Node], max_length: usize, random: &mut Rng) {
    let (at, part) = (place(items.len(), random), span(items.len(), random));
    let new = match random.u8(..8) {
        0 | 1 if !items.is_empty() => return drop(items.drain(part)),
        2 if !items.is_empty() => return items[part].rotate_left(1),
        3 if !items.is_empty() => items[part].to_vec(),
        4 if !items.is_empty() => vec![items[part.start].clone(); few(max_length.min(64), random)],
        5 if !other.is_empty() => other[span(other.len(), random)].to_vec(),
        // These empty nodes get their values from the input's filler seed.
        _ => vec![Node::default(); few(8, random)],
    };
    items.splice(at..at, new);
    items.truncate(max_length);
}
