//! Finds a schedule that fails in the same way with fewer interruptions.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::active::ScheduledRun;
use super::events::TimeSlice;
use super::profile::Profile;
use super::schedule::{Order, Schedule, Variation};

/// The most real time that is spent in all on simplifying the thread schedule of one failure.
const MAX_TIME: Duration = Duration::from_secs(20);
/// The most runs for shrinking one failing thread schedule, and also the most later random schedules
/// that are tried for the same failure.
const MAX_RUNS: u32 = 500;
/// The most failing thread schedules that are shrunk for one failure. Leaving a time slice out moves
/// all later slices, so one schedule may shrink where another does not.
const MAX_FAILURES: usize = 5;
/// When simplifying a failure, no other failing thread schedule is looked for once one interrupts
/// threads at most this often.
const FEW: usize = 2;
/// When simplifying a failure, a further failing thread schedule that interrupts threads more often
/// than this is not worth shrinking.
const MANY: usize = 64;

/// Runs a test under a schedule. It returns the run if the test fails in the way that is being
/// shrunk, and otherwise `None`.
type Runner<'a> = &'a dyn Fn(&Schedule) -> Option<ScheduledRun>;

struct Shrinker<'a> {
    run: Runner<'a>,
    interruptions: usize,
    runs_left: u32,
    deadline: Instant,
}

/// Finds the thread schedule, as a list of time slices, that repeats a test's failure with the fewest
/// interruptions. It shrinks the failing run, and then later random schedules that fail in the same
/// way. `None` if no list repeats the failure.
pub fn simplest_schedule(
    run: Runner<'_>,
    profile: &Arc<Profile>,
    (variation, failure): (Variation, &ScheduledRun),
) -> Option<(Vec<TimeSlice>, Variation)> {
    let deadline = Instant::now() + MAX_TIME;
    let shrink = |variation, failure: &ScheduledRun| {
        let interruptions = failure.interruptions();
        let mut shrinker = Shrinker { run, interruptions, runs_left: MAX_RUNS, deadline };
        let shrunk = shrinker.shrink(failure.slices.clone(), variation)?;
        Some((shrinker.interruptions, shrunk))
    };
    let later = (1..=MAX_RUNS).map_while(|step| variation.number.checked_add(step));
    let others = later.take_while(|_| Instant::now() < deadline).filter_map(|number| {
        let schedule = Schedule::drawn(number, profile);
        let failed_run = run(&schedule).filter(|failed_run| failed_run.interruptions() <= MANY)?;
        Some(shrink(schedule.variation, &failed_run))
    });
    let mut best: Option<(usize, _)> = None;
    for found in [shrink(variation, failure)].into_iter().chain(others).take(MAX_FAILURES) {
        best = best.into_iter().chain(found).min_by_key(|&(interruptions, _)| interruptions);
        if best.as_ref().is_some_and(|&(interruptions, _)| interruptions <= FEW) {
            break;
        }
    }
    best.map(|(_, shrunk)| shrunk)
}

impl Shrinker<'_> {
    fn shrink(
        &mut self,
        mut slices: Vec<TimeSlice>,
        mut variation: Variation,
    ) -> Option<(Vec<TimeSlice>, Variation)> {
        if !self.accepts(&slices, variation) {
            return None;
        }
        loop {
            let before = (slices.len(), variation);
            let simplifications: [fn(Variation) -> Variation; 3] = [
                |it| Variation { entropy: false, ..it },
                |it| Variation { wakes: false, ..it },
                |it| Variation { events: false, ..it },
            ];
            for simplify in simplifications {
                if simplify(variation) != variation && self.accepts(&slices, simplify(variation)) {
                    variation = simplify(variation);
                }
            }
            self.remove_slices(&mut slices, variation);
            if (slices.len(), variation) == before {
                return Some((slices, variation));
            }
        }
    }

    /// Removes as many time slices from a failing thread schedule as it can while the test still
    /// fails in the same way. It tries runs of consecutive slices, whose length halves in each round.
    fn remove_slices(&mut self, slices: &mut Vec<TimeSlice>, variation: Variation) {
        let mut size = slices.len().next_power_of_two();
        while size > 0 {
            let mut end = slices.len();
            while end > 0 && self.has_budget() {
                let start = end.saturating_sub(size);
                let fewer = [&slices[..start], &slices[end..]].concat();
                if self.accepts(&fewer, variation) {
                    *slices = fewer;
                }
                end = start;
            }
            size /= 2;
        }
    }

    fn has_budget(&self) -> bool {
        self.runs_left > 0 && Instant::now() < self.deadline
    }

    fn accepts(&mut self, slices: &[TimeSlice], variation: Variation) -> bool {
        if !self.has_budget() {
            return false;
        }
        self.runs_left -= 1;
        let failed_run = (self.run)(&Schedule { order: Order::Listed(slices.to_vec()), variation });
        let interruptions = failed_run.as_ref().map(ScheduledRun::interruptions);
        let as_few = interruptions.filter(|&count| count <= self.interruptions);
        self.interruptions = as_few.unwrap_or(self.interruptions);
        as_few.is_some()
    }
}
