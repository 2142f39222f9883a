//! Supplies the inputs of a traced run, with a symbolic variable for each number, byte and length.

use std::sync::{Arc, Mutex, MutexGuard};

use molerun_host::tooling::guest::Inputs;
use molerun_support::lock;
use molerun_values::{Chosen, Error, JsonSource, Label, Scalar, Source, Step, Text};

use super::decisions::Tracer;
use super::path::{DecisionKind, TextInput, default_letter};
use crate::expr::{Id, Kind, Op, digest, mask};

/// The upper end of the range of every symbolic length of a string or a list, whatever `--max-length`
/// is. With this bound, the checks for overflow of an allocation's size have only one outcome, and
/// are not recorded as branches to reverse.
pub const MAX_POSSIBLE_LENGTH: u64 = 1 << 20;

/// A handle on a symbolic tracer, shared by the host functions that the instrumented Wasm code calls
/// and by the code that supplies the run's inputs.
#[derive(Clone)]
pub struct SharedTracer(Arc<Mutex<Tracer>>);

impl SharedTracer {
    pub fn new(tracer: Tracer) -> Self {
        SharedTracer(Arc::new(Mutex::new(tracer)))
    }

    pub fn lock(&self) -> MutexGuard<'_, Tracer> {
        lock(&self.0)
    }
}

impl Tracer {
    /// Creates a symbolic variable for an input of a traced run. It takes the value that a solver or
    /// a saved case has assigned, if that is valid and within the given maximum, and otherwise its
    /// default.
    pub fn variable(
        &mut self,
        key: u64,
        kind: Kind,
        bits: u8,
        max: u64,
        is_valid: impl Fn(u64) -> bool,
    ) -> Id {
        let default = if kind == Kind::Letter { default_letter() } else { 0 };
        let value =
            self.assignment.get(&key).copied().filter(|&value| value <= max && is_valid(value));
        self.path.arena.variable(key, kind, bits, max, value.unwrap_or(default))
    }

    /// Reads one value from the saved inputs. None if the run has no saved inputs, or they lack that
    /// value.
    fn saved<T>(&self, get: impl FnOnce(JsonSource<'_>) -> Result<T, Error>) -> Option<T> {
        get(JsonSource(self.saved.as_ref()?)).ok()
    }

    fn length_variable(&mut self, key: u64, saved: Option<u32>) -> Id {
        let bound: u64 = self.max_length.into();
        self.assignment
            .extend(saved.map(|length| (digest((key, "length")), bound.min(length.into()))));
        self.variable(digest((key, "length")), Kind::Length, 32, MAX_POSSIBLE_LENGTH, |length| {
            length <= bound
        })
    }

    fn chosen<T>(&self, id: Id, narrow: impl FnOnce(u64) -> T) -> Chosen<T> {
        Chosen { value: narrow(self.path.arena[id].value), label: self.label(id) }
    }
}

impl Source for SharedTracer {
    fn scalar(&self, path: &[Step], scalar: Scalar) -> Result<Chosen<u128>, Error> {
        let (mut tracer, key, bits) =
            (self.lock(), digest((path, scalar)), (8 * scalar.size()).min(64) as u8);
        let (kind, max) = match scalar {
            Scalar::Bool => (Kind::Unsigned, 1),
            Scalar::Char => (Kind::Letter, u64::from(char::MAX)),
            Scalar::UpTo(_, limit) => (Kind::Unsigned, limit.min(mask(bits))),
            Scalar::F32 | Scalar::F64 => (Kind::Float, mask(bits)),
            Scalar::Signed(_) => (Kind::Signed, mask(bits)),
            Scalar::Unsigned(_) => (Kind::Unsigned, mask(bits)),
        };
        if let Some(Chosen { value, .. }) = tracer.saved(|saved| saved.scalar(path, scalar)) {
            tracer.assignment.extend([(key, value as u64), (digest(key), (value >> 64) as u64)]);
        }
        let low = tracer.variable(key, kind, bits, max, |value| scalar.admits(value.into()));
        let mut chosen = tracer.chosen(low, u128::from);
        if scalar.size() == 16 {
            // The high half's node must directly follow the low half's, since a 16-byte label implies
            // that.
            let high = tracer.variable(digest(key), kind, bits, max, |_| true);
            chosen.value |= u128::from(tracer.path.arena[high].value) << 64;
        }
        if scalar == Scalar::Char {
            let is_surrogate = tracer.path.arena.within(low, 0xd800, 0xdfff);
            tracer.decide(0, is_surrogate, DecisionKind::Validity);
        }
        tracer.transcript.scalar(path, scalar, chosen.value);
        Ok(chosen)
    }

    fn variant(&self, path: &[Step], names: &[&str]) -> Result<usize, Error> {
        let (mut tracer, last) = (self.lock(), names.len() as u64 - 1);
        let (key, saved) =
            (digest((path, names)), tracer.saved(|saved| saved.variant(path, names)));
        tracer.assignment.extend(saved.map(|index| (key, index as u64)));
        let variable = tracer.variable(key, Kind::Unsigned, 32, last, |_| true);
        let index = tracer.path.arena[variable].value;
        // Setting the top bit keeps this site apart from those that are code offsets.
        let site = digest((path.iter().find(|step| !matches!(step, Step::Index(_))), names)) as u32
            | 1 << 31;
        // A decision for each other variant lets one flip of this run reach any of them.
        for candidate in (1..=last).rev().take_while(|&candidate| candidate >= index) {
            let is_it = tracer.path.arena.by(Op::Eq, variable, candidate);
            tracer.decide(
                site,
                is_it,
                DecisionKind::Branch {
                    other_arm: if candidate == index { 0 } else { candidate as u32 },
                },
            );
        }
        tracer.transcript.variant(path, names[index as usize]);
        Ok(index as usize)
    }

    fn length(&self, path: &[Step]) -> Result<Chosen<u32>, Error> {
        let mut tracer = self.lock();
        let saved = tracer.saved(|saved| saved.length(path)).map(|length| length.value);
        let length = tracer.length_variable(digest(path), saved);
        let chosen = tracer.chosen(length, |length| length as u32);
        tracer.transcript.length(path, chosen.value);
        Ok(chosen)
    }

    fn text(&self, path: &[Step]) -> Result<Text, Error> {
        let (mut tracer, key) = (self.lock(), digest(path));
        let saved = tracer.saved(|saved| saved.text(path)).map(|text| text.bytes);
        let length = tracer.length_variable(key, saved.as_ref().map(|bytes| bytes.len() as u32));
        let mut input = TextInput { length, bytes: Vec::new(), key };
        for (index, byte) in saved.iter().flatten().enumerate() {
            tracer.assignment.insert(input.byte_key(index), byte.value.into());
        }
        let assigned = |index| {
            tracer.assignment.get(&input.byte_key(index)).copied().unwrap_or(default_letter()) as u8
        };
        let assigned: Vec<_> =
            (0..tracer.path.arena[input.length].value as usize).map(assigned).collect();
        // The solver keeps strings valid. Whatever it has missed must still not reach the guest.
        let repaired = |chunk: std::str::Utf8Chunk<'_>| {
            chunk.valid().to_owned() + &"a".repeat(chunk.invalid().len())
        };
        let text: String = assigned.utf8_chunks().map(repaired).collect();
        for (index, byte) in text.bytes().enumerate() {
            input.bytes.push(tracer.path.arena.variable(
                input.byte_key(index),
                Kind::Letter,
                8,
                0xf4,
                byte.into(),
            ));
        }
        let chosen = Text {
            bytes: input.bytes.iter().map(|&id| tracer.chosen(id, |byte| byte as u8)).collect(),
            length: tracer.label(input.length),
        };
        tracer.transcript.text(path, &text);
        tracer.path.texts.push(input);
        Ok(chosen)
    }

    fn parts(&self, path: &[Step], parts: &[Step]) -> Result<(), Error> {
        self.lock().transcript.parts(path, parts);
        Ok(())
    }
}

impl Inputs for SharedTracer {
    fn register(&self, cells: &[u32], bytes: &[u8], is_signed: bool) -> Label {
        let mut tracer = self.lock();
        let value = tracer.assemble(cells.iter().copied(), bytes);
        let register =
            tracer.path.arena.extend(value, if bytes.len() > 4 { 64 } else { 32 }, is_signed);
        tracer.label(register)
    }

    fn branch(&self, label: Label, value: u32) {
        let mut tracer = self.lock();
        if label != 0 && tracer.is_following() {
            let condition = tracer.operand(label, 32, value.into());
            tracer.branch_on(0, condition);
        }
    }

    fn escaped(&self) {
        let mut tracer = self.lock();
        tracer.path.concretised += u64::from(tracer.muted == 0);
    }

    fn arguments_made(&self) {
        let path = &mut self.lock().path;
        path.preparatory = path.decisions.len();
    }

    fn mute(&self, muted: bool) {
        let mut tracer = self.lock();
        tracer.muted = tracer.muted.saturating_add_signed(if muted { 1 } else { -1 });
    }
}
