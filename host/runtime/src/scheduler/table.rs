//! The threads of a test, what each waits for, and which may run next.

use std::collections::BTreeMap;
use std::ops::Range;

use molerun_world::ProcessId;

use crate::ids::{Address, ThreadId};
use crate::machine::{Component, Restart, Scope, Thread};

/// How many threads a test can have at once, with its main one.
pub(crate) const MAX_THREADS: usize = 1024;

/// What a thread is blocked on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wait {
    /// With the bits of which a waker must have one.
    Futex(Address, u32),
    Join(ThreadId),
    Turn(Turn),
    /// A system call, which found the world's count of activity at this number.
    World {
        call: &'static str,
        activity: u64,
    },
    Signal,
    /// Nothing but its time-out.
    Time,
}

/// Something that one thread at a time may be inside.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Turn {
    /// One of the guest's moles, by its index.
    Mole(usize),
    /// One of the SDK's own locks, by its key.
    Lock(u32),
    /// A closure of the host, by its address.
    HostMole(usize),
}

#[derive(Clone, Copy)]
pub(super) struct Blocked {
    pub wait: Wait,
    /// On the monotonic clock.
    pub until: Option<u64>,
    /// Orders the waiters, so that the first to wait is the first to be woken.
    ticket: u64,
}

#[derive(Default)]
pub(super) struct Entry {
    /// The one whose instance it runs on.
    pub process: ProcessId,
    /// Nothing while it is the one that its instance has.
    pub parked: Option<Thread>,
    /// It stays blocked after its time-out until it runs, so that a replay needs no clock.
    pub blocked: Option<Blocked>,
    pub name: Option<String>,
    /// The memory of its stack and its thread-locals.
    pub block: Option<Range<Address>>,
    /// Its stack, with the pointer that it had when it was last parked.
    pub stack: Option<(Range<Address>, u32)>,
    pub is_detached: bool,
    /// Whether it must look at signals when it next runs, which it can do even if it is blocked.
    pub is_interrupted: bool,
    /// Whether it plays the process that has its number.
    pub stands_in: bool,
    /// The function and the argument of such a one, until it has a stack.
    pub start: Option<[u32; 2]>,
}

pub(super) struct Table {
    pub live: BTreeMap<ThreadId, Entry>,
    /// What the threads returned that have ended and have not been joined.
    pub results: BTreeMap<ThreadId, u32>,
    pub last_id: ThreadId,
    tickets: u64,
    pub random: Option<fastrand::Rng>,
    /// With it, any waiter may be the first to be woken.
    pub wake_order: Option<fastrand::Rng>,
}

impl Component for Table {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

impl Default for Table {
    fn default() -> Self {
        Table {
            live: [(ThreadId::MAIN, Entry::default())].into(),
            results: BTreeMap::new(),
            last_id: ThreadId::MAIN,
            tickets: 0,
            random: None,
            wake_order: None,
        }
    }
}

impl Table {
    pub fn block(&mut self, id: ThreadId, wait: Wait, until: Option<u64>) {
        self.tickets += 1;
        let blocked = Blocked { wait, until, ticket: self.tickets };
        self.live.entry(id).and_modify(|entry| entry.blocked = Some(blocked));
    }

    /// Has each thread of a process look at its signals.
    pub fn interrupt(&mut self, process: ProcessId) {
        for entry in self.live.values_mut() {
            entry.is_interrupted |= entry.process == process && !entry.stands_in;
        }
    }

    /// Wakes up to `most` of a process's threads whose wait matches, and says how many there were.
    pub fn wake(
        &mut self,
        process: ProcessId,
        matches: impl Fn(Wait) -> bool,
        most: usize,
    ) -> usize {
        let mut waiters: Vec<_> = (self.live.values_mut().filter(|entry| entry.process == process))
            .map(|entry| &mut entry.blocked)
            .filter(|blocked| blocked.is_some_and(|blocked| matches(blocked.wait)))
            .collect();
        waiters.sort_by_key(|blocked| blocked.map(|blocked| blocked.ticket));
        if let Some(random) = self.wake_order.as_mut().filter(|_| most < waiters.len()) {
            random.shuffle(&mut waiters);
        }
        waiters.into_iter().take(most).filter_map(Option::take).count()
    }

    /// The threads that can go on, at this time and with this count of the world's activity.
    pub fn runnable(&self, now: u64, activity: u64) -> impl Iterator<Item = ThreadId> {
        let can_run = move |Blocked { wait, until, .. }| {
            until.is_some_and(|until| until <= now)
                || matches!(wait, Wait::World { activity: seen, .. } if seen != activity)
        };
        self.live
            .iter()
            .filter(move |(_, entry)| entry.is_interrupted || entry.blocked.is_none_or(can_run))
            .map(|(&id, _)| id)
    }

    /// The earliest time-out.
    pub fn next_timeout(&self) -> Option<u64> {
        self.live.values().filter_map(|entry| entry.blocked?.until).min()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn table(waits: &[(u32, Wait, Option<u64>)]) -> Table {
        let mut table = Table::default();
        for &(id, wait, until) in waits {
            table.live.entry(ThreadId(id)).or_default();
            table.block(ThreadId(id), wait, until);
        }
        table
    }

    fn runnable(table: &Table, now: u64, activity: u64) -> Vec<u32> {
        table.runnable(now, activity).map(|id| id.0).collect()
    }

    #[test]
    fn the_first_to_wait_is_the_first_to_wake() {
        let futex = Wait::Futex(Address(8), 1);
        let mut table = table(&[(0, Wait::Signal, None), (2, futex, None), (1, futex, None)]);
        assert_eq!(table.wake(ProcessId(7), |wait| wait == futex, 1), 0);
        assert_eq!(table.wake(ProcessId::FIRST, |wait| wait == futex, 1), 1);
        assert_eq!(runnable(&table, 0, 0), [2]);
        assert_eq!(table.wake(ProcessId::FIRST, |wait| wait == futex, 5), 1);
        assert_eq!(runnable(&table, 0, 0), [1, 2]);
    }

    #[test]
    fn time_and_activity_let_threads_run() {
        let read = Wait::World { call: "read", activity: 3 };
        let table = table(&[(0, Wait::Time, Some(50)), (1, read, Some(90))]);
        assert_eq!((runnable(&table, 49, 3), table.next_timeout()), (vec![], Some(50)));
        assert_eq!(runnable(&table, 50, 3), [0]);
        assert_eq!(runnable(&table, 0, 4), [1]);
    }
}
