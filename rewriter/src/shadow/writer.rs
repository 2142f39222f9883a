//! The output of the shadow pass for one function, to which coverage, labels and feedback all write.

use std::collections::HashMap;

use wasm_encoder::{InstructionSink, ValType};
use wasmparser::{FuncValidator, ValidatorResources};

use super::helpers::{Helper, Indices};
use super::layout::Regions;
use super::map::FeedbackMap;
use super::plan::{FeedbackPlan, ShadowPlan};

/// What every function's rewriting reads.
pub(super) struct Context<'a> {
    pub plan: &'a ShadowPlan,
    pub indices: &'a Indices,
    pub regions: Regions,
    pub is_lowered: bool,
    pub feedback: Option<(&'a FeedbackPlan, &'a FeedbackMap)>,
    /// `(offset after the first pass, original offset)` of each original instruction, in order.
    pub origins: &'a [(u32, u32)],
}

/// A function that is being written.
pub(super) struct Writer<'a> {
    pub context: &'a Context<'a>,
    /// It has seen everything before the current instruction.
    pub validator: FuncValidator<ValidatorResources>,
    /// The current instruction's original offset, or the nearest one before it.
    pub site: u32,
    pub bytes: Vec<u8>,
    pub added_locals: Vec<ValType>,
    temporaries: HashMap<(ValType, u32), u32>,
}

impl<'a> Writer<'a> {
    pub fn new(context: &'a Context<'a>, validator: FuncValidator<ValidatorResources>) -> Self {
        let (bytes, added_locals, temporaries) = Default::default();
        Writer { context, validator, site: 0, bytes, added_locals, temporaries }
    }

    pub fn code(&mut self) -> InstructionSink<'_> {
        InstructionSink::new(&mut self.bytes)
    }

    pub fn call(&mut self, helper: Helper) {
        let function = self.context.indices.function(helper);
        self.code().call(function);
    }

    pub fn new_local(&mut self, ty: ValType) -> u32 {
        self.added_locals.push(ty);
        self.validator.len_locals() + self.added_locals.len() as u32 - 1
    }

    /// The type of the operand this far from the top, unless it is a reference.
    pub fn operand(&self, depth: u32) -> Option<ValType> {
        match self.validator.get_operand_type(depth as usize)?? {
            wasmparser::ValType::I32 => Some(ValType::I32),
            wasmparser::ValType::I64 => Some(ValType::I64),
            wasmparser::ValType::F32 => Some(ValType::F32),
            wasmparser::ValType::F64 => Some(ValType::F64),
            wasmparser::ValType::V128 => Some(ValType::V128),
            wasmparser::ValType::Ref(_) => None,
        }
    }

    /// Copies the top operands to locals, deepest first, and leaves them on the stack.
    pub fn peek<const N: usize>(&mut self) -> [(u32, ValType); N] {
        let locals = std::array::from_fn(|index| {
            let depth = (N - 1 - index) as u32;
            let ty = self.operand(depth).unwrap_or(ValType::I32);
            let known = self.temporaries.get(&(ty, depth)).copied();
            let local = known.unwrap_or_else(|| self.new_local(ty));
            self.temporaries.insert((ty, depth), local);
            (local, ty)
        });
        let rest = locals.iter().skip(1).map(|&(local, _)| local);
        let mut code = self.code();
        rest.clone().rev().fold(&mut code, InstructionSink::local_set).local_tee(locals[0].0);
        rest.fold(&mut code, InstructionSink::local_get);
        locals
    }
}
