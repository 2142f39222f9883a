//! Finds out that the threads which can run only spin, so that the clock may jump as if they waited.
//!
//! A thread spins if it comes back to the same memory although every other has had a turn. Comparing
//! memory is dear, so it is done in probes, which get rarer for as long as they find work being done.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use molerun_world::ClockId;

use super::schedules::{self, Pause};
use super::stacks::SpareBlocks;
use super::table::Table;
use crate::ids::{Address, ThreadId};
use crate::machine::{Component, Guest, Restart, Scope};

/// The virtual time for which threads run before the first probe.
const FIRST_DELAY: u64 = 1_000_000;
/// Spinning up to a deadline that is nearer than this is cheaper than a probe.
const LEAST_JUMP: u64 = 10_000_000;
const MAX_SAMPLES: usize = 256;
/// What one probe may read.
const MAX_BYTES: usize = 128 << 20;
/// A function that calls nothing keeps a frame of up to this size below the stack pointer.
const LEAF_FRAME: u32 = 128;

#[derive(Default)]
struct Watch {
    /// For how long threads have run since the last probe.
    busy: u64,
    failed_probes: u32,
    probe: Probe,
}

impl Component for Watch {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

#[derive(Default)]
struct Probe {
    samples: usize,
    bytes: usize,
    /// The first sample of each state, and the points that had been passed by then.
    states: HashMap<blake3::Hash, (usize, u64)>,
    /// The last sample of each thread, and whether that showed it to spin.
    latest: BTreeMap<ThreadId, (usize, bool)>,
}

/// Notes that the running thread has run for `nanos`, and moves the clock to the next deadline if no
/// thread can get anywhere before it.
pub(super) fn skip_if_futile(guest: &mut Guest<'_>, nanos: u64, pause: Pause) {
    let watch = guest.state::<Watch>();
    watch.busy = watch.busy.saturating_add(nanos);
    if watch.busy < FIRST_DELAY.saturating_mul(2u64.saturating_pow(watch.failed_probes)) {
        return;
    }
    let Some(timeout) = guest.state::<Table>().next_timeout() else { return };
    let world = guest.world();
    let deadline = world.next_timer().map_or(timeout, |timer| timer.min(timeout));
    let gap = deadline.saturating_sub(world.clock.peek(ClockId::Monotonic));
    if gap < LEAST_JUMP {
        guest.state::<Watch>().busy = 0;
        return;
    }
    let mut watch = std::mem::take(guest.state::<Watch>());
    match watch.probe.sample(guest, deadline, pause) {
        Some(true) => guest.world().clock.advance(gap),
        Some(false) => *guest.state() = watch,
        None => guest.state::<Watch>().failed_probes = watch.failed_probes + 1,
    }
}

impl Probe {
    /// Whether all threads spin. Nothing if the probe has cost all that it may.
    fn sample(&mut self, guest: &mut Guest<'_>, deadline: u64, pause: Pause) -> Option<bool> {
        let (id, world) = (guest.thread_id(), guest.world());
        let (now, activity) = (world.clock.peek(ClockId::Monotonic), world.activity());
        // A thread that reads the clock may be waiting for a time that nothing here knows of.
        let outside = [id.0.into(), deadline, activity, world.clock.readings()];
        let others: Vec<_> =
            guest.state::<Table>().runnable(now, activity).filter(|&other| other != id).collect();
        let parts = memory_in_use(guest, &others);
        self.samples += 1;
        self.bytes += parts.iter().map(Range::len).sum::<usize>();
        if self.samples > MAX_SAMPLES || self.bytes > MAX_BYTES {
            return None;
        }
        let mut state = blake3::Hasher::new();
        state.update(outside.map(u64::to_le_bytes).as_flattened());
        for part in parts {
            state.update(&guest.bytes()[part]);
        }

        let points = schedules::points_passed(guest);
        let (first, points_then) =
            *self.states.entry(state.finalize()).or_insert((self.samples, points));
        let latest = |other| self.latest.get(other).copied().unwrap_or_default();
        let is_back = first < self.samples && others.iter().all(|other| latest(other).0 > first);
        // Optimised code can compute for long with nothing but its locals.
        let spins =
            is_back && (pause == Pause::Yield || points > points_then || is_unoptimised(guest));
        let all_spin = spins && others.iter().all(|other| latest(other).1);
        self.latest.insert(id, (self.samples, spins));
        Some(all_spin)
    }
}

fn is_unoptimised(guest: &Guest<'_>) -> bool {
    let module = guest.module();
    let function = guest.stack().first().and_then(|&at| module.symbols().function_at(at));
    function.is_some_and(|function| !module.is_optimised(function))
}

/// The running process's memory, but for what lies below each stack's pointer, and for the stacks of
/// the `others`, which may be anywhere in their own loops.
fn memory_in_use(guest: &mut Guest<'_>, others: &[ThreadId]) -> Vec<Range<usize>> {
    let unused = |stack: Range<Address>, top: u32| {
        stack.start..Address(top.saturating_sub(LEAF_FRAME).max(stack.start.0).min(stack.end.0))
    };
    let (process, size) = (guest.process_id(), guest.bytes().len());
    let mut gaps = guest.state::<SpareBlocks>().0.clone();
    gaps.push(unused(guest.stack_range(), guest.stack_pointer().unwrap_or(0)));
    for (id, entry) in &guest.state::<Table>().live {
        match entry.stack.clone() {
            _ if entry.process != process || entry.parked.is_none() => {}
            Some((stack, _)) if others.contains(id) => gaps.push(stack),
            Some((stack, top)) => gaps.push(unused(stack, top)),
            None => gaps.extend(entry.block.clone()),
        }
    }
    gaps.sort_by_key(|gap| gap.start);
    let (mut parts, mut start) = (Vec::new(), 0);
    for gap in gaps {
        parts.push(start..(gap.start.0 as usize).clamp(start, size));
        start = (gap.end.0 as usize).clamp(start, size);
    }
    parts.push(start..size);
    parts
}
