//! Tracks which local holds the label of each operand and each local, while one function is rewritten.

use std::collections::HashMap;

use wasm_encoder::{BlockType, ValType};
use wasmparser::{FrameKind, FunctionBody, ModuleArity};

use crate::Error;
use crate::operators::assigned_locals;
use crate::shadow::helpers::Helper;
use crate::shadow::layout::{self, note};
use crate::shadow::writer::Writer;

/// The local that holds a label; nothing if the label is zero.
pub(super) type Place = Option<u32>;

pub(in crate::shadow) struct Labels {
    pub(super) operands: Vec<Place>,
    /// The local for the label of the operand at each height.
    slots: Vec<u32>,
    /// The local for the label of each local; absent while that can only be zero.
    shadows: HashMap<u32, u32>,
    /// For each local, how often it is assigned. A parameter's first assignment is the call.
    assignments: HashMap<u32, u32>,
}

/// What is left to do after an instruction.
pub(in crate::shadow) enum Sequel {
    Nothing,
    /// Its one result has this label.
    Result(Place),
    /// The labels of this many results are in the registers.
    Receive(u32),
    /// It was a bulk operation whose operands are in these locals, and whose second has this label.
    Bulk(Bulk, [u32; 3], Place),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::shadow) enum Bulk {
    Copy,
    Fill,
    /// Bytes without labels arrive from a segment or from another memory.
    Overwrite,
}

impl Labels {
    /// Takes the labels of the first `labelled` parameters from their registers.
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
                writer.context.indices.at(writer.context.regions.arguments + 4 * param),
            );
            writer.code().i32_const(0).i32_load(register).local_set(shadow);
        }
        Ok(labels)
    }

    fn shadow(&mut self, writer: &mut Writer<'_>, local: u32) -> u32 {
        *self.shadows.entry(local).or_insert_with(|| writer.new_local(ValType::I32))
    }

    /// A local that is assigned once has no label unless that assignment gave it one. If it is read
    /// first, in a loop, that is not known yet.
    pub(super) fn of_local(&mut self, writer: &mut Writer<'_>, local: u32) -> Place {
        let is_assigned_later = self.assignments.get(&local).is_some_and(|&count| count > 0);
        if is_assigned_later {
            Some(self.shadow(writer, local))
        } else {
            self.shadows.get(&local).copied()
        }
    }

    pub(super) fn assign(&mut self, writer: &mut Writer<'_>, local: u32) -> Place {
        let label = self.operands.pop().flatten();
        if self.assignments.get(&local) == Some(&1) {
            self.assignments.remove(&local);
            if label.is_none() && !self.shadows.contains_key(&local) {
                return None;
            }
        }
        let shadow = self.shadow(writer, local);
        self.settle(writer, |place| place == shadow);
        push(writer, label);
        writer.code().local_set(shadow);
        Some(shadow)
    }

    /// The local for the label of the next operand to be pushed.
    pub(super) fn next_slot(&mut self, writer: &mut Writer<'_>) -> u32 {
        self.slot(writer, self.operands.len())
    }

    fn slot(&mut self, writer: &mut Writer<'_>, height: usize) -> u32 {
        while self.slots.len() <= height {
            self.slots.push(writer.new_local(ValType::I32));
        }
        self.slots[height]
    }

    /// Gives operands their own copies of the labels that they share with locals that may change.
    pub(super) fn settle(&mut self, writer: &mut Writer<'_>, may_change: impl Fn(u32) -> bool) {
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

    pub(super) fn pop<const N: usize>(&mut self) -> [Place; N] {
        let mut places = [None; N];
        places.iter_mut().rev().for_each(|place| *place = self.operands.pop().flatten());
        places
    }

    pub(super) fn discard(&mut self, count: u32) {
        self.operands.truncate(self.operands.len().saturating_sub(count as usize));
    }

    /// Stores the labels of the top operands at an address of the shadow memory.
    pub(super) fn send(&mut self, writer: &mut Writer<'_>, address: u32, count: u32) {
        for (&place, index) in
            self.operands[self.operands.len().saturating_sub(count as usize)..].iter().zip(0..)
        {
            let register = writer.context.indices.at(address + 4 * index);
            writer.code().i32_const(0);
            push(writer, place);
            writer.code().i32_store(register);
        }
    }

    pub(super) fn receive_one(&mut self, writer: &mut Writer<'_>, address: u32) -> Sequel {
        let (slot, register) = (self.next_slot(writer), writer.context.indices.at(address));
        writer.code().i32_const(0).i32_load(register).local_set(slot);
        Sequel::Result(Some(slot))
    }

    pub(super) fn call(&mut self, writer: &mut Writer<'_>, arguments: u32, results: u32) -> Sequel {
        self.send(writer, writer.context.regions.arguments, arguments);
        self.discard(arguments);
        Sequel::Receive(results)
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

    /// Pops an operand, and tells the host of it if it has a label.
    pub(super) fn note(&mut self, writer: &mut Writer<'_>, kind: u32) {
        if writer.operand(0) != Some(ValType::I32) {
            return self.lose(writer, 1);
        }
        if let [Some(label)] = self.pop() {
            let [(value, _)] = writer.peek();
            tell(writer, kind, label, Some(value));
        }
    }

    /// Pops the operands of an instruction that has no model.
    pub(super) fn lose(&mut self, writer: &mut Writer<'_>, count: u32) {
        for _ in 0..count {
            if let [Some(label)] = self.pop() {
                tell(writer, note::LOSE, label, None);
            }
        }
    }
}

pub(super) fn push(writer: &mut Writer<'_>, place: Place) {
    match place {
        Some(local) => writer.code().local_get(local),
        None => writer.code().i32_const(0),
    };
}

pub(super) fn tell(writer: &mut Writer<'_>, kind: u32, label: u32, value: Option<u32>) {
    let site = writer.site as i32;
    writer
        .code()
        .local_get(label)
        .if_(BlockType::Empty)
        .i32_const(kind as i32)
        .i32_const(site)
        .local_get(label);
    push(writer, value);
    writer.call(Helper::Hook(layout::NOTE));
    writer.code().end();
}
