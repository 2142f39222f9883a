//! The code of the helper functions that the shadow pass adds to a module.

use wasm_encoder::{BlockType, Function, InstructionSink, ValType};

use super::helpers::{Helper, Indices};
use super::layout::{CELL_SIZE, LABEL_SIZE_SHIFT, LABEL_STEP};
use super::{feedback, layout};

/// Encodes the Wasm body, with its locals, of one of the helper functions that the instrumentation
/// for coverage and the explorer calls.
pub(super) fn encode(helper: Helper, indices: &Indices) -> Vec<u8> {
    let params = helper.signature().0.len() as u32;
    let mut function = Function::new([(2, ValType::I32), (1, ValType::I64)]);
    let mut writer = HelperWriter { code: function.instructions(), indices, spare: params };
    match helper {
        Helper::Hook(slot) => {
            writer
                .push_params(params)
                .i32_const(slot as i32)
                .call_indirect(indices.hooks, indices.entry(helper).1);
        }
        Helper::Load(log_size) => writer.load(log_size),
        Helper::Store(log_size) => writer.store(log_size),
        Helper::Copy | Helper::Clear => writer.bulk(params - 1),
        Helper::Distance => writer.distance(),
        Helper::Compare => feedback::compare(&mut writer.code, indices, params),
        Helper::MarkWritten => feedback::mark_written(&mut writer.code, indices, params),
        Helper::Count => {
            writer
                .code
                .local_get(0)
                .local_get(0)
                .i32_load8_u(indices.at(0))
                .i32_const(u8::MAX.into())
                .i32_rem_u();
            writer.code.i32_const(1).i32_add().i32_store8(indices.at(0));
        }
    }
    function.instructions().end();
    function.into_raw_body()
}

struct HelperWriter<'a> {
    code: InstructionSink<'a>,
    indices: &'a Indices,
    /// The index of the first scratch local in a generated Wasm helper function. There are two `i32`
    /// and then one `i64`.
    spare: u32,
}

impl<'a> HelperWriter<'a> {
    fn push_params(&mut self, params: u32) -> &mut InstructionSink<'a> {
        (0..params).fold(&mut self.code, InstructionSink::local_get)
    }

    /// Emits code that replaces the address of a byte, on the operand stack, by the address in the
    /// instrumentation's own memory of that byte's label (the taint tag that ties it to an input).
    fn cell_of_address(&mut self) -> &mut InstructionSink<'a> {
        self.code
            .i32_const(CELL_SIZE.ilog2() as i32)
            .i32_shl()
            .i32_const(self.indices.regions.cells.wrapping_sub(1) as i32)
            .i32_and()
    }

    fn find_cell(&mut self) {
        self.code.local_get(0).local_get(1).i32_add();
        let cell = self.spare;
        self.cell_of_address().local_set(cell);
    }

    /// Emits the body of the Wasm helper function [`Helper::Load`], which finds a loaded value's
    /// label (the taint tag that ties it to an input). It calls the host unless the bytes have no
    /// labels, or are exactly the bytes of one labelled `i32` or `i64`.
    fn load(&mut self, log_size: u32) {
        let (indices, cell, first) = (self.indices, self.spare, self.spare + 1);
        self.find_cell();
        self.code
            .local_get(2)
            .i32_eqz()
            .if_(BlockType::Empty)
            .local_get(cell)
            .i32_load(indices.at(0))
            .local_tee(first);
        for byte in 1..1 << log_size {
            self.code.local_get(cell).i32_load(indices.at(CELL_SIZE * byte)).i32_or();
        }
        self.code.i32_eqz().if_(BlockType::Empty).i32_const(0).return_().end();
        if matches!(log_size, 2 | 3) {
            // The access must be plain: an `i32` is not extended, and an `i64` is wide.
            let plain = if log_size == 2 { 2 } else { 3 | layout::access::WIDE };
            self.code
                .local_get(3)
                .i32_const((1 << layout::access::BITS) - 1)
                .i32_and()
                .i32_const(plain as i32)
                .i32_xor();
            self.code
                .local_get(first)
                .i32_const(LABEL_STEP as i32 - 1)
                .i32_and()
                .i32_const((log_size << LABEL_SIZE_SHIFT) as i32)
                .i32_xor()
                .i32_or();
            for byte in 1..1 << log_size {
                self.code
                    .local_get(cell)
                    .i32_load(indices.at(CELL_SIZE * byte))
                    .local_get(first)
                    .i32_const(byte as i32)
                    .i32_add()
                    .i32_xor()
                    .i32_or();
            }
            self.code.i32_eqz().if_(BlockType::Empty).local_get(first).return_().end();
        }
        self.code.end();
        self.push_params(4).call(indices.function(Helper::Hook(layout::ACCESS)));
    }

    fn store(&mut self, log_size: u32) {
        let (indices, cell, step) = (self.indices, self.spare, self.spare + 1);
        self.code.local_get(2).if_(BlockType::Empty);
        self.push_params(4).call(indices.function(Helper::Hook(layout::ACCESS))).drop().end();
        self.find_cell();
        self.code.local_get(4).i32_const(0).i32_ne().local_set(step);
        for byte in 0..1 << log_size {
            self.code
                .local_get(cell)
                .local_get(4)
                .local_get(step)
                .i32_const(byte as i32)
                .i32_mul()
                .i32_add()
                .i32_store(indices.at(CELL_SIZE * byte));
        }
    }

    /// Emits the body of [`Helper::Copy`] or [`Helper::Clear`], which copy or clear the taint labels
    /// of a range of memory, and do nothing if the range goes beyond the tracked memory. `length` is
    /// the index of the length parameter, and so the number of addresses before it.
    fn bulk(&mut self, length: u32) {
        let (memory, labelled) =
            (self.indices.memory, i64::from(self.indices.regions.cells / CELL_SIZE));
        for address in 0..length {
            self.code
                .local_get(address)
                .i64_extend_i32_u()
                .local_get(length)
                .i64_extend_i32_u()
                .i64_add();
            self.code.i64_const(labelled).i64_gt_u().br_if(0);
        }
        for address in 0..length {
            self.code.local_get(address);
            self.cell_of_address();
        }
        if length == 1 {
            self.code
                .i32_const(0)
                .local_get(length)
                .i32_const(CELL_SIZE.ilog2() as i32)
                .i32_shl()
                .memory_fill(memory);
        } else {
            self.code
                .local_get(length)
                .i32_const(CELL_SIZE.ilog2() as i32)
                .i32_shl()
                .memory_copy(memory, memory);
        }
    }

    fn distance(&mut self) {
        let (at, complement, difference) = (self.indices.at(0), self.spare, self.spare + 2);
        let code = &mut self.code;
        code.local_get(0).local_get(1).i64_sub().local_get(1).local_get(0).i64_sub();
        code.local_get(0).local_get(1).i64_gt_s().select().local_tee(difference);
        code.i64_const(u32::MAX.into()).i64_ge_u().br_if(0);
        code.local_get(difference).i32_wrap_i64().i32_const(-1).i32_xor().local_tee(complement);
        code.local_get(2).i32_load(at).i32_le_u().br_if(0);
        code.local_get(2).local_get(complement).i32_store(at);
    }
}
