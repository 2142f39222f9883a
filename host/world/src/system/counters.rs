//! `eventfd` and `timerfd`, which are read eight bytes at a time.

use super::view::System;
use crate::access::Access;
use crate::clock::ClockId;
use crate::description::{Object, Status};
use crate::error::{Errno, SystemError, SystemResult};
use crate::ids::{DescriptionId, Fd};
use crate::objects::{Counter, Timer};
use crate::ready::Ready;

/// When a `timerfd` expires, as in a `struct itimerspec`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Schedule {
    /// The time of a `timerfd`'s first expiration, in nanoseconds. Zero disarms the timer.
    pub first: u64,
    /// The nanoseconds between a `timerfd`'s repeated expirations. With zero, the timer expires only
    /// once.
    pub interval: u64,
}

impl System<'_> {
    /// Creates an `eventfd` with this `value`. A read takes the whole value, or only 1 if
    /// `is_semaphore` is set.
    pub fn counter(&mut self, value: u64, is_semaphore: bool, status: Status) -> SystemResult<Fd> {
        self.install(Object::Counter(Counter { value, is_semaphore }), Access::READ_WRITE, status)
    }

    /// Creates a disarmed `timerfd` on `clock`.
    pub fn timer(&mut self, clock: ClockId, status: Status) -> SystemResult<Fd> {
        let timer = Timer { clock, due: None, interval: 0, expirations: 0 };
        self.install(Object::Timer(timer), Access::READ_WRITE, status)
    }

    /// The time until the `timerfd` `fd` next expires, and its interval.
    pub fn schedule(&mut self, fd: Fd) -> SystemResult<Schedule> {
        let now = self.world.clock.peek(ClockId::Monotonic);
        self.world.expire_timers();
        self.with_timer(fd, |timer| Schedule {
            first: timer.due.map_or(0, |due| due.saturating_sub(now)),
            interval: timer.interval,
        })
    }

    /// Arms or disarms the `timerfd` `fd`. With `is_absolute` the first expiration is a time on the
    /// timer's clock, and otherwise it counts from now.
    pub fn set_schedule(&mut self, fd: Fd, schedule: Schedule, is_absolute: bool) -> SystemResult {
        let clock = self.with_timer(fd, |timer| timer.clock)?;
        let [now, on_own_clock] = [ClockId::Monotonic, clock].map(|id| self.world.clock.peek(id));
        let ahead = i128::from(schedule.first) - if is_absolute { on_own_clock.into() } else { 0 };
        let due = (i128::from(now) + ahead).clamp(0, u64::MAX.into()) as u64;
        let due = (schedule.first > 0).then_some(due);
        let armed = Timer { clock, due, interval: schedule.interval, expirations: 0 };
        self.with_timer(fd, |timer| *timer = armed)?;
        // Blocked calls must work out their deadlines again.
        self.world.activity += 1;
        Ok(())
    }

    fn with_timer<T>(&mut self, fd: Fd, change: impl FnOnce(&mut Timer) -> T) -> SystemResult<T> {
        let id = self.process.get(fd)?.description;
        Ok(self.world.update_timer(id, change).ok_or(Errno::Invalid)?)
    }

    pub(super) fn read_count(&mut self, id: DescriptionId, capacity: usize) -> SystemResult<u64> {
        self.world.expire_timers();
        let count = match &mut self.world.descriptions.get(id)?.object {
            Object::Counter(counter) if capacity >= 8 => {
                let count = if counter.is_semaphore { counter.value.min(1) } else { counter.value };
                counter.value -= count;
                count
            }
            Object::Timer(_) if capacity >= 8 => {
                let take = |timer: &mut Timer| std::mem::take(&mut timer.expirations);
                self.world.update_timer(id, take).ok_or(Errno::Invalid)?
            }
            _ => return Err(Errno::Invalid.into()),
        };
        if count == 0 {
            return Err(SystemError::WouldBlock);
        }
        self.world.wake(id, Ready::WRITE);
        Ok(count)
    }

    pub(super) fn add_count(&mut self, id: DescriptionId, data: &[u8]) -> SystemResult<usize> {
        let added = data.first_chunk().map(|&bytes| u64::from_le_bytes(bytes));
        let (Object::Counter(counter), Some(added)) =
            (&mut self.world.descriptions.get(id)?.object, added.filter(|&added| added < u64::MAX))
        else {
            return Err(Errno::Invalid.into());
        };
        let sum = counter.value.checked_add(added).filter(|&sum| sum < u64::MAX);
        counter.value = sum.ok_or(SystemError::WouldBlock)?;
        self.world.wake(id, Ready::READ);
        Ok(8)
    }
}
