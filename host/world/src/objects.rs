//! The state of counters, timers and `epoll` sets.

use std::collections::{BTreeMap, VecDeque};

use crate::clock::ClockId;
use crate::ids::{DescriptionId, Fd};
use crate::ready::Ready;

/// The state of an `eventfd`, a counter that is read and written through a descriptor.
pub(crate) struct Counter {
    pub value: u64,
    pub is_semaphore: bool,
}

/// The state of a `timerfd`, a timer whose expirations are read through a descriptor.
pub(crate) struct Timer {
    pub clock: ClockId,
    /// When the timer next expires, on the monotonic clock. `None` if the timer is disarmed.
    pub due: Option<u64>,
    pub interval: u64,
    /// How often the timer has expired since it was last read.
    pub expirations: u64,
}

/// What an `epoll` set is to report of one descriptor, as `epoll_ctl` sets it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Interest {
    /// The readiness conditions that an `epoll` set is to report for a descriptor.
    pub events: Ready,
    /// The user data that was given to `epoll_ctl` for a descriptor, which is returned with each of
    /// its events.
    pub token: u64,
    /// `EPOLLET`: report each change once, and not for as long as the condition holds.
    pub edge: bool,
    /// `EPOLLONESHOT`: report nothing after the first event, until `epoll_ctl` arms the descriptor
    /// again.
    pub one_shot: bool,
}

/// Identifies an entry of an `epoll` set, by open file description and descriptor. As in Linux, two
/// descriptors of one description are watched separately.
pub(crate) type WatchKey = (DescriptionId, Fd);

/// One descriptor in an `epoll` set.
pub(crate) struct Watch {
    pub interest: Interest,
    /// Whether this entry of an `epoll` set reports events. With `EPOLLONESHOT`, it is false after
    /// the first event.
    pub is_armed: bool,
    pub is_queued: bool,
}

#[derive(Default)]
pub(crate) struct Epoll {
    pub watches: BTreeMap<WatchKey, Watch>,
    /// The entries of an `epoll` set that may be ready, oldest first. `epoll_wait` looks only at
    /// these, and never at idle descriptors.
    pub queue: VecDeque<WatchKey>,
}

impl Timer {
    /// When the timer will become readable. `None` if it is disarmed or is readable already.
    pub fn pending_until(&self) -> Option<u64> {
        self.due.filter(|_| self.expirations == 0)
    }

    /// Counts the timer's expirations up to `now`, on the monotonic clock.
    pub fn catch_up(&mut self, now: u64) {
        let Some(due) = self.due.filter(|&due| due <= now) else { return };
        let count = (now - due).checked_div(self.interval).unwrap_or(0).saturating_add(1);
        let next = count.checked_mul(self.interval).and_then(|later| due.checked_add(later));
        self.due = next.filter(|_| self.interval > 0);
        self.expirations = self.expirations.saturating_add(count);
    }
}

impl Epoll {
    /// Puts the entry `key` on this `epoll` set's ready queue if it is armed and wants any of
    /// `events`, and returns whether it does want them.
    pub fn notice(&mut self, key: WatchKey, events: Ready) -> bool {
        let Some(watch) = self.watches.get_mut(&key) else { return false };
        let is_wanted = watch.is_armed && !events.reported_for(watch.interest.events).is_empty();
        if is_wanted && !std::mem::replace(&mut watch.is_queued, true) {
            self.queue.push_back(key);
        }
        is_wanted
    }

    /// Takes the oldest entry off this `epoll` set's ready queue.
    pub fn dequeue(&mut self) {
        if let Some(watch) = self.queue.pop_front().and_then(|key| self.watches.get_mut(&key)) {
            watch.is_queued = false;
        }
    }

    pub fn remove(&mut self, key: WatchKey) {
        if self.watches.remove(&key).is_some_and(|watch| watch.is_queued) {
            self.queue.retain(|&queued| queued != key);
        }
    }
}
