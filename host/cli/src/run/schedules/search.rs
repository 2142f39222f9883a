//! Tries a test's schedules until one fails, and explains that one.

use std::sync::{Arc, PoisonError, RwLock};
use std::time::{Duration, Instant};

use anyhow::Result;
use molerun_host::tooling::{Order, Profile, Schedule, Variation, in_order, simplest_schedule};

use super::request::Request;
use super::trial::{Runner, Trial};
use crate::options::ScheduleId;
use crate::report::events::Scheduled;
use crate::report::terminal::plural;

/// An ID has no more. That of a longer schedule has the number from which it was drawn.
const MAX_LISTED: usize = 100;

/// What the tests of one suite share.
pub struct Search<'a> {
    pub(super) request: Option<Request<'a>>,
    workers: usize,
    /// Tests make single runs side by side, but one that tries its schedules has all the workers.
    /// So there are never more instances than the pool holds.
    cores: RwLock<()>,
}

/// The run to report.
pub struct Finding {
    pub trial: Trial,
    /// Nothing for a test without threads.
    pub scheduled: Option<Scheduled>,
    /// What to say of a failure after its backtrace.
    pub explanation: String,
}

impl From<Trial> for Finding {
    fn from(trial: Trial) -> Finding {
        Finding { trial, scheduled: None, explanation: String::new() }
    }
}

impl<'a> Search<'a> {
    pub fn new(request: Option<Request<'a>>, workers: usize) -> Self {
        Search { request, workers, cores: RwLock::default() }
    }

    /// Does some work that makes one instance at a time.
    pub fn on_one_core<T>(&self, work: impl FnOnce() -> T) -> T {
        let _shared = self.cores.read().unwrap_or_else(PoisonError::into_inner);
        work()
    }

    /// `ordinary` is the ID of the test's ordinary run.
    pub fn run(
        &self,
        request: Request<'_>,
        run: Runner<'_>,
        ordinary: ScheduleId,
    ) -> Result<Finding> {
        let count = match request {
            Request::Search(count) => count,
            Request::Repeat(id) => {
                let trial = self.on_one_core(|| run(&schedule_of(id, run), true));
                return Ok(conclude(trial, id, 1, "it failed under this schedule"));
            }
        };
        let mut first = self.on_one_core(|| run(&Schedule::default(), false));
        if !first.course.has_threads {
            return Ok(first.into());
        }
        let profile = Arc::new(std::mem::take(&mut first.course.profile));
        if first.error().is_some() {
            return Ok(self.explain(run, &profile, (Schedule::default(), first), ordinary));
        }

        let (failure, time) = self.first_of(run, (&profile, count), |it| it.error().is_some())?;
        first.report.duration += time;
        let Some((schedule, mut trial)) = failure else {
            return Ok(conclude(first, &ordinary, count, ""));
        };
        trial.report.duration = first.report.duration;
        Ok(self.explain(run, &profile, (schedule, trial), ordinary))
    }

    /// The first of the schedules from number 1 to before `count` whose trial is wanted, and the
    /// time that they took once they had the cores.
    pub(super) fn first_of(
        &self,
        run: Runner<'_>,
        (profile, count): (&Arc<Profile>, u32),
        is_wanted: fn(&Trial) -> bool,
    ) -> Result<(Option<(Schedule, Trial)>, Duration)> {
        let _alone = self.cores.write().unwrap_or_else(PoisonError::into_inner);
        let attempt = |index: usize| {
            let schedule = Schedule::drawn(index as u32 + 1, profile);
            let trial = run(&schedule, false);
            (is_wanted(&trial) && !trial.course.hit_thread_limit).then_some((schedule, trial))
        };
        let (started, mut first) = (Instant::now(), None);
        in_order(count as usize - 1, self.workers, attempt, |_, wanted| {
            first = wanted;
            first.is_none()
        })?;
        Ok((first, started.elapsed()))
    }

    /// Shrinks a failure, and runs it once more for its story.
    fn explain(
        &self,
        run: Runner<'_>,
        profile: &Arc<Profile>,
        (found, failure): (Schedule, Trial),
        mut id: ScheduleId,
    ) -> Finding {
        id.variation = found.variation;
        let count = found.variation.number + 1;
        let opening = match count {
            1 => "it failed under the first schedule, as it does without --schedules".to_owned(),
            _ => format!("it failed after {count} schedules"),
        };
        if failure.has_timed_out() {
            return conclude(failure, &id, count, &opening);
        }
        let mut shortest = id.clone();
        let mut told = self.on_one_core(|| {
            let fails_alike = |schedule: &Schedule| {
                let trial = run(schedule, false);
                let is_alike = !trial.has_timed_out() && trial.symptom() == failure.symptom();
                is_alike.then_some(trial.course)
            };
            let shrunk =
                simplest_schedule(&fails_alike, profile, (found.variation, &failure.course));
            match shrunk.filter(|(shifts, _)| shifts.len() <= MAX_LISTED) {
                Some((shifts, variation)) => {
                    (shortest.shifts, shortest.variation) = (Some(shifts), variation);
                    run(&schedule_of(&shortest, run), true)
                }
                None => run(&found, true),
            }
        });
        // Telling takes time, which may have run out.
        if told.symptom() != failure.symptom() {
            return conclude(failure, &id, count, &opening);
        }
        told.report.duration = failure.report.duration;
        conclude(told, &shortest, count, &opening)
    }
}

fn schedule_of(id: &ScheduleId, run: Runner<'_>) -> Schedule {
    match (&id.shifts, id.variation.number) {
        (Some(shifts), _) => {
            Schedule { order: Order::Listed(shifts.clone()), variation: id.variation }
        }
        (None, 0) => Schedule::default(),
        (None, number) => {
            Schedule::drawn(number, &Arc::new(run(&Schedule::default(), false).course.profile))
        }
    }
}

/// What is said of a failure under a schedule with this variation.
pub(super) fn tell(trial: &Trial, variation: Variation, opening: &str) -> String {
    let mut text = format!("note: {opening}");
    if !trial.course.story.is_empty() {
        let interruptions = plural(trial.course.interruptions(), "interruption");
        text += &format!(
            "; with {interruptions} it goes like this:\n{}",
            trial.course.story.join("\n")
        );
    }
    for what in variation.changes() {
        text += &format!("\nnote: this schedule also changes {what}");
    }
    text + "\n"
}

fn conclude(trial: Trial, id: &ScheduleId, count: u32, opening: &str) -> Finding {
    if trial.error().is_none() {
        let scheduled = Some(Scheduled { count, failing: None });
        return Finding { trial, scheduled, explanation: String::new() };
    }
    let text =
        tell(&trial, id.variation, opening) + &format!("note: repeat it with --schedule {id}\n");
    let scheduled = Some(Scheduled { count, failing: Some(id.to_string()) });
    Finding { trial, scheduled, explanation: text }
}
