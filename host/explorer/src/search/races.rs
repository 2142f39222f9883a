//! The search for races: failures that need a certain thread schedule. It follows the search for inputs.
//!
//! The inputs of each case that starts threads run under many schedules, both traced and untraced. If a
//! schedule leads the code to a new decision on its inputs, that decision is flipped under the same
//! schedule. Inputs that reach new code in this way then get schedules of their own.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use molerun_host::Error;
use molerun_host::tooling::schedules::{Schedule, ScheduledRun};
use molerun_support::lock;
use serde_json::Value as Json;

use super::candidates::Seen;
use super::findings::Found;
use super::flips::assignment;
use super::request::Bound;
use super::run::Traced;
use super::state::Search;
use crate::expr::Set;
use crate::race::{Race, SavedSchedule};
use crate::schedule_search::{ScheduleSearch, TestRun};
use crate::solve::{Answer, Attempt, Changes, Effort, Question, shrink};
use crate::subject::{Ending, Verdict};
use crate::tracer::{Decision, DecisionKind, Path};

/// In the search for races, how many thread schedules of one input are run in a batch, before the
/// next input gets a batch.
const BATCH: u32 = 16;
/// In the search for races, the most branches that the solver tries to reverse under one thread
/// schedule.
const MAX_FLIPS: usize = 64;
/// In the search for races, the most inputs that are run under many thread schedules, besides the
/// inputs of the cases.
const MAX_ADDED: usize = 64;
/// A thread schedule can make a run this many times slower without any hang. A time-out under a
/// schedule is therefore a failure only if the ordinary run is quicker by more than this factor.
const SLOWDOWN: u32 = 20;

/// The state of the search for failures that need a certain thread schedule, in one explored test,
/// function or program.
struct RaceSearch<'s, 'a> {
    search: &'s mut Search<'a>,
    cases: &'s mut Vec<Found>,
    started: Instant,
    seen: Seen,
    /// The branches that the search for races need not try to reverse again, each as its identifier
    /// and the hash of its condition.
    flipped: Set<(u32, u64)>,
    waiting: Vec<Waiting>,
    /// How many inputs besides those of the explorer's cases have been queued to run under many
    /// thread schedules.
    added: usize,
}

/// Inputs that the search for races has not yet run under all of their thread schedules.
struct Waiting {
    inputs: Json,
    schedules: ScheduleSearch,
    /// The number of the first thread schedule under which these inputs have not been run.
    next: u32,
}

/// An untraced run of some inputs under a thread schedule.
struct Trial {
    inputs: Json,
    schedule: Schedule,
    ending: Ending,
    /// The [`Ending::signature`], which tells failures apart.
    signature: u64,
    record: ScheduledRun,
    time: Duration,
}

impl Trial {
    fn fails(&self) -> bool {
        self.failure().is_some()
    }

    /// Turns a run that failed under a thread schedule into a case, which is saved with `schedule`.
    fn into_race(self, schedule: SavedSchedule) -> Found {
        let Trial { inputs, ending, record, .. } = self;
        let race = Race { schedule, interruptions: record.interruptions(), story: record.story };
        Found { inputs, ending, race: Some(race), saved: None }
    }
}

impl TestRun for Trial {
    fn record(&self) -> &ScheduledRun {
        &self.record
    }

    fn record_mut(&mut self) -> &mut ScheduledRun {
        &mut self.record
    }

    /// The error with which a run failed under a thread schedule. A schedule may make the code ask
    /// for inputs that the run lacks, or start more threads than molerun allows, and neither counts
    /// as a failure.
    fn failure(&self) -> Option<&Error> {
        let is_real = !self.ending.is_stale() && !self.record.hit_thread_limit;
        self.ending.error.as_ref().filter(|_| self.ending.verdict == Verdict::Fail && is_real)
    }

    fn fails_like(&self, other: &Trial) -> bool {
        self.fails() && self.signature == other.signature
    }
}

impl Search<'_> {
    /// Searches for failures that need a certain thread schedule, and adds them to `cases`. Returns
    /// the limit or the event that ended this search early, if any did.
    pub(super) fn find_races(&mut self, cases: &mut Vec<Found>) -> Result<Option<Bound>, Error> {
        let (known, (seen, flipped, waiting, added)) = (self.known, Default::default());
        let started = Instant::now();
        let mut races = RaceSearch { search: self, cases, started, seen, flipped, waiting, added };
        for (known, saved) in known.iter().filter_map(|it| Some((it, it.schedule.as_ref()?))) {
            let Some(race) = races.find_again(&known.inputs, saved)? else { continue };
            races.cases.retain(|case| case.saved != Some(known.index));
            races.cases.push(Found { saved: Some(known.index), ..race });
        }
        for index in 0..races.cases.len() {
            races.start_from_case(index)?;
        }
        races.started = Instant::now();
        while !races.waiting.is_empty() {
            for waiting in std::mem::take(&mut races.waiting) {
                if let Some(bound) = races.bound() {
                    return Ok(Some(bound));
                }
                races.run_batch(waiting)?;
            }
        }
        Ok(None)
    }

    fn trial(&self, inputs: &Json, schedule: &Schedule, with_story: bool) -> Result<Trial, Error> {
        let started = Instant::now();
        let (ending, record) =
            self.explorer.confirm_under(self.subject, inputs, schedule, with_story)?;
        let (time, signature) = (started.elapsed(), ending.signature(&self.explorer.modules.plain));
        Ok(Trial {
            inputs: inputs.clone(),
            schedule: schedule.clone(),
            ending,
            signature,
            record,
            time,
        })
    }

    /// Runs some inputs under the default thread schedule, and starts a search over their other
    /// schedules.
    fn ordinary_trial(&self, inputs: &Json) -> Result<(Trial, ScheduleSearch), Error> {
        let mut ordinary = self.trial(inputs, &Schedule::default(), false)?;
        let schedules = ScheduleSearch::after(&mut ordinary, self.explorer.workers);
        Ok((ordinary, schedules))
    }

    /// Runs inputs under a thread schedule, and also traces them symbolically if the explored code
    /// has any inputs. If the schedule makes the code ask for more inputs, the traced run supplies
    /// defaults for them.
    fn traced_trial(
        &self,
        inputs: &Json,
        schedule: &Schedule,
    ) -> Result<(Trial, Option<Path>), Error> {
        let trial = self.trial(inputs, schedule, false)?;
        let is_stale = trial.ending.is_stale();
        if !self.has_inputs && !is_stale || trial.ending.is_cut_short() {
            return Ok((trial, None));
        }
        let tracer = self.explorer.tracer_of_saved(inputs);
        let Traced { path, inputs, .. } =
            self.explorer.trace_with(self.subject, tracer, Some(schedule))?;
        Ok((if is_stale { self.trial(&inputs, schedule, false)? } else { trial }, Some(path)))
    }

    /// Applies a solver's solution to the inputs of a traced run, and runs them under a thread
    /// schedule, both with and without symbolic tracing.
    fn changed_trial(
        &self,
        (path, changes): (&Path, &Changes),
        schedule: &Schedule,
    ) -> Result<(Trial, Path), Error> {
        let tracer = self.explorer.tracer(assignment(path, changes));
        let traced = self.explorer.trace_with(self.subject, tracer, Some(schedule))?;
        Ok((self.trial(&traced.inputs, schedule, false)?, traced.path))
    }

    /// Solves for inputs that reverse the branch at `index` of an execution path. It does so now,
    /// with Z3 if need be, and bypasses the search's queues.
    fn solve_at_once(&mut self, path: &Path, index: usize) -> Answer {
        let max_length = self.explorer.bounds.length.into();
        let question = Question { path, index, excluded: &[], max_length };
        let mut attempt = question.attempt(&self.cache, self.subject.setup.seed);
        while attempt.answer == Answer::ForSolver {
            let query = question.query(attempt.whole_texts);
            let answer = lock(&self.solvers[0]).solve(&query, Effort::Full);
            self.statistics.solver_queries += u64::from(answer != Answer::NoSolver);
            self.cache.insert(attempt.names, &answer);
            attempt = question.keeping_texts(Attempt { answer, ..attempt }, &self.cache);
        }
        self.cache.insert(attempt.names, &attempt.answer);
        let lost = &mut self.statistics.lost;
        lost.no_solver += u64::from(attempt.answer == Answer::NoSolver);
        lost.solver_time += u64::from(attempt.answer == Answer::Unknown);
        attempt.answer
    }
}

impl RaceSearch<'_, '_> {
    /// How many thread schedules each input is run under in the search for races, counting the
    /// default one.
    fn count(&self) -> u32 {
        self.search.explorer.bounds.schedules
    }

    /// The limit or the event, such as `--max-time` or Ctrl-C, that ends the search for races now.
    /// None if the search may go on.
    fn bound(&self) -> Option<Bound> {
        let (search, bounds) = (&*self.search, &self.search.explorer.bounds);
        let fails =
            |it: &Found| it.ending.verdict == Verdict::Fail && !search.is_accepted(&it.inputs);
        let reached = [
            (Bound::Interrupted, search.is_interrupted()),
            (Bound::FailFast, bounds.fail_fast && self.cases.iter().any(fails)),
            (Bound::MaxTime, self.started.elapsed() >= bounds.time),
        ];
        reached.into_iter().find_map(|(bound, is_reached)| is_reached.then_some(bound))
    }

    /// Starts the search for races from the case at `index`. A passing case is queued to run under
    /// many thread schedules. A failing case becomes a race if another schedule passes, since the
    /// next build may give its ordinary run another order of threads.
    fn start_from_case(&mut self, index: usize) -> Result<(), Error> {
        let (search, Found { inputs, ending, race, saved }) = (&*self.search, &self.cases[index]);
        self.seen.add(&search.explorer.modules.plain, ending);
        if race.is_some() || !ending.has_threads || ending.is_cut_short() || search.is_interrupted()
        {
            return Ok(());
        } else if ending.verdict == Verdict::Pass {
            return self.enqueue(inputs.clone());
        }
        let (ordinary, schedules) = search.ordinary_trial(inputs)?;
        let run = |schedule: &Schedule, with_story| search.trial(inputs, schedule, with_story);
        let passes = |trial: &Trial| trial.ending.verdict == Verdict::Pass;
        if ordinary.fails()
            && schedules.find(&run, self.count().min(BATCH), passes)?.is_some()
            && let Some(race) = self.minimised(&ordinary, &schedules)
        {
            self.cases[index] = Found { saved: *saved, ..race };
        }
        Ok(())
    }

    fn enqueue(&mut self, inputs: Json) -> Result<(), Error> {
        if self.count() < 2 {
            return Ok(());
        }
        let (_, schedules) = self.search.ordinary_trial(&inputs)?;
        if self.search.has_inputs && self.added == 0 {
            // The search for inputs has already flipped the decisions of a case's ordinary run.
            let path = self.search.explorer.trace_saved(self.search.subject, &inputs)?.path;
            self.flipped.extend(path.decisions.iter().map(|decision| key(&path, decision)));
        }
        self.search.statistics.schedules += 1;
        self.waiting.push(Waiting { inputs, schedules, next: 1 });
        Ok(())
    }

    /// Tries to reproduce a saved race between threads as `molerun test` does, whatever the search's
    /// limits are. None if the race is gone, or if the inputs fail under the default schedule too.
    fn find_again(&self, inputs: &Json, saved: &SavedSchedule) -> Result<Option<Found>, Error> {
        let search = &*self.search;
        let (trial, _) = search.traced_trial(inputs, &saved.schedule())?;
        let run =
            |schedule: &Schedule, with_story| search.trial(&trial.inputs, schedule, with_story);
        if trial.fails() {
            let narrated = run(&saved.schedule(), true)?;
            return Ok(Some(
                if narrated.fails() { narrated } else { trial }.into_race(saved.clone()),
            ));
        }
        let (ordinary, schedules) = search.ordinary_trial(&trial.inputs)?;
        if ordinary.fails() || !ordinary.record.has_threads {
            return Ok(None);
        }
        let ends_search = |trial: &Trial| trial.fails() || search.is_interrupted();
        let found = schedules.find(&run, saved.retries.get(), ends_search)?;
        let failure = found.filter(|(_, trial)| trial.fails());
        Ok(failure.and_then(|(_, failure)| self.minimised(&failure, &schedules)))
    }

    /// Runs an input under the next batch of its thread schedules, and queues the input again if it
    /// has more.
    fn run_batch(&mut self, waiting: Waiting) -> Result<(), Error> {
        let (end, mut batch) = (waiting.next.saturating_add(BATCH).min(self.count()), Vec::new());
        let run = |schedule: &Schedule, _| self.search.traced_trial(&waiting.inputs, schedule);
        waiting.schedules.scan(&run, waiting.next..end, |schedule, ran| {
            batch.push((schedule, ran));
            ControlFlow::Continue(())
        })?;
        let mut has_hit_limit = false;
        for (schedule, (trial, path)) in batch {
            self.search.statistics.schedules += 1;
            has_hit_limit |= trial.ending.is_cut_short() && trial.fails();
            self.consider(trial)?;
            path.map_or(Ok(()), |path| self.flip_new_decisions(path, &schedule))?;
        }
        if end < self.count() && !has_hit_limit {
            self.waiting.push(Waiting { next: end, ..waiting });
        }
        Ok(())
    }

    /// Solves for inputs that reverse each branch of an execution path whose condition no earlier run
    /// has had, and runs each solution under the same thread schedule.
    fn flip_new_decisions(&mut self, path: Path, schedule: &Schedule) -> Result<(), Error> {
        let (mut paths, mut flips) = (vec![path], 0);
        while let Some(path) = paths.pop() {
            for (index, decision) in path.decisions.iter().enumerate() {
                let key = key(&path, decision);
                if decision.kind == DecisionKind::Validity || self.flipped.contains(&key) {
                    continue;
                } else if flips == MAX_FLIPS || self.bound().is_some() {
                    return Ok(());
                }
                self.flipped.insert(key);
                flips += 1;
                if let Answer::Found(changes) = self.search.solve_at_once(&path, index) {
                    let (trial, next) = self.search.changed_trial((&path, &changes), schedule)?;
                    self.consider(trial)?;
                    paths.push(next);
                }
            }
        }
        Ok(())
    }

    /// Judges a run under a thread schedule, and makes a case of it if it has a new failure. Its
    /// inputs get schedules of their own if they reach new code, or fail in a new way that could not
    /// be repeated.
    fn consider(&mut self, trial: Trial) -> Result<(), Error> {
        let (inputs, module) = (trial.inputs.clone(), &self.search.explorer.modules.plain);
        let is_promising = if trial.fails() {
            let mut failures = self.cases.iter().filter(|it| it.ending.verdict == Verdict::Fail);
            failures.all(|case| case.ending.signature(module) != trial.signature)
                && !self.keep(trial)?
        } else {
            trial.ending.verdict == Verdict::Pass && self.seen.add(module, &trial.ending)
        };
        let is_known = self.cases.iter().any(|case| case.inputs == inputs)
            || self.waiting.iter().any(|waiting| waiting.inputs == inputs);
        if is_promising && !is_known && self.added < MAX_ADDED {
            self.added += 1;
            self.enqueue(inputs)?;
        }
        Ok(())
    }

    /// Adds a case for a new failure that a thread schedule has shown. Returns false, and adds none,
    /// if the failure cannot be repeated.
    fn keep(&mut self, failure: Trial) -> Result<bool, Error> {
        let failure = self.with_simpler_inputs(failure)?;
        let (ordinary, schedules) = self.search.ordinary_trial(&failure.inputs)?;
        if ordinary.fails_like(&failure) {
            let Trial { inputs, ending, .. } = ordinary;
            self.cases.push(Found { inputs, ending, race: None, saved: None });
            return self.start_from_case(self.cases.len() - 1).map(|()| true);
        }
        if failure.has_timed_out() && failure.time < SLOWDOWN * ordinary.time {
            self.search.statistics.lost.path_length += 1;
            return Ok(false);
        }
        let race = self.minimised(&failure, &schedules);
        let is_kept = race.is_some();
        self.search.statistics.lost.unconfirmed += u64::from(!is_kept);
        self.cases.extend(race);
        Ok(is_kept)
    }

    /// A run with the same failure as `failure` under the same thread schedule, with simpler inputs
    /// if the solver finds any.
    fn with_simpler_inputs(&self, failure: Trial) -> Result<Trial, Error> {
        let search = &*self.search;
        if failure.ending.is_cut_short() {
            return Ok(failure);
        }
        let (_, path) = search.traced_trial(&failure.inputs, &failure.schedule)?;
        let changes = path.as_ref().and_then(|it| shrink(it, search.explorer.bounds.length.into()));
        let Some(changed) = path.as_ref().zip(changes.as_ref()) else { return Ok(failure) };
        let (simpler, _) = search.changed_trial(changed, &failure.schedule)?;
        Ok(if simpler.fails_like(&failure) { simpler } else { failure })
    }

    /// The case for a failure under a thread schedule, with that schedule minimised and narrated.
    /// `schedules` are those of the failure's inputs. None if the failure does not repeat, since
    /// `molerun test` would then miss it.
    fn minimised(&self, failure: &Trial, schedules: &ScheduleSearch) -> Option<Found> {
        let run = |schedule: &Schedule, with_story| {
            self.search.trial(&failure.inputs, schedule, with_story)
        };
        let (schedule, trial) =
            schedules.minimise(&run, (&failure.schedule, failure), usize::MAX)?;
        let met_at = failure.schedule.variation.number;
        Some(trial.into_race(SavedSchedule::new(schedule, met_at, self.count())))
    }
}

/// Identifies an input-dependent branch across runs, by its place in the code and the hash of its
/// symbolic condition.
fn key(path: &Path, decision: &Decision) -> (u32, u64) {
    (decision.site, path.arena[decision.condition].hash)
}
