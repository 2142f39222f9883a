//! What the shape of a module's code says about how it was built.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use wasmparser::{BinaryReader, FunctionBody, Operator};

use crate::Symbols;
use crate::ids::FunctionId;

/// How many instructions of an arm are looked at.
const MAX_FOLLOWED: usize = 200;

/// The first thing of note that an arm of a branch comes to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it")]
pub enum Landing {
    Unreachable,
    Call { function: FunctionId, offset: u32 },
    Other,
}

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

    /// Whether no data lies below a stack that has reached this address.
    pub fn has_stack_first(&self, stack_pointer: u32) -> bool {
        self.data_start.is_none_or(|start| start >= stack_pointer)
    }

    /// Where each arm of each conditional branch of function `id` leads, by the branch's offset. The
    /// arms are in the order of their counters.
    pub fn landings(&self, wasm: &[u8], id: FunctionId) -> BTreeMap<u32, Vec<Landing>> {
        let code: Vec<_> = self.located_operators(wasm, id).collect();
        // For each instruction the block around it, and for each block where it ends or has its `else`.
        let (mut parents, mut ends, mut elses, mut open) =
            (Vec::new(), HashMap::new(), HashMap::new(), Vec::new());
        for (index, (operator, _)) in code.iter().enumerate() {
            parents.push(open.last().copied());
            match operator {
                Operator::Block { .. }
                | Operator::Loop { .. }
                | Operator::If { .. }
                | Operator::TryTable { .. } => open.push(index),
                Operator::Else => elses.extend(open.last().map(|&block| (block, index + 1))),
                Operator::End => ends.extend(open.pop().map(|block| (block, index))),
                _ => {}
            }
        }
        let target = |from: usize, depth: u32| {
            let block = std::iter::successors(parents[from], |&block| parents[block])
                .nth(depth as usize)?;
            if matches!(code[block].0, Operator::Loop { .. }) {
                Some(block)
            } else {
                ends.get(&block).copied()
            }
        };
        let land = |mut at: Option<usize>| {
            for _ in 0..MAX_FOLLOWED {
                let Some((index, (operator, offset))) =
                    at.and_then(|index| Some((index, code.get(index)?)))
                else {
                    break;
                };
                at = match *operator {
                    Operator::Unreachable => return Landing::Unreachable,
                    Operator::Call { function_index } => {
                        return Landing::Call {
                            function: FunctionId(function_index),
                            offset: *offset,
                        };
                    }
                    Operator::Br { relative_depth } => target(index, relative_depth),
                    Operator::BrIf { .. }
                    | Operator::If { .. }
                    | Operator::BrTable { .. }
                    | Operator::Else => break,
                    Operator::Return | Operator::CallIndirect { .. } => break,
                    _ => Some(index + 1),
                };
            }
            Landing::Other
        };
        let arms = |(index, (operator, offset)): (usize, &(Operator<'_>, u32))| {
            let arms = match operator {
                Operator::BrIf { relative_depth } => {
                    vec![Some(index + 1), target(index, *relative_depth)]
                }
                Operator::If { .. } => {
                    vec![elses.get(&index).or(ends.get(&index)).copied(), Some(index + 1)]
                }
                Operator::BrTable { targets } => targets
                    .targets()
                    .flatten()
                    .chain([targets.default()])
                    .map(|depth| target(index, depth))
                    .collect(),
                _ => return None,
            };
            Some((*offset, arms.into_iter().map(land).collect()))
        };
        code.iter().enumerate().filter_map(arms).collect()
    }

    pub(crate) fn operators<'a>(
        &self,
        wasm: &'a [u8],
        id: FunctionId,
    ) -> impl Iterator<Item = Operator<'a>> {
        self.located_operators(wasm, id).map(|(operator, _)| operator)
    }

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
