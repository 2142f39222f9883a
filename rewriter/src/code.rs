//! Questions that are answered by reading a function's instructions.

use std::collections::BTreeSet;

use wasmparser::{BinaryReader, FunctionBody, Operator};

use crate::Symbols;
use crate::ids::FunctionId;

impl Symbols {
    /// Whether LLVM optimised function `id`. Unoptimised code never has `local.tee`, and always
    /// leaves by an explicit instruction and not by falling off its end.
    pub fn looks_optimised(&self, wasm: &[u8], id: FunctionId) -> bool {
        let mut falls_off = true;
        for operator in self.operators(wasm, id) {
            match operator {
                Operator::LocalTee { .. } => return true,
                Operator::End => {}
                Operator::Return
                | Operator::Unreachable
                | Operator::Br { .. }
                | Operator::Throw { .. }
                | Operator::ThrowRef => falls_off = false,
                _ => falls_off = true,
            }
        }
        falls_off
    }

    /// The functions that function `id` calls directly or takes a reference to.
    pub fn callees(&self, wasm: &[u8], id: FunctionId) -> BTreeSet<FunctionId> {
        let callee = |operator| match operator {
            Operator::Call { function_index }
            | Operator::ReturnCall { function_index }
            | Operator::RefFunc { function_index } => Some(FunctionId(function_index)),
            _ => None,
        };
        self.operators(wasm, id).filter_map(callee).collect()
    }

    /// Whether the linker has put the stack below all static data, so that a stack overflow traps
    /// and does not overwrite data. `stack_pointer` is any address within the stack.
    pub fn has_stack_first(&self, stack_pointer: u32) -> bool {
        self.data_start.is_none_or(|start| start >= stack_pointer)
    }

    pub(crate) fn operators<'a>(
        &self,
        wasm: &'a [u8],
        id: FunctionId,
    ) -> impl Iterator<Item = Operator<'a>> {
        self.located_operators(wasm, id).map(|(operator, _)| operator)
    }

    /// The Wasm instructions of one function, each with its file offset in the module. Empty for an
    /// imported function.
    pub(crate) fn located_operators<'a>(
        &self,
        wasm: &'a [u8],
        id: FunctionId,
    ) -> impl Iterator<Item = (Operator<'a>, u32)> {
        let body = &self.functions[id.index()].body;
        let bytes = wasm.get(body.start as usize..body.end as usize).unwrap_or_default();
        let reader =
            FunctionBody::new(BinaryReader::new(bytes, body.start as usize)).get_operators_reader();
        let operators = reader
            .into_iter()
            .flat_map(|reader| reader.into_iter_with_offsets())
            .map_while(Result::ok);
        operators.map(|(operator, offset)| (operator, offset as u32))
    }
}
