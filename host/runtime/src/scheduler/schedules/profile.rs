//! Learns from one run of a test at which switch points another thread could interfere.

use std::collections::{BTreeMap, HashMap, HashSet};

use smallvec::SmallVec;

use super::events::{Access, Context, Target};
use super::places::Places;
use crate::ids::ThreadId;
use crate::machine::Guest;
use crate::module::ModuleInfo;

/// When profiling which memory threads share, the most code locations for which a backtrace is taken.
/// Backtraces are slow, and each level of a recursion counts as a new location.
const MAX_STACKS: usize = 20_000;
/// When profiling which memory threads share, the first this many atomic accesses and system calls of
/// a run are all recorded. After them, only one in [`STRIDE`] is.
const ALL_NOTED: u64 = 200_000;
/// When profiling which memory threads share in a long run, one in this many atomic accesses and
/// system calls is sampled. It is a prime, so that no part of a loop is missed.
const STRIDE: u64 = 61;

/// Which atomic accesses of one run reached memory that several threads share. Random schedules use
/// this to choose where to switch.
#[derive(Debug, Default)]
pub struct Profile {
    /// The code locations, in sorted order, whose atomic accesses never reached memory that several
    /// threads use and some thread writes.
    private: Vec<Context>,
    /// The locations of accesses to memory that some thread writes, each with how often it was
    /// reached, grouped by the place in the user's code that led there. Locations that only one
    /// thread used are included, since tasks that had one thread in this run may have two in the
    /// next. The shared locations that no user's code led to form one more group.
    pub(super) places: Vec<Vec<(Context, u64)>>,
    /// How many of the run's atomic accesses and system calls were at code locations that reached
    /// something shared between threads.
    pub(super) shared_points: u64,
    pub(super) all_points: u64,
}

impl Profile {
    /// Whether an atomic access at the code location `context` may reach memory that threads share.
    /// That is assumed of a location which the profiled run never reached.
    pub(super) fn may_be_shared(&self, context: Context) -> bool {
        self.private.binary_search(&context).is_err()
    }
}

/// Collects a [`Profile`] of which memory a test's threads share, during a run with the ordinary
/// order of threads.
#[derive(Default)]
pub(super) struct Profiler {
    /// For each code location of an atomic access or a system call, how often it was reached, and the
    /// backtrace of the first time. That backtrace is empty for a child process.
    contexts: HashMap<Context, (u64, Vec<u32>)>,
    targets: HashMap<Target, Usage>,
    points: u64,
}

/// How the threads of a run have used one word of memory, or the simulated system as a whole through
/// system calls.
struct Usage {
    first: ThreadId,
    has_others: bool,
    is_written: bool,
    contexts: SmallVec<[Context; 2]>,
}

impl Profiler {
    /// Counts an atomic access or a system call while profiling which memory threads share, and
    /// returns how many such events it stands for. `None` if it is not sampled.
    pub fn weigh_next(&mut self) -> Option<u64> {
        self.points += 1;
        match self.points {
            ..=ALL_NOTED => Some(1),
            points => points.is_multiple_of(STRIDE).then_some(STRIDE),
        }
    }

    pub fn note(&mut self, guest: &Guest<'_>, access: Access, weight: u64) {
        let Access { target, context, may_write } = access;
        let has_stack =
            self.contexts.len() < MAX_STACKS && guest.process_id() == Default::default();
        let stack = || if has_stack { guest.stack() } else { Vec::new() };
        self.contexts.entry(context).or_insert_with(|| (0, stack())).0 += weight;
        let (first, contexts) = (guest.thread_id(), SmallVec::new());
        // One thread's system call can wake another thread that makes none, so the world counts as
        // shared.
        let unused =
            Usage { first, has_others: target == Target::World, is_written: false, contexts };
        let usage = self.targets.entry(target).or_insert(unused);
        usage.has_others |= usage.first != first;
        usage.is_written |= may_write;
        if let Err(index) = usage.contexts.binary_search(&context) {
            usage.contexts.insert(index, context);
        }
    }

    pub fn finish(self, module: &ModuleInfo) -> Profile {
        let written = || self.targets.values().filter(|usage| usage.is_written);
        let changing: HashSet<_> = written().flat_map(|usage| &usage.contexts).collect();
        let contested = written().filter(|usage| usage.has_others);
        let shared: HashSet<_> = contested.flat_map(|usage| &usage.contexts).collect();
        let (mut profile, mut places) = (Profile::default(), Places::default());
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for (context, (count, stack)) in BTreeMap::from_iter(self.contexts) {
            let is_shared = shared.contains(&context);
            profile.all_points += count;
            profile.shared_points += if is_shared { count } else { 0 };
            profile.private.extend((!is_shared).then_some(context));
            let place =
                changing.contains(&context).then(|| places.in_stack(module, &stack)).flatten();
            if is_shared || place.is_some() {
                groups.entry(place).or_default().push((context, count));
            }
        }
        Profile { places: groups.into_values().collect(), ..profile }
    }
}
