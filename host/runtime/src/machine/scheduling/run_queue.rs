//! The threads from which the next one to run is drawn.
//!
//! The order of a test's threads follows from its seed, and saved cases and schedule IDs rely on
//! that order. The order is defined by this rule: after *any* activity in the world, *every* thread
//! that is blocked in a system call is a candidate again, until it has been drawn once. A candidate
//! whose descriptors have not changed is *idle*, since it would only retry its call and block
//! again. Drawing an idle candidate therefore just removes it, and does not resume its thread.

use fastrand::Rng;

use crate::ids::ThreadId;

/// The candidates for running next.
#[derive(Default)]
pub(super) struct RunQueue {
    candidates: SortedIds,
    /// The threads that are not idle when they are candidates.
    must_resume: SortedIds,
    /// The threads that are blocked in a system call, whether or not they are candidates.
    world_waiters: SortedIds,
    /// The world's count of activity when `world_waiters` last became candidates.
    activity: u64,
}

impl RunQueue {
    /// The candidates, in the order of their ids. They include the running thread, unless it blocks.
    pub fn candidates(&self) -> &[ThreadId] {
        &self.candidates.0
    }

    /// Makes `id` a candidate that is resumed when it is drawn.
    pub fn insert(&mut self, id: ThreadId) {
        self.candidates.insert(id);
        self.must_resume.insert(id);
    }

    /// Takes `id` out of the candidates, because it blocks or ends.
    pub fn remove(&mut self, id: ThreadId) {
        self.candidates.remove(id);
        self.must_resume.remove(id);
    }

    /// Makes `id` a candidate after each activity in the world. It is idle until it is alerted.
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

    /// Makes the world's waiters candidates, if the world's count of activity has changed.
    pub fn note_activity(&mut self, activity: u64) {
        if std::mem::replace(&mut self.activity, activity) != activity {
            self.candidates.insert_all(&self.world_waiters);
        }
    }

    /// Draws a candidate, which may be idle. `yielding` is drawn only if there is no other.
    pub fn draw(&self, random: &mut Rng, yielding: Option<ThreadId>) -> Option<ThreadId> {
        self.draw_index(random, yielding).map(|index| self.candidates.0[index]).or(yielding)
    }

    /// Draws until a candidate comes that is not idle, and removes the idle ones that come first.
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

    /// Removes the candidate `id` and returns true if that candidate is idle.
    pub fn remove_if_idle(&mut self, id: ThreadId) -> bool {
        let is_idle = !self.must_resume.contains(id);
        if is_idle {
            debug_assert!(self.world_waiters.contains(id), "only a world's waiter can be idle");
            self.candidates.remove(id);
        }
        is_idle
    }

    /// The index of a random candidate other than `excluded`. This uses up one random number even if
    /// there is no such candidate, which is part of the order that a seed defines.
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

    /// Threads 0 and 1 can run, threads 2 to 19 are blocked in system calls, and 7 has been alerted.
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
