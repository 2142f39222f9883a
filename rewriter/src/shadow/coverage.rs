//! Adds coverage counters to a function's blocks and branches. In a module with labels, it also
//! records how close the operands of each integer comparison have come.

use std::ops::Range;

use wasm_encoder::ValType;
use wasmparser::Operator;

use super::helpers::Helper;
use super::layout::DISTANCE_SIZE;
use super::map::{Block, BranchSite, ShadowMap};
use super::writer::Writer;
use crate::ids::FunctionId;
use crate::operators::is_integer_comparison;

/// Adds coverage counters to the blocks and branches of one Wasm function, and records which code
/// each one counts.
pub(super) struct Coverage<'a> {
    map: &'a mut ShadowMap,
    function: FunctionId,
    /// Whether the next Wasm instruction continues the basic block that last got a coverage counter,
    /// and so needs no new counter.
    in_block: bool,
}

impl<'a> Coverage<'a> {
    pub fn new(map: &'a mut ShadowMap, function: FunctionId) -> Self {
        Coverage { map, function, in_block: false }
    }

    pub fn before(&mut self, writer: &mut Writer<'_>, operator: &Operator<'_>) {
        use Operator::*;
        match operator {
            Block { .. } => return,
            Loop { .. } | Else | End | TryTable { .. } => {
                self.in_block = false;
                return;
            }
            _ => self.extend_block(writer, matches!(operator, Unreachable | Br { .. })),
        }
        match operator {
            BrIf { .. } | If { .. } => self.branch(writer, 1),
            BrTable { targets } => self.branch(writer, targets.len()),
            Call { .. } | CallIndirect { .. } | CallRef { .. } => self.in_block = false,
            _ if is_integer_comparison(operator) && writer.context.regions.cells != 0 => {
                self.distance(writer);
            }
            _ => {}
        }
    }

    /// Reserves the next `count` coverage counters, and returns their indices.
    fn counters(&mut self, count: u32) -> Range<u32> {
        self.map.counters += count;
        self.map.counters - count..self.map.counters
    }

    fn extend_block(&mut self, writer: &mut Writer<'_>, is_trivial: bool) {
        let site = writer.site;
        if let Some(block) = self.map.blocks.last_mut().filter(|_| self.in_block) {
            block.code.end = site + 1;
            return;
        }
        let counter = self.counters(1).start;
        self.map.blocks.push(Block {
            function: self.function,
            code: site..site + 1,
            counter,
            is_trivial,
        });
        self.in_block = true;
        writer.code().i32_const((self.map.regions.counters + counter) as i32);
        writer.call(Helper::Count);
    }

    fn branch(&mut self, writer: &mut Writer<'_>, last_arm: u32) {
        let (counters, [(condition, _)]) = (self.counters(last_arm + 1), writer.peek());
        let mut code = writer.code();
        code.local_get(condition)
            .i32_const(last_arm as i32)
            .local_get(condition)
            .i32_const(last_arm as i32)
            .i32_lt_u()
            .select();
        code.i32_const((self.map.regions.counters + counters.start) as i32).i32_add();
        writer.call(Helper::Count);
        self.map.branches.push(BranchSite {
            function: self.function,
            offset: writer.site,
            counters,
        });
        self.in_block = false;
    }

    fn distance(&mut self, writer: &mut Writer<'_>) {
        for (local, ty) in writer.peek::<2>() {
            writer.code().local_get(local);
            if ty == ValType::I32 {
                writer.code().i64_extend_i32_s();
            }
        }
        writer
            .code()
            .i32_const((self.map.regions.distances + DISTANCE_SIZE * self.map.distances) as i32);
        writer.call(Helper::Distance);
        self.map.distances += 1;
    }
}
