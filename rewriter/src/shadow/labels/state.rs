//! Tracks which local holds the label of each operand and each local, while one function is rewritten.

use std::collections::HashMap;

use wasm_encoder::{BlockType, ValType};
use wasmparser::{FrameKind, FunctionBody, ModuleArity};

use crate::Error;
use crate::operators::assigned_locals;
use crate::shadow::helpers::Helper;
use crate::shadow::layout::{self, CELL_SIZE, note};
use crate::shadow::writer::Writer;

/// The index of the Wasm local that holds a value's label (the taint tag that ties it to an input).
/// `None` if the value is known to have none.
pub(super) type LabelLocal = Option<u32>;

/// Emits the explorer's taint-tracking code for one Wasm function, and tracks which local holds each
/// value's label (the tag that ties it to an input).
pub(in crate::shadow) struct Labels {
    /// For each operand on the Wasm stack, from the bottom up, the local that holds its label (the
    /// taint tag that ties it to an input).
    pub(super) operands: Vec<LabelLocal>,
    /// For each height of the Wasm operand stack, the local that is reserved for that operand's label
    /// (the taint tag that ties it to an input).
    slots: Vec<u32>,
    /// Maps each of a Wasm function's own locals to the added local that holds its label (the taint
    /// tag that ties it to an input). A local is absent while it cannot have a label.
    shadows: HashMap<u32, u32>,
    /// How often a Wasm function assigns each local, since one that is assigned only once may need no
    /// taint tracking. A parameter whose taint is tracked starts at two, so that it never counts as
    /// assigned only once.
    assignments: HashMap<u32, u32>,
}

/// The taint-tracking code that can be emitted only after the current Wasm instruction has been
/// copied to the output.
pub(in crate::shadow) enum Pending {
    Nothing,
    /// The Wasm instruction being instrumented has one result, whose label (the taint tag that ties
    /// it to an input) is in this local.
    Result(LabelLocal),
    /// The Wasm instruction being instrumented has this many results, whose labels (taint tags that
    /// tie them to inputs) must be loaded from the instrumentation's own memory.
    Receive(u32),
    /// The Wasm instruction being instrumented for taint tracking is a bulk memory operation. Its
    /// three operands are saved in these locals, and the last field is the local with its second
    /// operand's taint label.
    Bulk(Bulk, [u32; 3], LabelLocal),
}

/// What a bulk memory operation does to the labels (taint tags that tie bytes to inputs) of the bytes
/// that it writes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::shadow) enum Bulk {
    Copy,
    Fill,
    /// A bulk memory operation that writes bytes from a data segment or from another memory, which
    /// taint tracking takes to depend on no input.
    Overwrite,
}

impl Labels {
    /// Starts the taint tracking of a Wasm function: emits the code that loads its parameters' labels
    /// (the tags that tie them to inputs) from where the caller has left them. Only the first
    /// `labelled` parameters get one.
    pub fn enter(
        writer: &mut Writer<'_>,
        body: &FunctionBody<'_>,
        labelled: u32,
    ) -> Result<Self, Error> {
        let mut assignments: HashMap<_, _> = (0..labelled).map(|param| (param, 2)).collect();
        for local in assigned_locals(body)? {
            *assignments.entry(local).or_default() += 1;
        }
        let mut labels = Labels {
            operands: Vec::new(),
            slots: Vec::new(),
            shadows: HashMap::new(),
            assignments,
        };
        for param in 0..labelled {
            let (shadow, register) = (
                labels.shadow(writer, param),
                writer.context.indices.at(writer.context.regions.arguments + CELL_SIZE * param),
            );
            writer.code().i32_const(0).i32_load(register).local_set(shadow);
        }
        Ok(labels)
    }

    fn shadow(&mut self, writer: &mut Writer<'_>, local: u32) -> u32 {
        *self.shadows.entry(local).or_insert_with(|| writer.new_local(ValType::I32))
    }

    /// The Wasm local that holds the label (the taint tag that ties a value to an input) of `local`.
    ///
    /// A local that is assigned once has no label unless that assignment gave it one. If a loop reads
    /// the local before the assignment, that is not known yet, so the local gets a label.
    pub(super) fn of_local(&mut self, writer: &mut Writer<'_>, local: u32) -> LabelLocal {
        let is_assigned_later = self.assignments.get(&local).is_some_and(|&count| count > 0);
        if is_assigned_later {
            Some(self.shadow(writer, local))
        } else {
            self.shadows.get(&local).copied()
        }
    }

    pub(super) fn assign(&mut self, writer: &mut Writer<'_>, local: u32) -> LabelLocal {
        let label = self.operands.pop().flatten();
        if self.assignments.get(&local) == Some(&1) {
            self.assignments.remove(&local);
            if label.is_none() && !self.shadows.contains_key(&local) {
                return None;
            }
        }
        let shadow = self.shadow(writer, local);
        self.unshare_labels(writer, |place| place == shadow);
        push_label(writer, label);
        writer.code().local_set(shadow);
        Some(shadow)
    }

    /// The Wasm local that is reserved for the label (the taint tag that ties a value to an input) of
    /// the next operand to be pushed.
    pub(super) fn next_slot(&mut self, writer: &mut Writer<'_>) -> u32 {
        self.slot(writer, self.operands.len())
    }

    fn slot(&mut self, writer: &mut Writer<'_>, height: usize) -> u32 {
        while self.slots.len() <= height {
            self.slots.push(writer.new_local(ValType::I32));
        }
        self.slots[height]
    }

    /// An operand read from a Wasm local shares the local that holds that one's taint label. This
    /// emits code that gives such operands their own copy, for each label local that the predicate
    /// `may_change` accepts.
    pub(super) fn unshare_labels(
        &mut self,
        writer: &mut Writer<'_>,
        may_change: impl Fn(u32) -> bool,
    ) {
        for height in 0..self.operands.len() {
            if let Some(place) = self.operands[height]
                .filter(|&place| may_change(place) && self.slots.get(height) != Some(&place))
            {
                let slot = self.slot(writer, height);
                writer.code().local_get(place).local_set(slot);
                self.operands[height] = Some(slot);
            }
        }
    }

    pub(super) fn pop<const N: usize>(&mut self) -> [LabelLocal; N] {
        let mut places = [None; N];
        places.iter_mut().rev().for_each(|place| *place = self.operands.pop().flatten());
        places
    }

    pub(super) fn discard(&mut self, count: u32) {
        self.operands.truncate(self.operands.len().saturating_sub(count as usize));
    }

    /// Emits code that stores the labels (taint tags that tie values to inputs) of the top `count`
    /// Wasm operands at `address` in the instrumentation's own memory.
    pub(super) fn send(&mut self, writer: &mut Writer<'_>, address: u32, count: u32) {
        for (&place, index) in
            self.operands[self.operands.len().saturating_sub(count as usize)..].iter().zip(0..)
        {
            let register = writer.context.indices.at(address + CELL_SIZE * index);
            writer.code().i32_const(0);
            push_label(writer, place);
            writer.code().i32_store(register);
        }
    }

    pub(super) fn receive_one(&mut self, writer: &mut Writer<'_>, address: u32) -> Pending {
        let (slot, register) = (self.next_slot(writer), writer.context.indices.at(address));
        writer.code().i32_const(0).i32_load(register).local_set(slot);
        Pending::Result(Some(slot))
    }

    pub(super) fn call(
        &mut self,
        writer: &mut Writer<'_>,
        arguments: u32,
        results: u32,
    ) -> Pending {
        self.send(writer, writer.context.regions.arguments, arguments);
        self.discard(arguments);
        Pending::Receive(results)
    }

    pub(super) fn branch(&mut self, writer: &mut Writer<'_>, condition: Option<u32>, depth: u32) {
        condition.into_iter().for_each(|kind| self.note(writer, kind));
        let frame = writer
            .validator
            .get_control_frame(depth as usize)
            .map(|frame| (frame.kind, frame.block_type));
        let values = frame.and_then(|(kind, ty)| {
            let (params, results) = writer.validator.visitor(0).block_type_arity(ty)?;
            Some(if kind == FrameKind::Loop { params } else { results })
        });
        self.send(writer, writer.context.regions.results, values.unwrap_or(0));
    }

    /// Pops the top Wasm operand's label (the taint tag that ties it to an input). If there is one at
    /// run time, the emitted code tells the host of this `kind` of use, such as a branch on the
    /// value.
    pub(super) fn note(&mut self, writer: &mut Writer<'_>, kind: u32) {
        if writer.operand(0) != Some(ValType::I32) {
            return self.drop_labels(writer, 1);
        }
        if let [Some(label)] = self.pop() {
            let [(value, _)] = writer.peek();
            emit_note(writer, kind, label, Some(value));
        }
    }

    /// Pops the labels (taint tags that tie values to inputs) of `count` operands of an instruction
    /// that the explorer cannot model, and emits code that tells the host that they are lost.
    pub(super) fn drop_labels(&mut self, writer: &mut Writer<'_>, count: u32) {
        for _ in 0..count {
            if let [Some(label)] = self.pop() {
                emit_note(writer, note::LOSE, label, None);
            }
        }
    }
}

pub(super) fn push_label(writer: &mut Writer<'_>, place: LabelLocal) {
    match place {
        Some(local) => writer.code().local_get(local),
        None => writer.code().i32_const(0),
    };
}

/// Emits a call of the host's [`NOTE`](layout::NOTE) callback, which reports how a value that depends
/// on an input is used. The call happens only if the local `label`, the value's taint tag, is not
/// zero. `value` is the local that holds the value.
pub(super) fn emit_note(writer: &mut Writer<'_>, kind: u32, label: u32, value: Option<u32>) {
    let site = writer.site as i32;
    writer
        .code()
        .local_get(label)
        .if_(BlockType::Empty)
        .i32_const(kind as i32)
        .i32_const(site)
        .local_get(label);
    push_label(writer, value);
    writer.call(Helper::Hook(layout::NOTE));
    writer.code().end();
}
