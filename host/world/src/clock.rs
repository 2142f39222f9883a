//! A clock on which sleeping takes no time. All times are nanoseconds.

use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

/// How many nanoseconds the clock moves between two readings that nothing else separates. Without
/// this step, a loop that waits for a deadline would never end.
const TICK: u64 = 1_000;
/// The monotonic clock starts at a year, so that `Instant::now() - duration` works.
const UPTIME: u64 = 365 * 86_400 * 1_000_000_000;

/// One of the two clocks that a guest can read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClockId {
    /// The time since 1970, which a test can set.
    Wall,
    /// The time since the simulated machine started, which never goes back.
    Monotonic,
}

/// The wall clock and the monotonic clock that a test sees. They are virtual unless the run is live,
/// in which case they follow the host's clock.
pub struct Clock {
    /// The virtual nanoseconds that have passed since the simulated machine was created.
    elapsed: u64,
    /// The wall time at which the simulated machine was created, in nanoseconds since 1970. Setting
    /// the wall clock changes this value.
    origin: i128,
    /// Whether each clock (wall, monotonic) has been read since time last moved.
    read: [bool; 2],
    /// How often the guest has read the wall clock or the monotonic clock.
    readings: u64,
    /// The real time at which the simulated machine was created, if its clocks follow the host's.
    /// None if they are virtual.
    live_since: Option<Instant>,
}

impl Clock {
    pub(crate) fn new(start: u64, live: bool) -> Self {
        let origin = if live {
            nanos(SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default())
        } else {
            start
        };
        Clock {
            elapsed: 0,
            origin: origin.into(),
            read: [false; 2],
            readings: 0,
            live_since: live.then(Instant::now),
        }
    }

    /// The least difference between two readings of a clock, in nanoseconds.
    pub fn resolution(&self) -> u64 {
        if self.live_since.is_some() { 1 } else { TICK }
    }

    /// The time on `clock`, for the host's own use. Unlike [`Clock::read`], this never moves the
    /// time.
    pub fn peek(&self, clock: ClockId) -> u64 {
        let elapsed = self.since_start();
        match clock {
            ClockId::Monotonic => elapsed.saturating_add(UPTIME),
            ClockId::Wall => (self.origin + i128::from(elapsed)).clamp(0, u64::MAX.into()) as u64,
        }
    }

    /// Reads `clock` for the guest. A virtual clock moves on by a tick if the guest would otherwise
    /// see the same time twice.
    pub fn read(&mut self, clock: ClockId) -> u64 {
        if self.read[clock as usize] && self.live_since.is_none() {
            self.advance(TICK);
        }
        self.read[clock as usize] = true;
        self.readings += 1;
        self.peek(clock)
    }

    /// How often the guest has read the wall clock or the monotonic clock.
    pub fn readings(&self) -> u64 {
        self.readings
    }

    /// Moves the guest's wall clock and monotonic clock forward by `by` nanoseconds without waiting,
    /// even if they follow the host's real time.
    pub fn advance(&mut self, by: u64) {
        self.elapsed = self.elapsed.saturating_add(by);
        self.read = self.read.map(|read| read && by == 0);
    }

    /// Sets the wall clock to `time`, which may be earlier or later, and leaves the monotonic clock
    /// as it is.
    pub fn set_wall(&mut self, time: u64) {
        self.origin = i128::from(time) - i128::from(self.since_start());
        self.read = [false; 2];
    }

    /// Lets `time` nanoseconds pass on the guest's clock. A clock that follows real time really
    /// sleeps, but not past the test's `deadline`. Returns false if that deadline has cut the sleep
    /// short.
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

/// Converts a duration to nanoseconds, saturating at `u64::MAX`.
pub fn nanos(duration: Duration) -> u64 {
    duration.as_nanos().try_into().unwrap_or(u64::MAX)
}

#[cfg(test)]
mod tests {
    use super::ClockId::{Monotonic, Wall};
    use super::*;

    #[test]
    fn only_a_repeated_reading_moves_the_clock() {
        let mut clock = Clock::new(7, false);
        assert_eq!((clock.read(Wall), clock.read(Monotonic)), (7, UPTIME));
        assert_eq!(clock.read(Wall), 7 + TICK);
        assert!(clock.sleep(5, None));
        assert_eq!(clock.read(Wall), 12 + TICK);
    }

    #[test]
    fn setting_the_wall_clock_leaves_the_other() {
        let mut clock = Clock::new(1_000, false);
        clock.advance(50);
        clock.set_wall(3);
        assert_eq!((clock.read(Wall), clock.read(Monotonic)), (3, UPTIME + 50));
    }
}
