//! Learns from one run at which points another thread could interfere.

use std::collections::{BTreeMap, HashMap, HashSet};

use smallvec::SmallVec;

use super::events::{Access, Context, Target};
use super::places::Places;
use crate::ids::ThreadId;
use crate::machine::Guest;
use crate::module::ModuleInfo;

/// Bounds the time that backtraces take, since each level of a recursion is a context.
const MAX_STACKS: usize = 20_000;
/// After so many points, only one in `STRIDE` is looked at. That is a prime, so as to miss no part of a loop.
const ALL_NOTED: u64 = 200_000;
const STRIDE: u64 = 61;

/// Where a test's threads met in one run.
#[derive(Debug, Default)]
pub struct Profile {
    /// In order, the contexts that reached nothing that threads share and write.
    private: Vec<Context>,
    /// The contexts that reached anything written, with how often, grouped by the place in the user's
    /// code from which they did. Private ones are here too, since tasks that had one thread in this
    /// run may have two in the next. The shared ones that have no such place are one more group.
    pub(super) places: Vec<Vec<(Context, u64)>>,
    pub(super) shared_points: u64,
    pub(super) all_points: u64,
}

impl Profile {
    /// A context that the run never reached may be shared.
    pub(super) fn may_be_shared(&self, context: Context) -> bool {
        self.private.binary_search(&context).is_err()
    }
}

#[derive(Default)]
pub(super) struct Profiler {
    /// How often each was reached, and the stack of its first time if that was in the first process.
    contexts: HashMap<Context, (u64, Vec<u32>)>,
    targets: HashMap<Target, Usage>,
    points: u64,
}

struct Usage {
    first: ThreadId,
    has_others: bool,
    is_written: bool,
    contexts: SmallVec<[Context; 2]>,
}

impl Profiler {
    /// How many points the next one stands for, if it is to be noted.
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
        // What one thread's system call does can wake another that makes none.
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
