//! The inputs of a mutated run, as a tree of typed values that can be edited.

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex};

use molerun_host::tooling::guest::Inputs;
use molerun_support::lock;
use molerun_values::{Chosen, Defaults, Error, JsonRecorder, Scalar, Source, Step, Text};
use serde_json::Value as Json;

use crate::expr::digest;

/// A value that a run asks for and the fuzzer's input lacks is random only up to this depth of
/// nesting, and a default beyond it, so that a recursive type ends.
const MAX_FILLED_DEPTH: usize = 8;

/// The value at one node of the tree in which the fuzzer holds an input.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Value {
    /// A node of the fuzzer's input that has no value of its own: it only has fields, or no run has
    /// asked for it yet.
    #[default]
    Unset,
    Scalar(Scalar, u128),
    Variant {
        index: usize,
        count: usize,
    },
    /// A string, whose bytes are always valid UTF-8.
    Text(Vec<u8>),
    /// A list of `u8`, which is packed so that it can be edited like a string.
    Bytes(Vec<u8>),
    List(Vec<Node>),
}

/// One value in the tree in which the fuzzer holds an input, with the values nested in it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Node {
    /// A hash of the fields and variants that lead to this node of an input, without list indices.
    /// Nodes with the same hash have the same type.
    pub role: u64,
    pub value: Value,
    /// The fields of an input's value, or the payload of its variant, each under a hash of the field
    /// or the variant.
    pub parts: Vec<(u64, Node)>,
}

/// All the input values of one of the fuzzer's runs, as a tree that can be edited.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Input {
    pub root: Node,
    /// The seed for values that a run asks for and the fuzzer's input lacks. With the seed 0, such
    /// values are defaults.
    pub filler: u64,
}

impl Node {
    fn children(&self) -> impl Iterator<Item = &Node> {
        let items = if let Value::List(items) = &self.value { &items[..] } else { &[] };
        items.iter().chain(self.parts.iter().map(|(_, part)| part))
    }

    /// Appends to `all` each node of this subtree that has a value, parents before their children.
    pub fn collect<'a>(&'a self, all: &mut Vec<&'a Node>) {
        all.extend((self.value != Value::Unset).then_some(self));
        self.children().for_each(|child| child.collect(all));
    }

    /// The node that comes `skip` nodes later in the order of [`Node::collect`].
    fn nth(&mut self, skip: &mut usize) -> Option<&mut Node> {
        if self.value != Value::Unset {
            let Some(left) = skip.checked_sub(1) else { return Some(self) };
            *skip = left;
        }
        let items = if let Value::List(items) = &mut self.value { &mut items[..] } else { &mut [] };
        let mut children = items.iter_mut().chain(self.parts.iter_mut().map(|(_, part)| part));
        children.find_map(|child| child.nth(skip))
    }

    /// A measure of a subtree's complexity, which is smaller for an input that is easier to read.
    pub fn size(&self) -> usize {
        let own = match &self.value {
            Value::Text(bytes) | Value::Bytes(bytes) => bytes.len(),
            Value::List(items) => items.len(),
            Value::Unset => 0,
            Value::Scalar(..) | Value::Variant { .. } => 1,
        };
        own + self.children().map(Node::size).sum::<usize>()
    }

    fn find(&self, path: &[Step]) -> Option<&Node> {
        path.iter().try_fold(self, |node, step| match (step, &node.value) {
            (Step::Index(index), Value::List(items)) => items.get(*index as usize),
            _ => {
                let key = digest(step);
                node.parts.iter().find(|(known, _)| *known == key).map(|(_, part)| part)
            }
        })
    }

    fn make(&mut self, path: &[Step]) -> &mut Node {
        let Some((step, rest)) = path.split_first() else { return self };
        let (next, role) = match (step, &mut self.value) {
            (&Step::Index(index), Value::List(items)) if (index as usize) < items.len() => {
                (&mut items[index as usize], digest(self.role))
            }
            _ => {
                let key = digest(step);
                let known = self.parts.iter().rposition(|(known, _)| *known == key);
                let at = known.unwrap_or(self.parts.len());
                self.parts.extend(known.is_none().then(|| (key, Node::default())));
                (&mut self.parts[at].1, digest((self.role, key)))
            }
        };
        next.role = role;
        next.make(rest)
    }

    /// Turns each non-empty list of `u8` in this subtree into [`Value::Bytes`].
    fn pack(&mut self) {
        self.parts.iter_mut().for_each(|(_, part)| part.pack());
        let Value::List(items) = &mut self.value else { return };
        items.iter_mut().for_each(Node::pack);
        let byte = |item: &Node| match item.value {
            Value::Scalar(Scalar::Unsigned(1), byte) => Some(byte as u8),
            _ => None,
        };
        if let Some(bytes) = items.iter().map(byte).collect::<Option<Vec<_>>>()
            && !bytes.is_empty()
        {
            self.value = Value::Bytes(bytes);
        }
    }
}

impl Input {
    /// All nodes of the input that have a value, parents before their children.
    pub fn nodes(&self) -> Vec<&Node> {
        let mut all = Vec::new();
        self.root.collect(&mut all);
        all
    }

    /// The node at this index of [`Input::nodes`], for editing.
    pub fn node_mut(&mut self, mut index: usize) -> Option<&mut Node> {
        self.root.nth(&mut index)
    }

    fn value(&self, path: &[Step]) -> &Value {
        self.root.find(path).map_or(&Value::Unset, |node| &node.value)
    }

    fn filling(&self, path: &[Step]) -> u64 {
        if self.filler == 0 || path.len() > MAX_FILLED_DEPTH {
            0
        } else {
            digest((self.filler, path))
        }
    }
}

/// Supplies a run with the values of an [`Input`], and makes up the values that the input lacks.
pub struct InputSource {
    pub input: Input,
    max_length: u32,
    /// How many single input values a fuzzer's run has asked for, which measures the cost of
    /// supplying them.
    pub asked: AtomicU32,
}

impl InputSource {
    pub fn new(input: Input, max_length: u32) -> Arc<Self> {
        Arc::new(InputSource { input, max_length, asked: 0.into() })
    }

    fn value(&self, path: &[Step]) -> &Value {
        self.asked.store(self.asked.load(Ordering::Relaxed) + 1, Ordering::Relaxed);
        self.input.value(path)
    }
}

impl Source for InputSource {
    fn scalar(&self, path: &[Step], scalar: Scalar) -> Result<Chosen<u128>, Error> {
        if let [list @ .., Step::Index(index)] = path
            && scalar == Scalar::Unsigned(1)
            && let Value::Bytes(bytes) = self.input.value(list)
        {
            return Ok(u128::from(bytes.get(*index as usize).copied().unwrap_or(0)).into());
        }
        let bits = match *self.value(path) {
            Value::Scalar(known, bits) if known == scalar => bits,
            _ => match self.input.filling(path) {
                0 if scalar == Scalar::Char => 'a'.into(),
                0 => 0,
                seed => super::numbers::any(scalar, &mut fastrand::Rng::with_seed(seed)),
            },
        };
        Ok(bits.into())
    }

    fn variant(&self, path: &[Step], names: &[&str]) -> Result<usize, Error> {
        Ok(match *self.value(path) {
            Value::Variant { index, .. } if index < names.len() => index,
            _ => self.input.filling(path) as usize % names.len(),
        })
    }

    fn length(&self, path: &[Step]) -> Result<Chosen<u32>, Error> {
        let length = match self.value(path) {
            Value::List(items) => items.len(),
            Value::Bytes(bytes) => bytes.len(),
            _ => self.input.filling(path) as usize % 3,
        };
        Ok((length as u32).min(self.max_length).into())
    }

    fn text(&self, path: &[Step]) -> Result<Text, Error> {
        let bytes = match self.value(path) {
            Value::Text(bytes) => &bytes[..],
            _ => &b"a0"[..(self.input.filling(path) % 3).min(self.max_length.into()) as usize],
        };
        Ok(Text { bytes: bytes.iter().copied().map(Chosen::from).collect(), length: 0 })
    }
}

impl Inputs for InputSource {}

/// Supplies a run with input values from another source, and records those that the run asks for. A
/// value that the source lacks becomes a default, and a string or a list that is too long is cut.
pub struct Recorder {
    source: Arc<dyn Inputs>,
    max_length: u32,
    kept: Mutex<(Node, JsonRecorder)>,
}

impl Recorder {
    pub fn new(source: Arc<dyn Inputs>, max_length: u32) -> Arc<Self> {
        Arc::new(Recorder { source, max_length, kept: Mutex::default() })
    }

    /// The input values that a run has asked for, both as the fuzzer's tree and as the JSON of a
    /// saved case.
    pub fn finish(&self) -> (Input, Json) {
        let (mut root, JsonRecorder(json)) = std::mem::take(&mut *lock(&self.kept));
        root.pack();
        (Input { root, filler: 0 }, if json.is_null() { serde_json::json!({}) } else { json })
    }

    fn keep(&self, path: &[Step], value: Value, note: impl FnOnce(&mut JsonRecorder)) {
        let (root, transcript) = &mut *lock(&self.kept);
        root.make(path).value = value;
        note(transcript);
    }
}

impl Source for Recorder {
    fn scalar(&self, path: &[Step], scalar: Scalar) -> Result<Chosen<u128>, Error> {
        let chosen = self.source.scalar(path, scalar).or_else(|_| Defaults.scalar(path, scalar))?;
        let value = Value::Scalar(scalar, chosen.value);
        self.keep(path, value, |transcript| transcript.scalar(path, scalar, chosen.value));
        Ok(chosen)
    }

    fn variant(&self, path: &[Step], names: &[&str]) -> Result<usize, Error> {
        let index = self.source.variant(path, names).unwrap_or(0);
        let value = Value::Variant { index, count: names.len() };
        self.keep(path, value, |transcript| transcript.variant(path, names[index]));
        Ok(index)
    }

    fn length(&self, path: &[Step]) -> Result<Chosen<u32>, Error> {
        let length = self.source.length(path).map_or(0, |found| found.value).min(self.max_length);
        let value = Value::List(vec![Node::default(); length as usize]);
        self.keep(path, value, |transcript| transcript.length(path, length));
        Ok(length.into())
    }

    fn text(&self, path: &[Step]) -> Result<Text, Error> {
        let given = self.source.text(path).unwrap_or_default().bytes;
        let mut bytes = given.iter().map(|byte| byte.value).collect();
        super::bytes::fit(&mut bytes, true, self.max_length as usize);
        let text = Text { bytes: given[..bytes.len()].to_vec(), length: 0 };
        let shown = String::from_utf8_lossy(&bytes).into_owned();
        self.keep(path, Value::Text(bytes), |transcript| transcript.text(path, &shown));
        Ok(text)
    }

    fn parts(&self, path: &[Step], parts: &[Step]) -> Result<(), Error> {
        lock(&self.kept).1.parts(path, parts);
        Ok(())
    }
}

impl Inputs for Recorder {}
