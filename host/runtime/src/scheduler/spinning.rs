//! Moves the clock to the next deadline when the threads that can run only spin, as if they waited.

use std::ops::Range;

use molerun_world::ClockId;

use super::chooser::Pause;
use super::schedules;
use crate::ids::{Address, ThreadId};
use crate::machine::{Context, Guest};

/// If the next deadline is nearer than this many nanoseconds, letting threads busy-wait up to it is
/// cheaper than checking whether they all only spin.
const LEAST_JUMP: u64 = 10_000_000;
/// A function that calls nothing keeps a frame of up to this size below the stack pointer.
const LEAF_FRAME: u32 = 128;

/// Notes that the running thread has run for `nanos`, and moves the clock to the next deadline if no
/// thread can make progress before that deadline.
pub(super) fn skip_time_if_all_spin(guest: &mut Guest<'_>, nanos: u64, pause: Pause) {
    if !guest.spin_detector().note_running(nanos) {
        return;
    }
    let Some(timeout) = guest.scheduler().next_deadline() else { return };
    let world = guest.world();
    let deadline = world.next_timer().map_or(timeout, |timer| timer.min(timeout));
    let gap = deadline.saturating_sub(world.clock.peek(ClockId::Monotonic));
    if gap < LEAST_JUMP {
        guest.spin_detector().postpone();
    } else if sample(guest, deadline, pause) {
        tracing::debug!(nanos = gap, "every runnable thread spins, so the clock jumps");
        guest.world().clock.advance(gap);
    }
}

/// Hashes the guest's state to see whether it repeats, and returns whether all threads that can run
/// are now known only to spin (busy-wait).
fn sample(guest: &mut Guest<'_>, deadline: u64, pause: Pause) -> bool {
    let (id, world) = (guest.thread_id(), guest.world());
    // A thread that reads the clock may be waiting for a time that the scheduler does not know of.
    let outside = [id.0.into(), deadline, world.activity(), world.clock.readings()];
    let mut others = guest.updated_scheduler().candidates().to_vec();
    others.retain(|&other| other != id);
    let parts = memory_in_use(guest, &others);
    if !guest.spin_detector().begin_sample(parts.iter().map(Range::len).sum()) {
        return false;
    }
    let mut state = blake3::Hasher::new();
    state.update(outside.map(u64::to_le_bytes).as_flattened());
    for part in parts {
        state.update(&guest.bytes()[part]);
    }

    let points = schedules::points_passed(guest);
    let repeated = guest.spin_detector().note_state(state.finalize(), points, &others);
    // Optimised code can compute for a long time with nothing but its locals.
    let spins = repeated.is_some_and(|points_then| {
        pause == Pause::Yield || points > points_then || is_in_unoptimised_code(guest)
    });
    guest.spin_detector().end_sample(id, spins, &others)
}

fn is_in_unoptimised_code(guest: &Guest<'_>) -> bool {
    let module = guest.module();
    let function = guest.stack().first().and_then(|&at| module.symbols().function_at(at));
    function.is_some_and(|function| !module.is_optimised(function))
}

/// The parts of the running process's memory that are hashed to detect spinning threads. They leave
/// out what lies below each stack pointer, and the whole stacks of `others`, the other runnable
/// threads, which may be anywhere in their loops. `others` must be sorted.
fn memory_in_use(guest: &mut Guest<'_>, others: &[ThreadId]) -> Vec<Range<usize>> {
    let unused = |stack: Range<Address>, top: u32| {
        stack.start..Address(top.saturating_sub(LEAF_FRAME).max(stack.start.0).min(stack.end.0))
    };
    let mut gaps: Vec<_> = guest.spare_stacks().iter().map(|block| block.range.clone()).collect();
    gaps.extend(guest.stack_pointer().map(|top| unused(guest.stack_range(), top)));
    for (id, thread) in guest.scheduler().threads_of(guest.process_id()) {
        gaps.extend(match thread.context() {
            Context::Unallocated(_) | Context::Loaded => None,
            Context::New(context) => context.block(),
            Context::Saved(context) if others.binary_search(&id).is_ok() => {
                Some(context.stack_range())
            }
            Context::Saved(context) => {
                Some(unused(context.stack_range(), context.saved_stack_pointer()))
            }
        });
    }
    gaps.sort_by_key(|gap| gap.start);
    let (mut parts, mut start, size) = (Vec::new(), 0, guest.bytes().len());
    for gap in gaps {
        parts.push(start..(gap.start.0 as usize).clamp(start, size));
        start = (gap.end.0 as usize).clamp(start, size);
    }
    parts.push(start..size);
    parts
}
