//! Follows a schedule that is a list of time slices.
//!
//! Any list is a valid schedule, so a list can be shrunk by leaving slices out. The next thread is
//! the thread of the first unfinished slice that can run. If there is no such slice, threads run
//! round-robin, each until it waits, yields or has run for a long time.

use std::collections::{BTreeMap, VecDeque};

use super::events::{Position, TimeSlice};
use crate::ids::ThreadId;
use crate::scheduler::chooser::Pause;

/// When following a listed thread schedule, how many loop preemptions a thread keeps running through
/// before the next thread is chosen, if the list does not stop it earlier.
const PATIENCE: u32 = 32;
/// When following a listed thread schedule, a thread's time slice is given up after this many yields
/// or loop preemptions in a row. No random schedule lets a thread keep the others waiting for so
/// long, so the thread may be waiting for one of them and never reach the end of its slice.
const MAX_STAYS: u32 = 64;

/// The state of a test's run that follows a listed thread schedule, whose time slices each say which
/// thread runs and up to what point.
#[derive(Default)]
pub(super) struct Listed {
    /// Each thread's unfinished time slices, with the index of each slice in the thread schedule's
    /// list.
    pending: BTreeMap<ThreadId, VecDeque<(usize, TimeSlice)>>,
    /// How often the running thread has been preempted in a loop and kept running, since the next
    /// thread was last picked afresh.
    quanta: u32,
    /// How often in a row the running thread has yielded or been preempted in a loop within one time
    /// slice, while other threads could run.
    stays: u32,
}

impl Listed {
    pub fn new(slices: &[TimeSlice]) -> Listed {
        let mut listed = Listed::default();
        for (index, &slice) in slices.iter().enumerate() {
            listed.pending.entry(ThreadId(slice.thread)).or_default().push_back((index, slice));
        }
        listed
    }

    /// Drops the scheduled time slices of `thread` that end at or before `position`, and returns
    /// whether any of them interrupts the thread.
    pub fn stops_at(&mut self, thread: ThreadId, position: Position) -> bool {
        let Some(slices) = self.pending.get_mut(&thread) else { return false };
        let mut stops = false;
        while let Some((_, slice)) = slices.pop_front_if(|(_, slice)| slice.until <= position) {
            stops |= slice.is_interrupted;
        }
        stops
    }

    /// Chooses the next thread from a listed thread schedule, after the running thread has paused.
    /// The given list of runnable threads must be sorted and not empty.
    pub fn choose(
        &mut self,
        (current, position): (ThreadId, Position),
        pause: Pause,
        runnable: &[ThreadId],
    ) -> ThreadId {
        let left = |listed: &Self| listed.pending.get(&current).map(VecDeque::len);
        let (before, stops) = (left(self), self.stops_at(current, position));
        let stays = pause.can_go_on() && pause != Pause::Point && left(self) == before;
        self.stays = if stays && runnable.len() > 1 { self.stays + 1 } else { 0 };
        if self.stays > MAX_STAYS || self.stays > 0 && pause == Pause::Spin {
            self.pending.get_mut(&current).and_then(VecDeque::pop_front);
        }
        self.quanta += 1;
        if pause == Pause::Quantum && !stops && self.quanta < PATIENCE {
            return current;
        }
        self.quanta = 0;
        let place = |id: &ThreadId| Some((self.pending.get(id)?.front()?.0, *id));
        let listed = runnable.iter().filter_map(place).min().map(|(_, id)| id);
        let next =
            listed.or(runnable.iter().copied().find(|&id| id > current)).unwrap_or(runnable[0]);
        self.stays *= u32::from(next == current);
        next
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slice_waits_for_its_thread_and_then_threads_take_turns() {
        let at = |points| Position { points, pauses: 0 };
        let slice = |thread, points| TimeSlice { thread, until: at(points), is_interrupted: true };
        let mut listed = Listed::new(&[slice(2, 5), slice(1, 3)]);
        let [main, one, two] = [0, 1, 2].map(ThreadId);
        assert_eq!(listed.choose((main, at(1)), Pause::Yield, &[main, one]), one);
        assert_eq!([2, 3].map(|points| listed.stops_at(one, at(points))), [false, true]);
        assert_eq!(listed.choose((one, at(3)), Pause::Point, &[main, one, two]), two);
        assert_eq!(listed.choose((two, at(4)), Pause::Quantum, &[main, one, two]), two);
        assert!(listed.stops_at(two, at(5)));
        assert_eq!(listed.choose((two, at(5)), Pause::Point, &[main, one, two]), main);
        assert_eq!(listed.choose((main, at(1)), Pause::Spin, &[main, one, two]), one);
    }

    #[test]
    fn a_slice_whose_end_never_comes_is_given_up() {
        let (threads, start) = ([0, 1].map(ThreadId), Position::default());
        let until = Position { points: 9, pauses: 0 };
        for pause in [Pause::Spin, Pause::Yield, Pause::Quantum] {
            let mut listed = Listed::new(&[TimeSlice { thread: 0, until, is_interrupted: false }]);
            let mut choices = (0..100).map(|_| listed.choose((threads[0], start), pause, &threads));
            assert!(choices.any(|next| next == threads[1]), "{pause:?}");
        }
    }
}
