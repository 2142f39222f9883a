//! A clock on which sleeping takes no time. All times are nanoseconds.

use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

/// How far the clock moves between two readings that nothing else separates. Without this, a loop
/// that waits for a deadline would never end.
const TICK: u64 = 1_000;
/// The monotonic clock starts at a year, so that `Instant::now() - duration` works.
const UPTIME: u64 = 365 * 86_400 * 1_000_000_000;

pub(crate) struct Clock {
    /// Virtual time since the start.
    elapsed: u64,
    /// The wall clock less `elapsed`.
    origin: i128,
    /// Whether each clock (wall, monotonic) has been read since time last moved.
    read: [bool; 2],
    live_since: Option<Instant>,
}

impl Clock {
    pub fn new(start: u64, live: bool) -> Self {
        let origin = if live {
            nanos(SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default())
        } else {
            start
        };
        Clock {
            elapsed: 0,
            origin: origin.into(),
            read: [false; 2],
            live_since: live.then(Instant::now),
        }
    }

    pub fn resolution(&self) -> u64 {
        if self.live_since.is_some() { 1 } else { TICK }
    }

    /// The time on the wall clock or the monotonic one, without moving it.
    pub fn peek(&self, monotonic: bool) -> u64 {
        let elapsed = self.since_start();
        match monotonic {
            true => elapsed.saturating_add(UPTIME),
            false => (self.origin + i128::from(elapsed)).clamp(0, u64::MAX.into()) as u64,
        }
    }

    /// A reading by the guest, which is later than its last one.
    pub fn read(&mut self, monotonic: bool) -> u64 {
        if self.read[usize::from(monotonic)] && self.live_since.is_none() {
            self.advance(TICK);
        }
        self.read[usize::from(monotonic)] = true;
        self.peek(monotonic)
    }

    pub fn advance(&mut self, by: u64) {
        self.elapsed = self.elapsed.saturating_add(by);
        self.read = self.read.map(|read| read && by == 0);
    }

    /// Moves the wall clock alone, in either direction.
    pub fn set_wall(&mut self, time: u64) {
        self.origin = i128::from(time) - i128::from(self.since_start());
        self.read = [false; 2];
    }

    /// Lets time pass. A live clock really sleeps, but not past `deadline`: then this is false.
    pub fn sleep(&mut self, time: u64, deadline: Option<Instant>) -> bool {
        if self.live_since.is_none() {
            self.advance(time);
            return true;
        }
        let wanted = Duration::from_nanos(time);
        let allowed = deadline.map_or(wanted, |end| wanted.min(end - Instant::now()));
        std::thread::sleep(allowed);
        allowed == wanted
    }

    fn since_start(&self) -> u64 {
        self.elapsed.saturating_add(self.live_since.map_or(0, |start| nanos(start.elapsed())))
    }
}

pub(crate) fn nanos(duration: Duration) -> u64 {
    duration.as_nanos().try_into().unwrap_or(u64::MAX)
}
