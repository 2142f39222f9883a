//! Keeps a label for each operand and local of one function.
//!
//! Where a label is known to be zero, as for constants and for the frame pointer, no code is added.
//! Labels cross every edge of control, a call's or a block's, through registers in the shadow memory.

mod memory;
mod numeric;

use std::collections::HashMap;

use wasm_encoder::{BlockType, ValType};
use wasmparser::{FrameKind, FunctionBody, ModuleArity, Operator};

use super::body::Writer;
use super::helpers::Helper;
use super::layout::{self, note};
use crate::Error;

/// The local that holds a label; nothing if the label is zero.
type Place = Option<u32>;

pub(super) struct Labels {
    operands: Vec<Place>,
    /// The local for the label of the operand at each height.
    slots: Vec<u32>,
    /// The local for the label of each local; absent while that can only be zero.
    shadows: HashMap<u32, u32>,
    /// For each local, how often it is assigned. A parameter's first assignment is the call.
    assignments: HashMap<u32, u32>,
}

/// What is left to do after an instruction.
pub(super) enum Sequel {
    Nothing,
    /// Its one result has this label.
    Result(Place),
    /// The labels of this many results are in the registers.
    Receive(u32),
    /// It was a bulk operation whose operands are in these locals, and whose second has this label.
    Bulk(memory::Bulk, [u32; 3], Place),
}

impl Labels {
    /// Takes the labels of the first `labelled` parameters from their registers.
    pub fn enter(
        writer: &mut Writer<'_>,
        body: &FunctionBody<'_>,
        labelled: u32,
    ) -> Result<Self, Error> {
        let mut assignments: HashMap<_, _> = (0..labelled).map(|param| (param, 2)).collect();
        for operator in body.get_operators_reader()? {
            if let Operator::LocalSet { local_index } | Operator::LocalTee { local_index } =
                operator?
            {
                *assignments.entry(local_index).or_default() += 1;
            }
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

    pub fn before(
        &mut self,
        writer: &mut Writer<'_>,
        operator: &Operator<'_>,
        encoded: &[u8],
        is_live: bool,
    ) -> Sequel {
        use Operator::*;
        let (pops, pushes) =
            operator.operator_arity(&writer.validator.visitor(0)).unwrap_or_default();
        if !is_live {
            self.operands
                .truncate(writer.validator.get_control_frame(0).map_or(0, |frame| frame.height));
            return if matches!(operator, End | Else) {
                Sequel::Receive(pushes)
            } else {
                Sequel::Nothing
            };
        }
        let regions = writer.context.regions;
        match *operator {
            Drop => self.discard(1),
            LocalGet { local_index } => return Sequel::Result(self.of_local(writer, local_index)),
            LocalSet { local_index } => drop(self.assign(writer, local_index)),
            LocalTee { local_index } => return Sequel::Result(self.assign(writer, local_index)),
            GlobalGet { global_index } | GlobalSet { global_index }
                if Some(global_index) == writer.context.indices.stack_pointer =>
            {
                self.lose(writer, pops);
            }
            GlobalGet { global_index } => {
                return self.receive_one(writer, regions.globals + 4 * global_index);
            }
            GlobalSet { global_index } => {
                self.send(writer, regions.globals + 4 * global_index, 1);
                self.discard(1);
            }
            Block { .. } | Loop { .. } | TryTable { .. } | If { .. } | Else | End => {
                if matches!(operator, If { .. }) {
                    self.note(writer, note::BRANCH);
                }
                let values = if matches!(operator, Else | End) { pops } else { pushes };
                self.send(writer, regions.results, values);
                self.discard(values);
                self.settle(writer, |_| true);
                return Sequel::Receive(pushes);
            }
            Br { relative_depth } => self.branch(writer, None, relative_depth),
            BrIf { relative_depth } => self.branch(writer, Some(note::BRANCH), relative_depth),
            BrTable { ref targets } => self.branch(writer, Some(note::TABLE), targets.default()),
            Return => self.send(writer, regions.results, pops),
            Call { .. } | ReturnCall { .. } => return self.call(writer, pops, pushes),
            CallIndirect { .. }
            | ReturnCallIndirect { .. }
            | CallRef { .. }
            | ReturnCallRef { .. } => {
                self.note(writer, note::PIN);
                return self.call(writer, pops - 1, pushes);
            }
            Select | TypedSelect { .. }
                if writer.operand(1).is_some_and(|ty| ty != ValType::V128) =>
            {
                return self.select(writer);
            }
            _ if let Some(sequel) = self.memory_operation(writer, operator) => return sequel,
            _ if let Some(opcode) = numeric::opcode(encoded) => {
                return self.operate(writer, opcode, pops);
            }
            _ => self.lose(writer, pops),
        }
        Sequel::Nothing
    }

    pub fn after(&mut self, writer: &mut Writer<'_>, sequel: Sequel) {
        let height = writer.validator.operand_stack_height() as usize;
        match sequel {
            Sequel::Nothing => {}
            Sequel::Result(place) => self.operands.push(place),
            Sequel::Receive(_) if writer.validator.control_stack_height() == 0 => {}
            Sequel::Receive(count) => {
                self.operands.resize(height.saturating_sub(count as usize), None);
                for index in 0..count.min(height as u32) {
                    if let Sequel::Result(place) =
                        self.receive_one(writer, writer.context.regions.results + 4 * index)
                    {
                        self.operands.push(place);
                    }
                }
            }
            Sequel::Bulk(bulk, operands, label) => memory::finish(writer, bulk, operands, label),
        }
        self.operands.resize(height, None);
    }

    fn shadow(&mut self, writer: &mut Writer<'_>, local: u32) -> u32 {
        *self.shadows.entry(local).or_insert_with(|| writer.new_local(ValType::I32))
    }

    /// A local that is assigned once has no label unless that assignment gave it one. If it is read
    /// first, in a loop, that is not known yet.
    fn of_local(&mut self, writer: &mut Writer<'_>, local: u32) -> Place {
        let is_assigned_later = self.assignments.get(&local).is_some_and(|&count| count > 0);
        if is_assigned_later {
            Some(self.shadow(writer, local))
        } else {
            self.shadows.get(&local).copied()
        }
    }

    fn assign(&mut self, writer: &mut Writer<'_>, local: u32) -> Place {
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
    fn next_slot(&mut self, writer: &mut Writer<'_>) -> u32 {
        self.slot(writer, self.operands.len())
    }

    fn slot(&mut self, writer: &mut Writer<'_>, height: usize) -> u32 {
        while self.slots.len() <= height {
            self.slots.push(writer.new_local(ValType::I32));
        }
        self.slots[height]
    }

    /// Gives operands their own copies of the labels that they share with locals that may change.
    fn settle(&mut self, writer: &mut Writer<'_>, may_change: impl Fn(u32) -> bool) {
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

    fn pop<const N: usize>(&mut self) -> [Place; N] {
        let mut places = [None; N];
        places.iter_mut().rev().for_each(|place| *place = self.operands.pop().flatten());
        places
    }

    fn discard(&mut self, count: u32) {
        self.operands.truncate(self.operands.len().saturating_sub(count as usize));
    }

    /// Stores the labels of the top operands at an address of the shadow memory.
    fn send(&mut self, writer: &mut Writer<'_>, address: u32, count: u32) {
        for (&place, index) in
            self.operands[self.operands.len().saturating_sub(count as usize)..].iter().zip(0..)
        {
            let register = writer.context.indices.at(address + 4 * index);
            writer.code().i32_const(0);
            push(writer, place);
            writer.code().i32_store(register);
        }
    }

    fn receive_one(&mut self, writer: &mut Writer<'_>, address: u32) -> Sequel {
        let (slot, register) = (self.next_slot(writer), writer.context.indices.at(address));
        writer.code().i32_const(0).i32_load(register).local_set(slot);
        Sequel::Result(Some(slot))
    }

    fn call(&mut self, writer: &mut Writer<'_>, arguments: u32, results: u32) -> Sequel {
        self.send(writer, writer.context.regions.arguments, arguments);
        self.discard(arguments);
        Sequel::Receive(results)
    }

    fn branch(&mut self, writer: &mut Writer<'_>, condition: Option<u32>, depth: u32) {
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
    fn note(&mut self, writer: &mut Writer<'_>, kind: u32) {
        if writer.operand(0) != Some(ValType::I32) {
            return self.lose(writer, 1);
        }
        if let [Some(label)] = self.pop() {
            let [(value, _)] = writer.peek();
            tell(writer, kind, label, Some(value));
        }
    }

    /// Pops the operands of an instruction that has no model.
    fn lose(&mut self, writer: &mut Writer<'_>, count: u32) {
        for _ in 0..count {
            if let [Some(label)] = self.pop() {
                tell(writer, note::LOSE, label, None);
            }
        }
    }
}

fn push(writer: &mut Writer<'_>, place: Place) {
    match place {
        Some(local) => writer.code().local_get(local),
        None => writer.code().i32_const(0),
    };
}

fn tell(writer: &mut Writer<'_>, kind: u32, label: u32, value: Option<u32>) {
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
