//! Advisory locks on files.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::fs::Inode;
use crate::ids::{DescriptionId, ProcessId};

/// A shared or exclusive lock on a range of a file's bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lock {
    /// The bytes of a file that an advisory lock covers. The range ends at `u64::MAX` if it covers
    /// whatever the file grows to.
    pub range: Range<u64>,
    /// True for a write lock, which conflicts with every overlapping lock. False for a shared read
    /// lock.
    pub exclusive: bool,
}

/// Linux's three kinds of advisory lock, which differ in what owns a lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LockFamily {
    /// A lock of `flock`, owned by an open file description. It never conflicts with the locks of
    /// `fcntl`.
    Whole,
    /// A lock of `fcntl(F_OFD_SETLK)`, owned by an open file description.
    Description,
    /// A lock of `fcntl(F_SETLK)`, owned by a process until that process closes any descriptor of
    /// the file.
    Process,
}

/// The owner of an advisory file lock. There is a variant for each [`LockFamily`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Holder {
    Whole(DescriptionId),
    Description(DescriptionId),
    Process(ProcessId),
}

/// All the advisory file locks in a test's simulated file system.
#[derive(Default)]
pub(crate) struct Locks {
    /// The locks of each file that has any, oldest first.
    by_file: BTreeMap<Inode, Vec<(Holder, Lock)>>,
    /// The number of locks on all files together.
    count: usize,
}

impl Holder {
    fn process(self) -> Option<ProcessId> {
        if let Holder::Process(id) = self { Some(id) } else { None }
    }
}

impl Locks {
    pub fn len(&self) -> usize {
        self.count
    }

    /// Finds an advisory lock on a file that conflicts with a requested lock and has a different
    /// owner. Returns that lock, and its process if a process owns it.
    pub fn conflict(
        &self,
        file: Inode,
        holder: Holder,
        lock: &Lock,
    ) -> Option<(Lock, Option<ProcessId>)> {
        let is_whole = |holder: Holder| matches!(holder, Holder::Whole(_));
        let (other, held) = self.by_file.get(&file)?.iter().find(|(other, held)| {
            *other != holder
                && is_whole(*other) == is_whole(holder)
                && (held.exclusive || lock.exclusive)
                && overlap(&held.range, &lock.range)
        })?;
        Some((held.clone(), other.process()))
    }

    /// Adds a lock on bytes that the holder has not locked, and merges it with the holder's
    /// adjacent locks of the same mode.
    pub fn add(&mut self, file: Inode, holder: Holder, mut lock: Lock) {
        let locks = self.by_file.entry(file).or_default();
        self.count -= locks.len();
        locks.retain(|(other, Lock { range, exclusive })| {
            let touches = range.end == lock.range.start || range.start == lock.range.end;
            let joins = (*other, *exclusive) == (holder, lock.exclusive) && touches;
            if joins {
                lock.range = range.start.min(lock.range.start)..range.end.max(lock.range.end);
            }
            !joins
        });
        locks.push((holder, lock));
        self.count += locks.len();
    }

    /// Unlocks a range of a file for one holder, and returns whether the holder had locked any of
    /// that range.
    pub fn remove(&mut self, file: Inode, holder: Holder, freed: &Range<u64>) -> bool {
        let Some(locks) = self.by_file.get_mut(&file) else { return false };
        self.count -= locks.len();
        let is_hit =
            |(other, held): &mut (Holder, Lock)| *other == holder && overlap(&held.range, freed);
        let hit: Vec<_> = locks.extract_if(.., is_hit).collect();
        for (_, Lock { range, exclusive }) in &hit {
            let rests = [range.start..freed.start, freed.end..range.end];
            for range in rests.into_iter().filter(|rest| !rest.is_empty()) {
                locks.push((holder, Lock { range, exclusive: *exclusive }));
            }
        }
        self.count += locks.len();
        if locks.is_empty() {
            self.by_file.remove(&file);
        }
        !hit.is_empty()
    }
}

fn overlap(one: &Range<u64>, other: &Range<u64>) -> bool {
    one.start < other.end && other.start < one.end
}
