//! Searches a test's thread schedules for a failure, and explains that failure in the test's report.

use std::sync::{PoisonError, RwLock};
use std::time::{Duration, Instant};

use anyhow::Result;
use molerun_explorer::{ScheduleSearch, TestRun};
use molerun_host::tooling::schedules::{Order, Schedule, Variation};

use super::request::Request;
use super::trial::Trial;
use crate::options::ScheduleId;
use crate::report::events::Scheduled;
use crate::report::terminal::plural;

/// The most time slices that the ID of a thread schedule lists. The ID of a longer schedule has only
/// the number from which it is generated again.
const MAX_LISTED: usize = 100;

/// A callback that runs a test under a thread schedule. If the `bool` is true, the run also narrates
/// what its threads do.
pub type Runner<'a> = &'a (dyn Fn(&Schedule, bool) -> Trial + Sync);

/// Runs the tests of one suite under thread schedules.
pub struct Search<'a> {
    /// What `--schedules` or `--schedule` asks for. None if neither is given, and thread schedules
    /// are needed only to replay races that the explorer has saved.
    pub(super) request: Option<Request<'a>>,
    pub(super) workers: usize,
    /// A lock that a test holds shared for a single run, and exclusively while it uses all worker
    /// threads to try thread schedules. So there are never more Wasm instances than wasmtime's pool
    /// holds.
    cores: RwLock<()>,
}

/// The result of running a test under thread schedules, with the one run that its report shows: the
/// failing run, or else the first.
pub struct Finding {
    pub trial: Trial,
    /// How many thread schedules were tried for a test, and the failing schedule's ID. None for a
    /// test without threads.
    pub scheduled: Option<Scheduled>,
    /// The notes on the thread schedule under which a test has failed, which the report prints after
    /// the backtrace.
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

    /// Calls `work`, which needs only one Wasm instance at a time. Several of these calls may run at
    /// once, but none while a test uses all worker threads to search thread schedules.
    pub fn on_one_core<T>(&self, work: impl FnOnce() -> T) -> T {
        let _shared = self.cores.read().unwrap_or_else(PoisonError::into_inner);
        work()
    }

    /// Searches a test's thread schedules for a failure, or repeats one schedule, as `request` says.
    /// `id` is the ID of the test's run under the default schedule.
    pub fn run(&self, request: Request<'_>, run: Runner<'_>, id: ScheduleId) -> Result<Finding> {
        let count = match request {
            Request::Search(count) => count,
            Request::Repeat(id) => {
                let trial = self.on_one_core(|| run(&schedule_of(id, run), true));
                return Ok(conclude(trial, id, 1, "it failed under this schedule"));
            }
        };
        let mut ordinary = self.on_one_core(|| run(&Schedule::default(), false));
        if !ordinary.record.has_threads {
            return Ok(ordinary.into());
        }
        let schedules = ScheduleSearch::after(&mut ordinary, self.workers);
        if ordinary.failure().is_some() {
            return Ok(self.explain(run, &schedules, (Schedule::default(), ordinary), id));
        }
        let (failure, time) = self.find(run, (&schedules, count), |it| it.failure().is_some())?;
        ordinary.report.duration += time;
        let Some((schedule, mut trial)) = failure else {
            return Ok(conclude(ordinary, &id, count, ""));
        };
        trial.report.duration = ordinary.report.duration;
        Ok(self.explain(run, &schedules, (schedule, trial), id))
    }

    /// Uses all worker threads to find the first of up to `count` thread schedules under which a
    /// test's run satisfies the predicate `is_wanted`. Also returns the time that this took, not
    /// counting the wait for the workers.
    pub(super) fn find(
        &self,
        run: Runner<'_>,
        (schedules, count): (&ScheduleSearch, u32),
        is_wanted: fn(&Trial) -> bool,
    ) -> Result<(Option<(Schedule, Trial)>, Duration)> {
        let _alone = self.cores.write().unwrap_or_else(PoisonError::into_inner);
        let started = Instant::now();
        let found = schedules.find(&|it, with_story| Ok(run(it, with_story)), count, is_wanted)?;
        Ok((found, started.elapsed()))
    }

    /// Builds the result of a test that has failed under a thread schedule, with the schedule
    /// minimised and the threads' steps narrated where that is possible.
    fn explain(
        &self,
        run: Runner<'_>,
        schedules: &ScheduleSearch,
        (found, failure): (Schedule, Trial),
        mut id: ScheduleId,
    ) -> Finding {
        let count = found.variation.number + 1;
        let opening = match count {
            1 => "it failed under the first schedule, as it does without --schedules".to_owned(),
            _ => format!("it failed after {count} schedules"),
        };
        let run = |schedule: &Schedule, with_story| Ok(run(schedule, with_story));
        let minimise = || schedules.minimise(&run, (&found, &failure), MAX_LISTED);
        // Repeating a time-out would only take as long again.
        let minimised = (!failure.has_timed_out()).then(|| self.on_one_core(minimise)).flatten();
        let duration = failure.report.duration;
        let (schedule, mut trial) = minimised.unwrap_or((found, failure));
        trial.report.duration = duration;
        id.variation = schedule.variation;
        if let Order::Listed(shifts) = schedule.order {
            id.shifts = Some(shifts);
        }
        conclude(trial, &id, count, &opening)
    }
}

/// The thread schedule that a `--schedule` ID names. If the ID holds only the schedule's number,
/// generating the schedule first takes a run of the test under the default one.
fn schedule_of(id: &ScheduleId, run: Runner<'_>) -> Schedule {
    match (&id.shifts, id.variation.number) {
        (Some(shifts), _) => {
            Schedule { order: Order::Listed(shifts.clone()), variation: id.variation }
        }
        (None, 0) => Schedule::default(),
        (None, number) => {
            ScheduleSearch::after(&mut run(&Schedule::default(), false), 1).schedule(number)
        }
    }
}

/// The notes on a test's failure under a thread schedule: the `opening` words, the narration of the
/// threads, and what the schedule changes besides their order.
pub(super) fn notes_on(trial: &Trial, variation: Variation, opening: &str) -> String {
    let mut text = format!("note: {opening}");
    if !trial.record.story.is_empty() {
        let interruptions = plural(trial.record.interruptions(), "interruption");
        text += &format!(
            "; with {interruptions} it goes like this:\n{}",
            trial.record.story.join("\n")
        );
    }
    for what in variation.changes() {
        text += &format!("\nnote: this schedule also changes {what}");
    }
    text + "\n"
}

/// Builds the result of a test that has run under `count` thread schedules. A failure gets notes on
/// its schedule, and the ID that repeats it.
fn conclude(trial: Trial, id: &ScheduleId, count: u32, opening: &str) -> Finding {
    if trial.failure().is_none() {
        let scheduled = Some(Scheduled { count, failing: None });
        return Finding { trial, scheduled, explanation: String::new() };
    }
    let explanation = notes_on(&trial, id.variation, opening)
        + &format!("note: repeat it with --schedule {id}\n");
    let scheduled = Some(Scheduled { count, failing: Some(id.to_string()) });
    Finding { trial, scheduled, explanation }
}
