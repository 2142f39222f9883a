//! Chooses how labels pass through each kind of instruction.

use wasm_encoder::ValType;
use wasmparser::Operator;

use super::state::{Labels, Pending};
use super::{memory, numeric};
use crate::shadow::layout::{CELL_SIZE, note};
use crate::shadow::writer::Writer;

impl Labels {
    /// Emits the explorer's taint-tracking code that goes before one Wasm instruction. Returns what
    /// [`Labels::after`] must do once the instruction itself has been copied to the output.
    pub fn before(
        &mut self,
        writer: &mut Writer<'_>,
        operator: &Operator<'_>,
        encoded: &[u8],
        is_live: bool,
    ) -> Pending {
        use Operator::*;
        let (pops, pushes) =
            operator.operator_arity(&writer.validator.visitor(0)).unwrap_or_default();
        if !is_live {
            self.operands
                .truncate(writer.validator.get_control_frame(0).map_or(0, |frame| frame.height));
            return if matches!(operator, End | Else) {
                Pending::Receive(pushes)
            } else {
                Pending::Nothing
            };
        }
        let regions = writer.context.regions;
        match *operator {
            Drop => self.discard(1),
            LocalGet { local_index } => return Pending::Result(self.of_local(writer, local_index)),
            LocalSet { local_index } => drop(self.assign(writer, local_index)),
            LocalTee { local_index } => return Pending::Result(self.assign(writer, local_index)),
            GlobalGet { global_index } | GlobalSet { global_index }
                if Some(global_index) == writer.context.indices.stack_pointer =>
            {
                self.drop_labels(writer, pops);
            }
            GlobalGet { global_index } => {
                return self.receive_one(writer, regions.globals + CELL_SIZE * global_index);
            }
            GlobalSet { global_index } => {
                self.send(writer, regions.globals + CELL_SIZE * global_index, 1);
                self.discard(1);
            }
            Block { .. } | Loop { .. } | TryTable { .. } | If { .. } | Else | End => {
                if matches!(operator, If { .. }) {
                    self.note(writer, note::BRANCH);
                }
                let values = if matches!(operator, Else | End) { pops } else { pushes };
                self.send(writer, regions.results, values);
                self.discard(values);
                self.unshare_labels(writer, |_| true);
                return Pending::Receive(pushes);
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
            _ if let Some(pending) = self.memory_operation(writer, operator) => return pending,
            _ if let Some(opcode) = numeric::opcode(encoded) => {
                return self.operate(writer, opcode, pops);
            }
            _ => self.drop_labels(writer, pops),
        }
        Pending::Nothing
    }

    pub fn after(&mut self, writer: &mut Writer<'_>, pending: Pending) {
        let height = writer.validator.operand_stack_height() as usize;
        match pending {
            Pending::Nothing => {}
            Pending::Result(place) => self.operands.push(place),
            Pending::Receive(_) if writer.validator.control_stack_height() == 0 => {}
            Pending::Receive(count) => {
                self.operands.resize(height.saturating_sub(count as usize), None);
                for index in 0..count.min(height as u32) {
                    if let Pending::Result(place) =
                        self.receive_one(writer, writer.context.regions.results + CELL_SIZE * index)
                    {
                        self.operands.push(place);
                    }
                }
            }
            Pending::Bulk(bulk, operands, label) => memory::finish(writer, bulk, operands, label),
        }
        self.operands.resize(height, None);
    }
}
