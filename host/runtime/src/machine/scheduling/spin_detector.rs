//! Decides from samples of a test's state whether all of its runnable threads only spin.
//!
//! A thread spins if it comes back to the same state although every other thread has run since.
//! Hashing the state is expensive, so samples are taken in bursts, called probes. The delay before
//! a probe doubles each time that a probe finds the threads doing work.

use std::collections::{BTreeMap, HashMap};

use crate::ids::ThreadId;

/// The virtual nanoseconds for which threads run before the first probe.
const FIRST_DELAY: u64 = 1_000_000;
/// The most samples that one probe takes.
const MAX_SAMPLES: usize = 256;
/// The most bytes of guest memory that one probe hashes.
const MAX_BYTES: usize = 128 << 20;

/// The state of the search for spinning threads in one test.
#[derive(Default)]
pub(crate) struct SpinDetector {
    /// The virtual nanoseconds for which threads have run since the last probe.
    busy: u64,
    /// How many probes in a row have ended without finding that all threads spin.
    failed_probes: u32,
    /// How many samples the current probe has taken. The latest sample has this number.
    samples: usize,
    /// How many bytes the current probe has hashed.
    bytes: usize,
    /// For each state, the number of its first sample and the switch points passed by then.
    states: HashMap<blake3::Hash, (usize, u64)>,
    /// For each thread, the number of its latest sample and whether that showed the thread to spin.
    latest: BTreeMap<ThreadId, (usize, bool)>,
}

impl SpinDetector {
    /// Notes that a thread has run for `nanos` of virtual time, and returns whether a sample is due.
    pub fn note_running(&mut self, nanos: u64) -> bool {
        self.busy = self.busy.saturating_add(nanos);
        self.busy >= FIRST_DELAY.saturating_mul(2u64.saturating_pow(self.failed_probes))
    }

    /// Starts the delay before the next sample again.
    pub fn postpone(&mut self) {
        self.busy = 0;
    }

    /// Starts a sample that will hash `bytes`. If the probe has used up its budget, this ends the
    /// probe and returns false.
    pub fn begin_sample(&mut self, bytes: usize) -> bool {
        self.samples += 1;
        self.bytes += bytes;
        let has_budget = self.samples <= MAX_SAMPLES && self.bytes <= MAX_BYTES;
        if !has_budget {
            *self = SpinDetector { failed_probes: self.failed_probes + 1, ..Self::default() };
        }
        has_budget
    }

    /// Records the sampled `state`, with the number of switch points passed so far. If the state has
    /// been seen before and all the `others` have run since, returns the number of points back then.
    pub fn note_state(
        &mut self,
        state: blake3::Hash,
        points: u64,
        others: &[ThreadId],
    ) -> Option<u64> {
        let (first, points_then) = *self.states.entry(state).or_insert((self.samples, points));
        let has_run = |id| self.latest.get(id).is_some_and(|&(sample, _)| sample > first);
        (first < self.samples && others.iter().all(has_run)).then_some(points_then)
    }

    /// Records whether the sampled thread `id` spins. If it does and so do all the `others`, this
    /// ends the probe and returns true.
    pub fn end_sample(&mut self, id: ThreadId, spins: bool, others: &[ThreadId]) -> bool {
        self.latest.insert(id, (self.samples, spins));
        let also_spins = |id| self.latest.get(id).is_some_and(|&(_, spins)| spins);
        let all_spin = spins && others.iter().all(also_spins);
        if all_spin {
            *self = Self::default();
        }
        all_spin
    }
}
