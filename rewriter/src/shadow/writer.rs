//! The output of the shadow pass for one function, to which coverage, labels and feedback all write.

use std::collections::HashMap;

use wasm_encoder::{InstructionSink, ValType};
use wasmparser::{FuncValidator, ValidatorResources};

use super::helpers::{Helper, Indices};
use super::layout::Regions;
use super::map::FeedbackMap;
use super::plan::{FeedbackPlan, ShadowPlan};

/// What all of a module's functions share while they are instrumented for coverage or the explorer.
pub(super) struct Context<'a> {
    pub plan: &'a ShadowPlan,
    pub indices: &'a Indices,
    pub regions: Regions,
    /// Whether the rewriter has replaced the module's Wasm exceptions by tests of a global, as it
    /// does for the simulated Linux.
    pub is_lowered: bool,
    pub feedback: Option<(&'a FeedbackPlan, &'a FeedbackMap)>,
    /// `(offset in the module that walrus emitted, original offset)` of each original instruction,
    /// in order.
    pub origins: &'a [(u32, u32)],
}

/// Collects the new code and the added locals of one Wasm function while it is instrumented for
/// coverage or the explorer.
pub(super) struct Writer<'a> {
    pub context: &'a Context<'a>,
    /// Gives the types of the operands on the Wasm stack while a function is instrumented. It has
    /// seen every instruction before the current one.
    pub validator: FuncValidator<ValidatorResources>,
    /// The offset in the original module of the Wasm instruction that is being instrumented. For an
    /// instruction that the rewriter added, it is the offset of the last original instruction before
    /// it.
    pub site: u32,
    pub bytes: Vec<u8>,
    pub added_locals: Vec<ValType>,
    /// For each type and stack depth, the scratch Wasm local to which [`Writer::peek`] copies an
    /// operand so that instrumentation can read it.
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

    /// The type of the operand at `depth` below the top of the stack. `None` if the operand is a
    /// reference or its type is unknown.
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

    /// Emits code that copies the top `N` operands to scratch locals and leaves them on the stack.
    /// Returns each local with its type, deepest operand first.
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
