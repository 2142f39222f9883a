//! The threads from which the next one to run is drawn.
//!
//! The order of a test's threads follows from its seed, and saved cases and schedule IDs rely on
//! that order. The order is defined by this rule: after *any* activity in the world, *every* thread
//! that is blocked in a system call is a candidate again, until it has been drawn once. A candidate
//! whose descriptors have not changed is *idle*, since it would only retry its call and block
//! again. Drawing an idle candidate therefore just removes it, and does not resume its thread.

use fastrand::Rng;

use crate::ids::ThreadId;

/// The guest threads from which the scheduler draws the next one to run.
#[derive(Default)]
pub(super) struct RunQueue {
    candidates: SortedIds,
    /// The threads that are really resumed when the scheduler draws them. Any other thread that is
    /// drawn would only retry its system call and block again, so it just loses its turn.
    must_resume: SortedIds,
    /// The threads that are blocked in a system call, whether or not the scheduler can currently draw
    /// them.
    world_waiters: SortedIds,
    /// The simulated system's count of activity at the time when the threads blocked in system calls
    /// were last made eligible to run.
    activity: u64,
}

impl RunQueue {
    /// The threads that the scheduler may draw to run next, in the order of their ids. They include
    /// the running thread, unless it blocks.
    pub fn candidates(&self) -> &[ThreadId] {
        &self.candidates.0
    }

    /// Makes thread `id` eligible to run next, and has it resumed if the scheduler draws it.
    pub fn insert(&mut self, id: ThreadId) {
        self.candidates.insert(id);
        self.must_resume.insert(id);
    }

    /// Takes thread `id` out of the threads that may run next, because it blocks or ends.
    pub fn remove(&mut self, id: ThreadId) {
        self.candidates.remove(id);
        self.must_resume.remove(id);
    }

    /// Notes that thread `id` is blocked in a system call. The scheduler can draw it after each
    /// activity in the simulated system, but resumes it only once `alert` says that the call may get
    /// another answer.
    pub fn add_world_waiter(&mut self, id: ThreadId) {
        self.world_waiters.insert(id);
    }

    pub fn remove_world_waiter(&mut self, id: ThreadId) {
        self.world_waiters.remove(id);
    }

    /// Notes that the system call in which thread `id` is blocked may now get another answer.
    pub fn alert(&mut self, id: ThreadId) {
        if self.world_waiters.contains(id) {
            self.must_resume.insert(id);
        }
    }

    /// Makes the threads that are blocked in system calls eligible to run again, if `activity`, the
    /// simulated system's count of activity, has changed.
    pub fn note_activity(&mut self, activity: u64) {
        if std::mem::replace(&mut self.activity, activity) != activity {
            self.candidates.insert_all(&self.world_waiters);
        }
    }

    /// Randomly picks the next thread to run, which may be one that would only retry its system call
    /// and block again. The thread `yielding` is picked only if there is no other.
    pub fn draw(&self, random: &mut Rng, yielding: Option<ThreadId>) -> Option<ThreadId> {
        self.draw_index(random, yielding).map(|index| self.candidates.0[index]).or(yielding)
    }

    /// Randomly picks the next thread to run. A picked thread that would only retry its system call
    /// and block again is removed from the run queue, and another is picked.
    pub fn draw_past_idle(
        &mut self,
        random: &mut Rng,
        mut yielding: Option<ThreadId>,
    ) -> Option<ThreadId> {
        while let Some(index) = self.draw_index(random, yielding) {
            let id = self.candidates.0[index];
            if self.must_resume.contains(id) {
                return Some(id);
            }
            self.candidates.0.remove(index);
            // The idle thread has had the turn that the yielding thread gave up.
            yielding = None;
        }
        yielding
    }

    /// Removes thread `id` from the run queue and returns true, if that thread would only retry its
    /// system call and block again.
    pub fn remove_if_idle(&mut self, id: ThreadId) -> bool {
        let is_idle = !self.must_resume.contains(id);
        if is_idle {
            debug_assert!(self.world_waiters.contains(id), "only a world's waiter can be idle");
            self.candidates.remove(id);
        }
        is_idle
    }

    /// The index in the run queue of a random thread other than `excluded`. This uses up one random
    /// number even if there is no such thread, which is part of the thread order that a seed defines.
    fn draw_index(&self, random: &mut Rng, excluded: Option<ThreadId>) -> Option<usize> {
        let gap = excluded.and_then(|id| self.candidates.0.binary_search(&id).ok());
        let count = self.candidates.0.len() - usize::from(gap.is_some());
        let index = ((u64::from(random.u32(..)) * count as u64) >> 32) as usize;
        (count > 0).then(|| index + usize::from(gap.is_some_and(|gap| gap <= index)))
    }
}

/// A set of threads that can be indexed in the order of their ids. A test has so few threads that
/// moving the tail of a vector costs less than updating a tree.
#[derive(Default)]
struct SortedIds(Vec<ThreadId>);

impl SortedIds {
    fn contains(&self, id: ThreadId) -> bool {
        self.0.binary_search(&id).is_ok()
    }

    fn insert(&mut self, id: ThreadId) {
        if let Err(index) = self.0.binary_search(&id) {
            self.0.insert(index, id);
        }
    }

    fn remove(&mut self, id: ThreadId) {
        if let Ok(index) = self.0.binary_search(&id) {
            self.0.remove(index);
        }
    }

    fn insert_all(&mut self, others: &SortedIds) {
        if !others.0.is_empty() {
            self.0.extend_from_slice(&others.0);
            // The stable sort merges two sorted runs in linear time.
            self.0.sort();
            self.0.dedup();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A run queue for tests: threads 0 and 1 can run, and threads 2 to 19 are blocked in system
    /// calls, of which only thread 7's may now get another answer.
    fn queue() -> RunQueue {
        let mut queue = RunQueue::default();
        (0..2).for_each(|id| queue.insert(ThreadId(id)));
        (2..20).for_each(|id| queue.add_world_waiter(ThreadId(id)));
        queue.alert(ThreadId(7));
        queue
    }

    #[test]
    fn only_activity_makes_the_worlds_waiters_candidates() {
        let mut queue = queue();
        queue.note_activity(0);
        assert_eq!(queue.candidates(), [ThreadId(0), ThreadId(1)]);
        queue.note_activity(1);
        assert_eq!(queue.candidates(), (0..20).map(ThreadId).collect::<Vec<_>>());
    }

    #[test]
    fn skipping_idle_threads_gives_the_order_of_resuming_them() {
        for seed in 0..200 {
            let (mut queue, mut random) = (queue(), Rng::with_seed(seed));
            queue.note_activity(1);
            let (mut left, mut model) = (queue.candidates().to_vec(), random.clone());
            let mut yielding = Some(ThreadId(1));
            let chosen = queue.draw_past_idle(&mut random, yielding);
            let expected = loop {
                let others: Vec<_> = left.iter().filter(|&&id| Some(id) != yielding).collect();
                let index = (u64::from(model.u32(..)) * others.len() as u64) >> 32;
                let id = *others[index as usize];
                if [0, 1, 7].contains(&id.0) {
                    break id;
                }
                left.retain(|&other| other != id);
                yielding = None;
            };
            assert_eq!((chosen, queue.candidates(), random), (Some(expected), &left[..], model));
        }
    }
}
