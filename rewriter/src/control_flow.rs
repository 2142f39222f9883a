//! Where each instruction of a function passes control to.

use std::collections::HashMap;

use wasmparser::Operator;

use crate::Symbols;
use crate::ids::FunctionId;

/// What a Wasm instruction does to the flow of control. A jump's destination is an index among the
/// function's instructions, and an index past the last one leaves the function.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    /// In a control-flow graph, a Wasm instruction that only computes something, after which control
    /// goes on to the next instruction.
    Compute,
    /// The instruction calls a function, and control then goes on to the next instruction. The
    /// callee is `None` if the call is indirect.
    Call(Option<FunctionId>),
    /// In a control-flow graph, a Wasm instruction that always passes control to the instruction at
    /// this index. The start and the end of a block count as jumps too.
    Jump(usize),
    /// A conditional branch to one of the instructions at these indices, which are in the order of
    /// the branch's coverage counters.
    Branch(Vec<usize>),
    /// In a control-flow graph, a Wasm instruction that returns from its function, directly or by a
    /// tail call.
    Return,
    /// In a control-flow graph, a Wasm instruction that traps or throws.
    Unreachable,
}

/// One Wasm instruction in the control-flow graph of a function.
#[derive(Clone, Debug)]
pub struct Instruction {
    /// The instruction's file offset in the module.
    pub offset: u32,
    /// Where control goes after a Wasm instruction: to the next one, to a branch's destinations, or
    /// out of the function.
    pub step: Step,
}

/// The control flow of one function: its instructions in order, each with its successors. The edges
/// that exceptions take are left out.
#[derive(Debug)]
pub struct ControlFlow(pub Vec<Instruction>);

impl ControlFlow {
    /// The index, among a Wasm function's instructions, of the one at this file offset of the module.
    pub fn index_of(&self, offset: u32) -> Option<usize> {
        self.0.binary_search_by_key(&offset, |instruction| instruction.offset).ok()
    }

    /// The indices of the instructions that the conditional branch at this module offset can go to.
    /// Empty if there is no such branch.
    pub fn arms(&self, offset: u32) -> &[usize] {
        match self.index_of(offset).map(|index| &self.0[index].step) {
            Some(Step::Branch(targets)) => targets,
            _ => &[],
        }
    }

    /// The Wasm instructions that run from the one at index `start` on, up to the first that branches
    /// conditionally or leaves the function. In a loop without an exit, the iterator never ends.
    pub fn follow(&self, start: usize) -> impl Iterator<Item = &Instruction> {
        let next = |&index: &usize| match self.0.get(index)?.step {
            Step::Compute | Step::Call(_) => Some(index + 1),
            Step::Jump(target) => Some(target),
            Step::Branch(_) | Step::Return | Step::Unreachable => None,
        };
        std::iter::successors(Some(start), next).map_while(|index| self.0.get(index))
    }
}

impl Symbols {
    /// The function that function `id` calls next, after its call at `offset` has returned. `None`
    /// if the next call is indirect, or if a conditional branch or a return comes first.
    pub fn call_after(&self, wasm: &[u8], id: FunctionId, offset: u32) -> Option<FunctionId> {
        let flow = self.control_flow(wasm, id);
        let next = flow.0.partition_point(|instruction| instruction.offset <= offset);
        let callee = |instruction: &Instruction| match instruction.step {
            Step::Call(callee) => Some(callee),
            _ => None,
        };
        // The bound ends a loop that has neither a call nor an exit.
        flow.follow(next).take(flow.0.len()).find_map(callee).flatten()
    }

    /// Works out where control goes from each instruction of function `id`.
    pub fn control_flow(&self, wasm: &[u8], id: FunctionId) -> ControlFlow {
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
        let end_of = |block| ends.get(&block).copied().unwrap_or(code.len());
        let target = |from: usize, depth: u32| {
            let mut outwards = std::iter::successors(parents[from], |&block| parents[block]);
            match outwards.nth(depth as usize) {
                Some(block) if matches!(code[block].0, Operator::Loop { .. }) => block,
                Some(block) => end_of(block),
                None => code.len(),
            }
        };
        let step = |index: usize| match code[index].0 {
            Operator::Block { .. }
            | Operator::Loop { .. }
            | Operator::TryTable { .. }
            | Operator::End => Step::Jump(index + 1),
            Operator::Else => Step::Jump(target(index, 0)),
            Operator::Br { relative_depth } => Step::Jump(target(index, relative_depth)),
            Operator::BrIf { relative_depth } => {
                Step::Branch(vec![index + 1, target(index, relative_depth)])
            }
            Operator::If { .. } => {
                Step::Branch(vec![elses.get(&index).copied().unwrap_or(end_of(index)), index + 1])
            }
            Operator::BrTable { ref targets } => {
                let depths = targets.targets().flatten().chain([targets.default()]);
                Step::Branch(depths.map(|depth| target(index, depth)).collect())
            }
            Operator::Call { function_index } => Step::Call(Some(FunctionId(function_index))),
            Operator::CallIndirect { .. } | Operator::CallRef { .. } => Step::Call(None),
            Operator::Return
            | Operator::ReturnCall { .. }
            | Operator::ReturnCallIndirect { .. }
            | Operator::ReturnCallRef { .. } => Step::Return,
            Operator::Unreachable | Operator::Throw { .. } | Operator::ThrowRef => {
                Step::Unreachable
            }
            _ => Step::Compute,
        };
        let instruction = |index: usize| Instruction { offset: code[index].1, step: step(index) };
        ControlFlow((0..code.len()).map(instruction).collect())
    }
}
