//! Labels through arithmetic and `select`.

use wasm_encoder::{BlockType, ValType};

use super::state::{Labels, Place, Sequel, push};
use crate::shadow::helpers::Helper;
use crate::shadow::layout::{self, SATURATING};
use crate::shadow::writer::Writer;

/// The opcode of a scalar numeric instruction, which are those that have a model.
pub(super) fn opcode(encoded: &[u8]) -> Option<u8> {
    match *encoded {
        [opcode @ 0x45..=0xc4] => Some(opcode),
        [0xfc, second @ 0..=7] => Some(SATURATING + second),
        _ => None,
    }
}

impl Labels {
    pub(super) fn operate(&mut self, writer: &mut Writer<'_>, opcode: u8, operands: u32) -> Sequel {
        let labels = if operands == 1 { [self.pop::<1>()[0], None] } else { self.pop() };
        if labels == [None, None] {
            return Sequel::Result(None);
        }
        let values = if operands == 1 {
            [Some(writer.peek::<1>()[0]), None]
        } else {
            writer.peek().map(Some)
        };
        let site = writer.site as i32;
        self.if_labelled(writer, &labels, |writer| {
            writer.code().i32_const(opcode.into()).i32_const(site);
            labels.into_iter().for_each(|label| push(writer, label));
            values.into_iter().for_each(|value| push_bits(writer, value));
            writer.call(Helper::Hook(layout::OPERATE));
        })
    }

    pub(super) fn select(&mut self, writer: &mut Writer<'_>) -> Sequel {
        let labels @ [first, second, condition] = self.pop();
        if labels == [None; 3] {
            return Sequel::Result(None);
        }
        let [a, b, (chooser, _)] = writer.peek();
        self.if_labelled(writer, &labels, |writer| {
            writer.code().i32_const(if matches!(a.1, ValType::I32 | ValType::F32) { 4 } else { 8 });
            [condition, Some(chooser), first, second]
                .into_iter()
                .for_each(|local| push(writer, local));
            [a, b].into_iter().for_each(|value| push_bits(writer, Some(value)));
            writer.call(Helper::Hook(layout::SELECT));
        })
    }

    /// The result's label is what `ask` leaves if one of the labels is set, and otherwise zero.
    fn if_labelled(
        &mut self,
        writer: &mut Writer<'_>,
        labels: &[Place],
        ask: impl FnOnce(&mut Writer<'_>),
    ) -> Sequel {
        for (index, &label) in labels.iter().flatten().enumerate() {
            writer.code().local_get(label);
            if index > 0 {
                writer.code().i32_or();
            }
        }
        writer.code().if_(BlockType::Result(ValType::I32));
        ask(writer);
        let slot = self.next_slot(writer);
        writer.code().else_().i32_const(0).end().local_set(slot);
        Sequel::Result(Some(slot))
    }
}

fn push_bits(writer: &mut Writer<'_>, value: Option<(u32, ValType)>) {
    let mut code = writer.code();
    match value {
        Some((local, ValType::I32)) => code.local_get(local).i64_extend_i32_u(),
        Some((local, ValType::F32)) => {
            code.local_get(local).i32_reinterpret_f32().i64_extend_i32_u()
        }
        Some((local, ValType::F64)) => code.local_get(local).i64_reinterpret_f64(),
        Some((local, _)) => code.local_get(local),
        None => code.i64_const(0),
    };
}
