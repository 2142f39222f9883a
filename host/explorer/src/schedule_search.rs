//! The search over thread schedules, which `molerun test --schedules` and `molerun explore` share.
//!
//! A search starts with the test's ordinary run, which shows where its threads meet. Schedule number 0
//! is that run, and every other schedule is drawn from its number and from what that run showed.
//! Schedules are judged in the order of their numbers, so the number of threads changes no result.

use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use molerun_host::Error;
use molerun_host::tooling::prelude::*;
use molerun_host::tooling::schedules::{Order, Profile, Schedule, ScheduledRun, simplest_schedule};
use molerun_support::in_order;

/// One run of a test under a thread schedule, as far as the search needs to know it.
pub trait TestRun: Send {
    /// The record of what the run's threads did.
    fn record(&self) -> &ScheduledRun;

    /// The record of what the run's threads did, borrowed mutably so that the search over schedules
    /// can take parts out of it.
    fn record_mut(&mut self) -> &mut ScheduledRun;

    /// The error with which the code under test failed. None if the run did not fail.
    fn failure(&self) -> Option<&Error>;

    /// Whether this run has the same failure as `other`, although their messages may hold other values.
    fn fails_like(&self, other: &Self) -> bool;

    /// Whether the run hit its time limit. It then ended at an arbitrary point, and is slow to repeat.
    fn has_timed_out(&self) -> bool {
        self.failure().is_some_and(Error::is_timeout)
    }
}

/// Runs a test under a schedule. If the flag is set, the run also narrates what its threads do.
pub type RunUnder<'a, T> = &'a (dyn Fn(&Schedule, bool) -> Result<T, Error> + Sync);

/// A search over the thread schedules of one test with one set of inputs. Each schedule is identified
/// by a number.
pub struct ScheduleSearch {
    profile: Arc<Profile>,
    workers: usize,
}

impl ScheduleSearch {
    /// Starts a search over thread schedules from a test's `ordinary` run, which has the default
    /// schedule. The search makes up to `workers` runs at a time.
    pub fn after(ordinary: &mut impl TestRun, workers: usize) -> ScheduleSearch {
        let profile = Arc::new(std::mem::take(&mut ordinary.record_mut().profile));
        ScheduleSearch { profile, workers }
    }

    /// The thread schedule with this number. Number 0 is the default schedule, and each other is
    /// drawn at random from its number.
    pub fn schedule(&self, number: u32) -> Schedule {
        if number == 0 { Schedule::default() } else { Schedule::drawn(number, &self.profile) }
    }

    /// Runs a test under a range of numbered thread schedules, and passes each run in order to the
    /// callback `visit`, until that breaks.
    ///
    /// # Errors
    /// When a run cannot be made, or no thread can be started.
    pub fn scan<T: Send>(
        &self,
        run: RunUnder<'_, T>,
        numbers: Range<u32>,
        mut visit: impl FnMut(Schedule, T) -> ControlFlow<()> + Send,
    ) -> Result<(), Error> {
        let attempt = |index: usize| {
            let schedule = self.schedule(numbers.start + index as u32);
            run(&schedule, false).map(|ran| (schedule, ran))
        };
        let mut scanned = Ok(ControlFlow::Continue(()));
        in_order(numbers.len(), self.workers, attempt, |_, attempted| {
            scanned = attempted.map(|(schedule, ran)| visit(schedule, ran));
            matches!(scanned, Ok(ControlFlow::Continue(())))
        })?;
        scanned.map(drop)
    }

    /// Tries the thread schedules from number 1 to below a given count, and returns the first whose
    /// run the callback `is_wanted` accepts, with that run. A run that has hit molerun's limit on
    /// threads is passed over, since Linux would have allowed it.
    ///
    /// # Errors
    /// When a run cannot be made, or no thread can be started.
    pub fn find<T: TestRun>(
        &self,
        run: RunUnder<'_, T>,
        count: u32,
        is_wanted: impl Fn(&T) -> bool + Sync,
    ) -> Result<Option<(Schedule, T)>, Error> {
        let mut found = None;
        self.scan(run, 1..count, |schedule, ran| {
            if !is_wanted(&ran) || ran.record().hit_thread_limit {
                return ControlFlow::Continue(());
            }
            found = Some((schedule, ran));
            ControlFlow::Break(())
        })?;
        Ok(found)
    }

    /// Minimises a thread schedule under which a test has failed, and runs it again with a narration.
    /// The result is a list of time slices, no more than the parameter `max_shifts`, if such a list
    /// repeats the failure, and otherwise the original schedule. None if the failure does not repeat
    /// at all.
    pub fn minimise<T: TestRun>(
        &self,
        run: RunUnder<'_, T>,
        (found, failure): (&Schedule, &T),
        max_shifts: usize,
    ) -> Option<(Schedule, T)> {
        let repeat = |schedule: &Schedule, with_story| {
            let ran = run(schedule, with_story).ok()?;
            (ran.fails_like(failure) && ran.has_timed_out() == failure.has_timed_out())
                .then_some(ran)
        };
        if failure.has_timed_out() {
            return Some((found.clone(), repeat(found, false)?));
        }
        let record_of =
            |schedule: &Schedule| Some(std::mem::take(repeat(schedule, false)?.record_mut()));
        let listed =
            simplest_schedule(&record_of, &self.profile, (found.variation, failure.record()))
                .filter(|(shifts, _)| shifts.len() <= max_shifts)
                .map(|(shifts, variation)| Schedule { order: Order::Listed(shifts), variation });
        listed.into_iter().chain([found.clone()]).find_map(|schedule| {
            // Narrating slows a run, which may then hit its time limit.
            let ran = repeat(&schedule, true).or_else(|| repeat(&schedule, false))?;
            Some((schedule, ran))
        })
    }
}
