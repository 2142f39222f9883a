//! Moves labels through loads, stores and bulk operations on the guest's first memory.

use wasm_encoder::BlockType;
use wasmparser::{MemArg, Operator};

use super::state::{Bulk, LabelLocal, Labels, Pending, emit_note, push_label};
use crate::operators::store_of;
use crate::shadow::helpers::{Helper, VECTOR_LOG_SIZE};
use crate::shadow::layout::access::{LOG_SIZE, LOSSY, SIGNED, STORE, WIDE};
use crate::shadow::layout::{self, note};
use crate::shadow::writer::Writer;

enum Access {
    /// For taint tracking, a scalar Wasm load, with the [`access`](layout::access) bits that give its
    /// size and how it extends the value.
    Load(u32),
    /// For taint tracking, a Wasm store of 2^n bytes, where n is the field.
    Store(u32),
    /// For taint tracking, a Wasm load of a whole SIMD vector. The explorer does not model vectors,
    /// so the result's dependence on inputs is lost.
    VectorLoad,
    LaneLoad,
}

fn classify(operator: &Operator<'_>) -> Option<(MemArg, Access)> {
    use Access::*;
    use Operator::*;
    Some(match *operator {
        I32Load { memarg } | F32Load { memarg } => (memarg, Load(2)),
        I64Load { memarg } | F64Load { memarg } => (memarg, Load(3 | WIDE)),
        I32Load8U { memarg } | I32Load16U { memarg } => (memarg, Load(memarg.max_align.into())),
        I32Load8S { memarg } | I32Load16S { memarg } => {
            (memarg, Load(u32::from(memarg.max_align) | SIGNED))
        }
        I64Load8U { memarg } | I64Load16U { memarg } | I64Load32U { memarg } => {
            (memarg, Load(u32::from(memarg.max_align) | WIDE))
        }
        I64Load8S { memarg } | I64Load16S { memarg } | I64Load32S { memarg } => {
            (memarg, Load(u32::from(memarg.max_align) | WIDE | SIGNED))
        }
        V128Load { memarg }
        | V128Load8x8S { memarg }
        | V128Load8x8U { memarg }
        | V128Load16x4S { memarg }
        | V128Load16x4U { memarg }
        | V128Load32x2S { memarg }
        | V128Load32x2U { memarg }
        | V128Load8Splat { memarg }
        | V128Load16Splat { memarg }
        | V128Load32Splat { memarg }
        | V128Load64Splat { memarg }
        | V128Load32Zero { memarg }
        | V128Load64Zero { memarg } => (memarg, VectorLoad),
        V128Load8Lane { memarg, .. }
        | V128Load16Lane { memarg, .. }
        | V128Load32Lane { memarg, .. }
        | V128Load64Lane { memarg, .. } => (memarg, LaneLoad),
        _ => store_of(operator).map(|memarg| (memarg, Store(memarg.max_align.into())))?,
    })
}

impl Labels {
    /// Emits the explorer's taint-tracking code that goes before a Wasm load, store or bulk memory
    /// operation. `None` if the instruction does not access the tracked memory.
    pub(super) fn memory_operation(
        &mut self,
        writer: &mut Writer<'_>,
        operator: &Operator<'_>,
    ) -> Option<Pending> {
        let labelled = writer.context.indices.guest_memory?;
        let bulk = match *operator {
            Operator::MemoryCopy { dst_mem, src_mem }
                if dst_mem == labelled && src_mem == labelled =>
            {
                Bulk::Copy
            }
            Operator::MemoryFill { mem } if mem == labelled => Bulk::Fill,
            Operator::MemoryInit { mem, .. } | Operator::MemoryCopy { dst_mem: mem, .. }
                if mem == labelled =>
            {
                Bulk::Overwrite
            }
            _ => {
                return classify(operator)
                    .filter(|(memarg, _)| memarg.memory == labelled)
                    .map(|found| self.access(writer, found));
            }
        };
        let ([to, second, length], operands) = (self.pop(), writer.peek().map(|(local, _)| local));
        // Pinning a length would keep later branches from changing it, as `len > 60` has to.
        let notes = [(to, note::PIN, Some(operands[0])), (length, note::LOSE, None)]
            .into_iter()
            .chain(match bulk {
                Bulk::Copy => Some((second, note::PIN, Some(operands[1]))),
                Bulk::Overwrite => Some((second, note::LOSE, None)),
                Bulk::Fill => None,
            });
        for (label, kind, value) in notes {
            label.into_iter().for_each(|label| emit_note(writer, kind, label, value));
        }
        Some(Pending::Bulk(bulk, operands, second))
    }

    fn access(&mut self, writer: &mut Writer<'_>, (memarg, access): (MemArg, Access)) -> Pending {
        let ((address, _), [address_label, value_label]) = match access {
            Access::Load(_) | Access::VectorLoad => {
                (writer.peek::<1>()[0], [self.pop::<1>()[0], None])
            }
            _ => (writer.peek::<2>()[0], self.pop()),
        };
        let (helper, bits) = match access {
            Access::Load(bits) => (Helper::Load(bits & LOG_SIZE), bits),
            Access::Store(size) => (Helper::Store(size), size.min(LOG_SIZE) | STORE),
            Access::VectorLoad | Access::LaneLoad => {
                (Helper::Load(VECTOR_LOG_SIZE), LOG_SIZE | STORE | LOSSY)
            }
        };
        let site = writer.site;
        writer.code().local_get(address).i32_const(memarg.offset as i32);
        push_label(writer, address_label);
        writer.code().i32_const((site << layout::access::BITS | bits) as i32);
        if matches!(helper, Helper::Store(_)) {
            push_label(writer, value_label);
        }
        writer.call(helper);
        if matches!(helper, Helper::Store(_)) {
            return Pending::Nothing;
        }
        let slot = self.next_slot(writer);
        writer.code().local_set(slot);
        Pending::Result(Some(slot))
    }
}

/// Emits the code that updates the labels (taint tags that tie bytes to inputs) of the bytes that a
/// bulk memory operation writes. It goes after the operation, so that it does not run if the
/// operation traps.
pub(super) fn finish(
    writer: &mut Writer<'_>,
    bulk: Bulk,
    [to, second, length]: [u32; 3],
    label: LabelLocal,
) {
    if bulk == Bulk::Copy {
        writer.code().local_get(to).local_get(second).local_get(length);
        return writer.call(Helper::Copy);
    }
    writer.code().local_get(to).local_get(length);
    writer.call(Helper::Clear);
    if let Some(label) = label.filter(|_| bulk == Bulk::Fill) {
        writer
            .code()
            .local_get(label)
            .if_(BlockType::Empty)
            .local_get(to)
            .local_get(label)
            .local_get(length);
        writer.call(Helper::Hook(layout::FILL));
        writer.code().end();
    }
}
