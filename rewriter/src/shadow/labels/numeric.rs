//! Moves labels through numeric instructions and `select`, by asking the host for the result's
//! label.

use wasm_encoder::{BlockType, ValType};

use super::state::{LabelLocal, Labels, Pending, push_label};
use crate::shadow::helpers::Helper;
use crate::shadow::layout::{self, SATURATING};

/// The opcode of `i32.eqz`, the first of the numeric instructions with one-byte opcodes.
const I32_EQZ: u8 = 0x45;
/// The opcode of `i64.extend32_s`, the last of the numeric instructions with one-byte opcodes.
const I64_EXTEND32_S: u8 = 0xc4;
/// The first byte of the opcodes of Wasm's saturating float-to-integer conversions, among other
/// instructions.
const MISC_PREFIX: u8 = 0xfc;
/// The second byte of `i64.trunc_sat_f64_u`, the last of the saturating conversions.
const I64_TRUNC_SAT_F64_U: u8 = 7;
use crate::shadow::writer::Writer;

/// The one-byte code by which instrumented code names a scalar numeric Wasm instruction to the
/// explorer, which models those instructions. `None` for any other instruction.
pub(super) fn opcode(encoded: &[u8]) -> Option<u8> {
    match *encoded {
        [opcode @ I32_EQZ..=I64_EXTEND32_S] => Some(opcode),
        [MISC_PREFIX, second @ ..=I64_TRUNC_SAT_F64_U] => Some(SATURATING + second),
        _ => None,
    }
}

impl Labels {
    pub(super) fn operate(
        &mut self,
        writer: &mut Writer<'_>,
        opcode: u8,
        operands: u32,
    ) -> Pending {
        let labels = if operands == 1 { [self.pop::<1>()[0], None] } else { self.pop() };
        if labels == [None, None] {
            return Pending::Result(None);
        }
        let values = if operands == 1 {
            [Some(writer.peek::<1>()[0]), None]
        } else {
            writer.peek().map(Some)
        };
        let site = writer.site as i32;
        self.if_labelled(writer, &labels, |writer| {
            writer.code().i32_const(opcode.into()).i32_const(site);
            labels.into_iter().for_each(|label| push_label(writer, label));
            values.into_iter().for_each(|value| push_bits(writer, value));
            writer.call(Helper::Hook(layout::OPERATE));
        })
    }

    pub(super) fn select(&mut self, writer: &mut Writer<'_>) -> Pending {
        let labels @ [first, second, condition] = self.pop();
        if labels == [None; 3] {
            return Pending::Result(None);
        }
        let [a, b, (chooser, _)] = writer.peek();
        self.if_labelled(writer, &labels, |writer| {
            writer.code().i32_const(if matches!(a.1, ValType::I32 | ValType::F32) { 4 } else { 8 });
            [condition, Some(chooser), first, second]
                .into_iter()
                .for_each(|local| push_label(writer, local));
            [a, b].into_iter().for_each(|value| push_bits(writer, Some(value)));
            writer.call(Helper::Hook(layout::SELECT));
        })
    }

    /// Emits code that computes the label (the taint tag that ties a value to an input) of an
    /// instruction's result. It is zero, meaning none, unless an operand has a label at run time.
    /// Then the code that the callback `ask` emits gives it.
    fn if_labelled(
        &mut self,
        writer: &mut Writer<'_>,
        labels: &[LabelLocal],
        ask: impl FnOnce(&mut Writer<'_>),
    ) -> Pending {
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
        Pending::Result(Some(slot))
    }
}

/// Emits code that pushes the bits of a local as an `i64`, or zero if there is no local.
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
