//! Marks the pages that a function writes to. Unoptimised code mostly stores to its own frame, which
//! needs no mark, since nothing is kept there from one run to the next.

use wasmparser::{FunctionBody, MemArg, Operator};

use crate::Error;
use crate::operators::{assigned_locals, store_of};
use crate::shadow::helpers::Helper;
use crate::shadow::layout::feedback::{PAGE_BITS, WRITTEN};
use crate::shadow::writer::Writer;

/// What is known statically of a Wasm operand or local, in order to recognise stores to a function's
/// own stack frame, which fuzzing need not undo between runs.
#[derive(Clone, Copy, PartialEq, Eq)]
enum StaticValue {
    Unknown,
    Constant,
    /// A Wasm value that is an address at a fixed distance from the stack pointer, and so in the
    /// function's own stack frame.
    InFrame,
}

/// Emits the code that flags each memory page that a Wasm function writes outside its own stack
/// frame, so that fuzzing can restore just those pages between runs.
pub(in crate::shadow) struct DirtyPages {
    operands: Vec<StaticValue>,
    /// For each Wasm local, whether it is known to hold a constant or an address in the function's
    /// stack frame. `None` for a local that is not assigned exactly once.
    locals: Vec<Option<StaticValue>>,
}

impl DirtyPages {
    pub fn new(writer: &Writer<'_>, body: &FunctionBody<'_>, params: u32) -> Result<Self, Error> {
        let mut values: Vec<_> =
            (0..writer.validator.len_locals()).map(|local| u32::from(local < params)).collect();
        for local in assigned_locals(body)? {
            values[local as usize] += 1;
        }
        let locals =
            values.iter().map(|&count| (count == 1).then_some(StaticValue::Unknown)).collect();
        Ok(DirtyPages { operands: Vec::new(), locals })
    }

    pub fn before(&mut self, writer: &mut Writer<'_>, operator: &Operator<'_>, is_live: bool) {
        use Operator::*;
        if !is_live {
            return self.operands.clear();
        }
        self.operands
            .resize(writer.validator.operand_stack_height() as usize, StaticValue::Unknown);
        let is_guests = |memory: u32| writer.context.indices.guest_memory == Some(memory);
        match *operator {
            _ if let Some(memarg) = store_of(operator)
                && is_guests(memarg.memory)
                && self.operand(1) != StaticValue::InFrame =>
            {
                mark(writer, memarg);
            }
            MemoryCopy { dst_mem: mem, .. } | MemoryFill { mem } | MemoryInit { mem, .. }
                if is_guests(mem) && self.operand(2) != StaticValue::InFrame =>
            {
                let [(address, _), _, (length, _)] = writer.peek();
                writer.code().local_get(address).local_get(length);
                writer.call(Helper::MarkWritten);
            }
            _ => {}
        }
        self.follow(writer, operator);
    }

    fn operand(&self, depth: usize) -> StaticValue {
        self.operands.iter().nth_back(depth).copied().unwrap_or(StaticValue::Unknown)
    }

    /// Updates which Wasm operands and locals are known to be constants or addresses in the
    /// function's stack frame, for the effect of one instruction.
    fn follow(&mut self, writer: &mut Writer<'_>, operator: &Operator<'_>) {
        use Operator::*;
        let (below, top) = (self.operand(1), self.operand(0));
        let result = match *operator {
            I32Const { .. } => StaticValue::Constant,
            GlobalGet { global_index }
                if writer.context.indices.stack_pointer == Some(global_index) =>
            {
                StaticValue::InFrame
            }
            I32Add | I32Sub | I32And if top == StaticValue::Constant => below,
            LocalGet { local_index } => {
                self.locals[local_index as usize].unwrap_or(StaticValue::Unknown)
            }
            LocalSet { local_index } | LocalTee { local_index } => {
                self.locals[local_index as usize].iter_mut().for_each(|known| *known = top);
                top
            }
            _ => StaticValue::Unknown,
        };
        let (pops, pushes) =
            operator.operator_arity(&writer.validator.visitor(0)).unwrap_or((u32::MAX, 0));
        self.operands.truncate(self.operands.len().saturating_sub(pops as usize));
        self.operands.extend(std::iter::repeat_n(result, pushes as usize));
    }
}

/// Emits code that flags the memory page in which the next store begins as written, so that the page
/// is restored before the next fuzzing run.
fn mark(writer: &mut Writer<'_>, memarg: MemArg) {
    let (written, [(address, _), _]) = (writer.context.indices.at(WRITTEN), writer.peek());
    let mut code = writer.code();
    code.local_get(address);
    if memarg.offset != 0 {
        code.i32_const(memarg.offset as i32).i32_add();
    }
    code.i32_const(PAGE_BITS as i32).i32_shr_u().i32_const(1).i32_store8(written);
}
