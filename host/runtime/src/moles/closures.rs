//! Which threads are inside which of the test's closures.

use std::collections::BTreeMap;

use super::ids::MoleId;
use super::index::PeakSize;
use crate::ids::ThreadId;

/// Identifies one of the test's closures within its process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum ClosureKey {
    /// The closure of a mole.
    Mole(MoleId),
    /// A closure of an expectation, a stub or an async mole, by the address of the SDK's guard for it.
    Guarded(u32),
}

/// A thread that is inside a closure.
#[derive(Clone, Copy)]
pub(crate) struct Occupant {
    pub thread: ThreadId,
    /// Whether the closure has called the real function that it replaces, on this thread.
    pub has_called_original: bool,
    /// How often the thread has entered the closure without leaving it.
    depth: u32,
}

/// The threads inside each closure, and what is known about which closures threads can share.
#[derive(Default)]
pub(crate) struct Closures {
    occupants: BTreeMap<(ClosureKey, ThreadId), Occupant>,
    /// How many calls of closures are in progress, on all threads together.
    calls: usize,
    most_calls: PeakSize,
    /// Why threads cannot share each type of closure, or None if they can. The key is the witnesses of
    /// the closure's type and of its future's.
    obstacles: BTreeMap<(u32, u32), Option<String>>,
}

impl Closures {
    /// Notes that `thread` has entered a closure. Returns true if more calls of closures are now in
    /// progress than ever before.
    pub fn enter(&mut self, key: ClosureKey, thread: ThreadId) -> bool {
        let new = Occupant { thread, has_called_original: false, depth: 0 };
        self.occupants.entry((key, thread)).or_insert(new).depth += 1;
        self.calls += 1;
        self.most_calls.rises_to(self.calls)
    }

    /// Undoes one [`Closures::enter`] of `thread`, which must be inside the closure.
    pub fn leave(&mut self, key: ClosureKey, thread: ThreadId) {
        let occupant = self.occupants.get_mut(&(key, thread)).expect("the thread has entered");
        occupant.depth -= 1;
        self.calls -= 1;
        if occupant.depth == 0 {
            self.occupants.remove(&(key, thread));
        }
    }

    pub fn is_inside(&self, key: ClosureKey, thread: ThreadId) -> bool {
        self.occupants.contains_key(&(key, thread))
    }

    /// Any thread other than `thread` that is inside the closure.
    pub fn other_occupant(&self, key: ClosureKey, thread: ThreadId) -> Option<Occupant> {
        let from_here = self.occupants.range((key, ThreadId::MAIN)..);
        let inside = from_here.take_while(|((other, _), _)| *other == key);
        inside.map(|(_, occupant)| *occupant).find(|occupant| occupant.thread != thread)
    }

    /// Notes that the closure, on `thread`, calls the real function that it replaces.
    pub fn note_call_of_original(&mut self, key: ClosureKey, thread: ThreadId) {
        if let Some(occupant) = self.occupants.get_mut(&(key, thread)) {
            occupant.has_called_original = true;
        }
    }

    /// What [`Closures::remember_obstacle`] was told for these witnesses. None if it was not called.
    pub fn known_obstacle(&self, witnesses: (u32, u32)) -> Option<Option<String>> {
        self.obstacles.get(&witnesses).cloned()
    }

    /// Caches why threads cannot share a type of closure, or with None that they can.
    pub fn remember_obstacle(&mut self, witnesses: (u32, u32), obstacle: Option<String>) {
        self.obstacles.insert(witnesses, obstacle);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_is_inside_until_it_has_left_as_often_as_it_entered() {
        let (mut closures, key) = (Closures::default(), ClosureKey::Guarded(4));
        let (main, worker) = (ThreadId::MAIN, ThreadId(1));
        assert!(closures.enter(key, worker) && closures.enter(key, worker));
        closures.leave(key, worker);
        assert!(!closures.enter(ClosureKey::Guarded(8), main), "two calls are no new peak");
        assert_eq!(closures.other_occupant(key, main).map(|it| it.thread), Some(worker));
        assert!(closures.other_occupant(key, worker).is_none());
        closures.leave(key, worker);
        assert!(closures.other_occupant(key, main).is_none());
    }
}
