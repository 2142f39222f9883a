//! Which threads are inside which of the test's closures.

use std::collections::BTreeMap;

use super::ids::MoleId;
use super::index::PeakSize;
use crate::ids::ThreadId;

/// Identifies a closure that the test has given to a mole, an expectation or a stub, within its guest
/// process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum ClosureKey {
    /// Identifies a test's closure by the mole that it belongs to.
    Mole(MoleId),
    /// Identifies the closure of an expectation, a stub or an async mole, by the guest address of the
    /// `Guarded` wrapper in which the `moles` crate keeps it.
    Guarded(u32),
}

/// A guest thread that is running one of the test's closures, such as a mole's.
#[derive(Clone, Copy)]
pub(crate) struct Occupant {
    pub thread: ThreadId,
    /// Whether the mole's closure that this thread is running has called the real function that it
    /// replaces.
    pub has_called_original: bool,
    /// How often this thread has entered the same closure of the test without leaving it.
    depth: u32,
}

/// Which guest threads are inside each of the test's closures (those of moles, expectations and
/// stubs), and what is known about which closures threads can share.
#[derive(Default)]
pub(crate) struct Closures {
    occupants: BTreeMap<(ClosureKey, ThreadId), Occupant>,
    /// How many calls of the test's closures, such as those of moles, are in progress on all threads
    /// together.
    calls: usize,
    most_calls: PeakSize,
    /// A cache of why threads cannot share each type of closure, or None if they can. The key is two
    /// guest function pointers, whose DWARF gives the types of the closure and of its future.
    obstacles: BTreeMap<(u32, u32), Option<String>>,
}

impl Closures {
    /// Notes that `thread` has entered the test's closure that `key` identifies. Returns true if more
    /// calls of such closures are now in progress than ever before.
    pub fn enter(&mut self, key: ClosureKey, thread: ThreadId) -> bool {
        let new = Occupant { thread, has_called_original: false, depth: 0 };
        self.occupants.entry((key, thread)).or_insert(new).depth += 1;
        self.calls += 1;
        self.most_calls.rises_to(self.calls)
    }

    /// Notes that `thread` has left the test's closure that `key` identifies, which undoes one
    /// [`Closures::enter`]. The thread must be inside that closure.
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

    /// Any thread other than `thread` that is inside the test's closure that `key` identifies.
    pub fn other_occupant(&self, key: ClosureKey, thread: ThreadId) -> Option<Occupant> {
        let from_here = self.occupants.range((key, ThreadId::MAIN)..);
        let inside = from_here.take_while(|((other, _), _)| *other == key);
        inside.map(|(_, occupant)| *occupant).find(|occupant| occupant.thread != thread)
    }

    /// Notes that the mole's closure that `key` identifies calls, on `thread`, the real function that
    /// it replaces.
    pub fn note_call_of_original(&mut self, key: ClosureKey, thread: ThreadId) {
        if let Some(occupant) = self.occupants.get_mut(&(key, thread)) {
            occupant.has_called_original = true;
        }
    }

    /// The cached reason why threads cannot share a type of closure: `Some(None)` if they can, and
    /// None if nothing is cached. `witnesses` are the guest function pointers that identify the types
    /// of the closure and of its future.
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
