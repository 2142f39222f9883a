//! Decides from samples of a test's state whether all of its runnable threads only spin.
//!
//! A thread spins if it comes back to the same state although every other thread has run since.
//! Hashing the state is expensive, so samples are taken in bursts, called probes. The delay before
//! a probe doubles each time that a probe finds the threads doing work.

use std::collections::{BTreeMap, HashMap};

use crate::ids::ThreadId;

/// The virtual nanoseconds for which a test's threads run before the first check of whether they all
/// only spin (busy-wait).
const FIRST_DELAY: u64 = 1_000_000;
/// The most samples of the guest's state that one check for spinning (busy-waiting) threads takes.
const MAX_SAMPLES: usize = 256;
/// The most bytes of guest memory that one check for spinning (busy-waiting) threads hashes.
const MAX_BYTES: usize = 128 << 20;

/// Detects when all of a test's runnable threads only spin (busy-wait), by checking from time to time
/// whether hashes of the guest's state repeat.
#[derive(Default)]
pub(crate) struct SpinDetector {
    /// The virtual nanoseconds for which threads have run since the last check of whether they all
    /// only spin.
    busy: u64,
    /// How many checks for spinning (busy-waiting) in a row have ended without finding that all
    /// threads spin.
    failed_probes: u32,
    /// How many samples of the guest's state the current check for spinning threads has taken. The
    /// latest sample has this number.
    samples: usize,
    /// How many bytes of guest memory the current check for spinning threads has hashed.
    bytes: usize,
    /// For each hash of the guest's state seen while checking for spinning threads, the number of its
    /// first sample, and how many atomic accesses and system calls had been reached by then.
    states: HashMap<blake3::Hash, (usize, u64)>,
    /// For each thread, the number of the latest sample of the guest's state that was taken while it
    /// ran, and whether that showed the thread to spin (busy-wait).
    latest: BTreeMap<ThreadId, (usize, bool)>,
}

impl SpinDetector {
    /// Notes that a thread has run for `nanos` of virtual time, and returns whether it is time to
    /// sample the guest's state to check for spinning threads.
    pub fn note_running(&mut self, nanos: u64) -> bool {
        self.busy = self.busy.saturating_add(nanos);
        self.busy >= FIRST_DELAY.saturating_mul(2u64.saturating_pow(self.failed_probes))
    }

    /// Restarts the delay before the guest's state is next sampled to check for spinning threads.
    pub fn postpone(&mut self) {
        self.busy = 0;
    }

    /// Starts a sample of the guest's state that will hash `bytes` bytes, to check for spinning
    /// threads. If the current check has used up its budget, this ends the check and returns false.
    pub fn begin_sample(&mut self, bytes: usize) -> bool {
        self.samples += 1;
        self.bytes += bytes;
        let has_budget = self.samples <= MAX_SAMPLES && self.bytes <= MAX_BYTES;
        if !has_budget {
            *self = SpinDetector { failed_probes: self.failed_probes + 1, ..Self::default() };
        }
        has_budget
    }

    /// While checking for spinning threads, records a hash of the guest's state, with the count of
    /// atomic accesses and system calls so far. If that hash has been seen before and all other
    /// runnable threads have run since, returns the count from back then.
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

    /// Records whether the sampled thread `id` spins (busy-waits). If it does, and so do all the
    /// `others` that can run, this ends the check for spinning and returns true.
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
