//! What the shape of a module's code says about how it was built.

use std::collections::BTreeSet;

use wasmparser::{BinaryReader, FunctionBody, Operator};

use crate::Symbols;

impl Symbols {
    /// Whether LLVM optimised function `id`. Unoptimised code never has `local.tee`, and always
    /// leaves by an explicit instruction and not by falling off its end.
    pub fn looks_optimised(&self, wasm: &[u8], id: u32) -> bool {
        let mut falls_off = true;
        for operator in self.operators(wasm, id) {
            match operator {
                Operator::LocalTee { .. } => return true,
                Operator::End => {}
                Operator::Return | Operator::Unreachable | Operator::Br { .. } => falls_off = false,
                _ => falls_off = true,
            }
        }
        falls_off
    }

    /// The functions that function `id` calls directly or takes a reference to.
    pub fn callees(&self, wasm: &[u8], id: u32) -> BTreeSet<u32> {
        let callee = |operator| match operator {
            Operator::Call { function_index }
            | Operator::ReturnCall { function_index }
            | Operator::RefFunc { function_index } => Some(function_index),
            _ => None,
        };
        self.operators(wasm, id).filter_map(callee).collect()
    }

    /// Whether no data lies below a stack that has reached this address.
    pub fn has_stack_first(&self, stack_pointer: u32) -> bool {
        self.data_start.is_none_or(|start| start >= stack_pointer)
    }

    fn operators<'a>(&self, wasm: &'a [u8], id: u32) -> impl Iterator<Item = Operator<'a>> {
        let body = &self.functions[id as usize].body;
        let bytes = wasm.get(body.start as usize..body.end as usize).unwrap_or_default();
        let reader = FunctionBody::new(BinaryReader::new(bytes, 0)).get_operators_reader();
        reader.into_iter().flatten().map_while(Result::ok)
    }
}
