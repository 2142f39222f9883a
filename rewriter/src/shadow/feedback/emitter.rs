//! Adds to one function the code that counts branch arms, records comparisons and burns fuel in
//! loops.

use std::ops::Range;

use wasm_encoder::{BlockType, ValType};
use wasmparser::Operator;

use crate::Error;
use crate::ids::FunctionId;
use crate::operators::{arm_count, is_comparison, table_arms};
use crate::shadow::helpers::Helper;
use crate::shadow::layout::COMPARE;
use crate::shadow::layout::feedback::{ENTERED, FUEL, LOGGING, SLOT, operands};
use crate::shadow::map::FeedbackMap;
use crate::shadow::plan::{Comparer, FeedbackPlan, Watch};
use crate::shadow::writer::Writer;

/// Emits the code by which one Wasm function guides the explorer's fuzzing: it counts branch arms,
/// records comparisons, and burns fuel in loops. It hands out the addresses reserved for that
/// function's data.
pub(in crate::shadow) struct FeedbackEmitter {
    watch: Option<Watch>,
    /// The addresses reserved for a function's branch counters, for fuzzing, that no branch has been
    /// given yet.
    counters: Range<u32>,
    /// The addresses reserved for recording how far apart the operands of a function's comparisons
    /// are, for fuzzing, that no comparison has been given yet.
    comparisons: Range<u32>,
    spare: u32,
    /// Whether the last Wasm instruction was a `loop`, so that the next one starts an iteration,
    /// where fuel is burnt to end a hanging fuzzing run.
    is_at_loop: bool,
    /// The original offset of each branch whose arms are counted to guide fuzzing, with the address
    /// of its first counter.
    pub branches: Vec<(u32, u32)>,
}

impl FeedbackEmitter {
    /// Starts to instrument a Wasm function for the explorer's fuzzing, and emits the code that runs
    /// on entry, before its first instruction.
    pub fn enter(
        writer: &mut Writer<'_>,
        (plan, map): (&FeedbackPlan, &FeedbackMap),
        id: FunctionId,
    ) -> Self {
        let placed = map.of(id);
        let emitter = FeedbackEmitter {
            watch: plan.watched.get(&id).copied(),
            counters: placed.map(|(_, watched)| watched.counters.clone()).unwrap_or_default(),
            comparisons: placed.map(|(_, watched)| watched.comparisons.clone()).unwrap_or_default(),
            spare: writer.new_local(ValType::I32),
            is_at_loop: false,
            branches: Vec::new(),
        };
        if let Some((flag, _)) = placed {
            let flag = writer.context.indices.at(flag);
            writer.code().i32_const(0).i32_const(ENTERED.into()).i32_store8(flag);
        }
        // Recursion can take as long as a loop.
        if emitter.watch == Some(Watch::CodeUnderTest) {
            emitter.burn_fuel(writer);
        }
        if let Some(&comparer) = plan.comparers.get(&id) {
            report_slices(writer, comparer);
        }
        emitter
    }

    /// Emits the instrumentation for fuzzing that goes before one Wasm instruction. The parameter
    /// `is_original` is false for code that the rewriter added, and for code that only an exception
    /// or nothing reaches, whose branches and comparisons are not recorded.
    pub fn before(
        &mut self,
        writer: &mut Writer<'_>,
        operator: &Operator<'_>,
        is_original: bool,
    ) -> Result<(), Error> {
        if std::mem::replace(&mut self.is_at_loop, matches!(operator, Operator::Loop { .. })) {
            self.burn_fuel(writer);
        }
        if !is_original || self.watch.is_none() {
            return Ok(());
        } else if is_comparison(operator) {
            self.compare(writer);
        } else if let Some(first) = take(&mut self.counters, arm_count(operator)) {
            self.branches.push((writer.site, first));
            match operator {
                Operator::BrTable { targets } => count_table(writer, first, &table_arms(targets)?),
                _ => self.count_branch(writer, first),
            }
        }
        Ok(())
    }

    fn burn_fuel(&self, writer: &mut Writer<'_>) {
        let fuel = writer.context.indices.at(FUEL);
        let mut code = writer.code();
        code.i32_const(0).i32_const(0).i32_load(fuel).i32_const(1).i32_sub();
        code.local_tee(self.spare).i32_store(fuel);
        code.local_get(self.spare).i32_eqz().if_(BlockType::Empty).unreachable().end();
    }

    fn count_branch(&self, writer: &mut Writer<'_>, first: u32) {
        let (counter, [(condition, _)]) = (writer.context.indices.at(first), writer.peek());
        let mut code = writer.code();
        code.local_get(condition).i32_const(0).i32_ne().local_tee(self.spare);
        code.local_get(self.spare).i32_load8_u(counter).i32_const(1).i32_add().i32_store8(counter);
    }

    fn compare(&mut self, writer: &mut Writer<'_>) {
        let (slot, locals) = (take(&mut self.comparisons, SLOT), writer.peek::<2>());
        if slot.is_none() {
            if_logging(writer);
        }
        let mut code = writer.code();
        code.i32_const(match locals[0].1 {
            ValType::I32 => operands::I32,
            ValType::I64 => operands::I64,
            _ => operands::FLOAT,
        } as i32);
        for (local, ty) in locals {
            code.local_get(local);
            match ty {
                ValType::I32 => code.i64_extend_i32_s(),
                ValType::F32 => code.f64_promote_f32().i64_reinterpret_f64(),
                ValType::F64 => code.i64_reinterpret_f64(),
                _ => &mut code,
            };
        }
        if let Some(slot) = slot {
            code.i32_const(slot as i32);
            writer.call(Helper::Compare);
        } else {
            writer.call(Helper::Hook(COMPARE));
            writer.code().end();
        }
    }
}

/// Removes `count` addresses from the start of `range`, and returns the first. `None` if `count` is
/// zero or the range is too short.
fn take(range: &mut Range<u32>, count: u32) -> Option<u32> {
    (1..=range.len() as u32).contains(&count).then(|| {
        range.start += count;
        range.start - count
    })
}

/// Emits the start of an `if` block that runs only while the host wants the operands of comparisons
/// reported, to guide fuzzing. The caller emits its `end`.
fn if_logging(writer: &mut Writer<'_>) {
    let logging = writer.context.indices.at(LOGGING);
    writer.code().i32_const(0).i32_load(logging).if_(BlockType::Empty);
}

/// Emits code that counts, to guide fuzzing, the arm that a `br_table` is about to take. The code is
/// a `br_table` itself, so that indices with the same destination share a counter.
fn count_table(writer: &mut Writer<'_>, first: u32, arms: &[u32]) {
    let (indices, [(index, _)]) = (writer.context.indices, writer.peek());
    let Some((&default, listed)) = arms.split_last() else { return };
    let count = arms.iter().max().map_or(0, |last| last + 1);
    let mut code = writer.code();
    for _ in 0..=count {
        code.block(BlockType::Empty);
    }
    code.local_get(index).br_table(listed.iter().copied(), default);
    for arm in 0..count {
        let counter = indices.at(first + arm);
        code.end().i32_const(0).i32_const(0).i32_load8_u(counter).i32_const(1).i32_add();
        code.i32_store8(counter).br(count - 1 - arm);
    }
    code.end();
}

fn report_slices(writer: &mut Writer<'_>, comparer: Comparer) {
    let slices = match comparer {
        Comparer::Slices(first) => [(first, first + 1), (first + 2, first + 3)],
        Comparer::Memcmp => [(0, 2), (1, 2)],
    };
    let mut code = writer.code();
    code.i32_const(operands::SLICES as i32);
    for (pointer, length) in slices {
        code.local_get(length).i64_extend_i32_u().i64_const(32).i64_shl();
        code.local_get(pointer).i64_extend_i32_u().i64_or();
    }
    writer.call(Helper::Hook(COMPARE));
}
