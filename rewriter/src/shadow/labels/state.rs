//! Tracks which local holds the label of each operand and each local, while one function is rewritten.

use std::collections::HashMap;

use wasm_encoder::{BlockType, ValType};
use wasmparser::{FrameKind, FunctionBody, ModuleArity};

use crate::Error;
use crate::operators::assigned_locals;
use crate::shadow::helpers::Helper;
use crate::shadow::layout::{self, CELL_SIZE, note};
use crate::shadow::writer::Writer;

/// The index of the local that holds a value's label. `None` if the label is known to be zero.
pub(super) type LabelLocal = Option<u32>;

/// Emits one function's code for labels, and tracks which local holds each value's label.
pub(in crate::shadow) struct Labels {
    /// Where the label of each operand on the stack is, from the bottom up.
    pub(super) operands: Vec<LabelLocal>,
    /// For each height of the operand stack, the local that is reserved for that operand's label.
    slots: Vec<u32>,
    /// Maps each of the function's own locals to the local that holds its label. A local is absent
    /// while its label can only be zero.
    shadows: HashMap<u32, u32>,
    /// How often the function assigns each local. A labelled parameter starts at two, so that it
    /// never counts as assigned only once.
    assignments: HashMap<u32, u32>,
}

/// The work on labels that must wait until the current instruction has been copied.
pub(in crate::shadow) enum Pending {
    Nothing,
    /// The instruction has one result, whose label is in this local.
    Result(LabelLocal),
    /// The instruction has this many results, whose labels must be loaded from the shadow memory.
    Receive(u32),
    /// The instruction is a bulk memory operation. Its three operands are saved in these locals,
    /// and the last field is the label of its second operand.
    Bulk(Bulk, [u32; 3], LabelLocal),
}

/// What a bulk memory operation does to the labels of the bytes that it writes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::shadow) enum Bulk {
    Copy,
    Fill,
    /// The operation writes bytes that have no labels, from a data segment or from another memory.
    Overwrite,
}

impl Labels {
    /// Emits the code at the start of a function that loads the labels of its first `labelled`
    /// parameters from the shadow memory.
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

    /// Where the label of a local is. A local that is assigned once has no label unless that
    /// assignment gave it one. If a loop reads the local before the assignment, that is not known
    /// yet, so the local gets a label.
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

    /// The local that is reserved for the label of the next operand to be pushed.
    pub(super) fn next_slot(&mut self, writer: &mut Writer<'_>) -> u32 {
        self.slot(writer, self.operands.len())
    }

    fn slot(&mut self, writer: &mut Writer<'_>, height: usize) -> u32 {
        while self.slots.len() <= height {
            self.slots.push(writer.new_local(ValType::I32));
        }
        self.slots[height]
    }

    /// Copies operands' labels to their own slots, where an operand shares the label of a local for
    /// which `may_change` returns true.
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

    /// Emits code that stores the labels of the top `count` operands at `address` in the shadow
    /// memory.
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

    /// Pops an operand's label, and emits code that reports this `kind` of use to the host if the
    /// label is not zero.
    pub(super) fn note(&mut self, writer: &mut Writer<'_>, kind: u32) {
        if writer.operand(0) != Some(ValType::I32) {
            return self.drop_labels(writer, 1);
        }
        if let [Some(label)] = self.pop() {
            let [(value, _)] = writer.peek();
            emit_note(writer, kind, label, Some(value));
        }
    }

    /// Pops the labels of `count` operands of an instruction that the explorer cannot model, and
    /// emits code that tells the host that they are lost.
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

/// Emits a call of the host's [`NOTE`](layout::NOTE) hook, which happens only if the local `label`
/// is not zero. `value` is the local that holds the labelled value.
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
