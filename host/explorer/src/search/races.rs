//! The search for failures that need a schedule, which comes after that for inputs.
//!
//! The inputs of each case that has threads run under many schedules, both plainly and traced. A
//! schedule that makes the code ask something new of its inputs has that decision flipped, under the
//! same schedule. Inputs that reach new code in this way get schedules of their own.

use std::sync::Arc;
use std::time::{Duration, Instant};

use molerun_host::Error;
use molerun_host::tooling::{Profile, Schedule, ScheduledRun, lock, simplest_schedule};
use serde_json::Value as Json;

use super::findings::{Found, Seen};
use super::round::assignment;
use super::run::Traced;
use super::{Bound, Search};
use crate::expr::Set;
use crate::race::{Race, SavedSchedule};
use crate::solve::{Answer, Attempt, Changes, Effort, Question, shrink};
use crate::subject::{Ending, Verdict};
use crate::tracer::{Decision, DecisionKind, Path};

/// How many schedules of one input run side by side, before the next input has its turn.
const ROUND: u32 = 16;
/// The most flips that follow from one schedule.
const MAX_FLIPS: usize = 64;
/// The most inputs that get schedules besides those of the cases.
const MAX_ADDED: usize = 64;
/// A schedule can make a run this many times slower without any hang.
const SLOWDOWN: u32 = 20;

struct Hunt<'s, 'a> {
    search: &'s mut Search<'a>,
    cases: &'s mut Vec<Found>,
    started: Instant,
    seen: Seen,
    /// The decisions that runs have made, each as its site and its condition.
    asked: Set<(u32, u64)>,
    waiting: Vec<Waiting>,
    added: usize,
}

/// Inputs that have not had all their schedules.
struct Waiting {
    inputs: Json,
    profile: Arc<Profile>,
    next: u32,
}

/// A plain run under a schedule.
struct Trial {
    inputs: Json,
    schedule: Schedule,
    ending: Ending,
    course: ScheduledRun,
    time: Duration,
}

impl Trial {
    /// Another schedule may ask for inputs that these lack, or start more threads than molerun allows.
    fn fails(&self) -> bool {
        self.ending.verdict == Verdict::Fail
            && !self.ending.is_stale()
            && !self.course.hit_thread_limit
    }
}

impl Search<'_> {
    /// Adds the failures that need a schedule to the cases, and gives the bound that ended it, if any.
    pub(super) fn find_races(&mut self, cases: &mut Vec<Found>) -> Result<Option<Bound>, Error> {
        let (known, (seen, asked, waiting, added)) = (self.known, Default::default());
        let started = Instant::now();
        let mut hunt = Hunt { search: self, cases, started, seen, asked, waiting, added };
        for (known, saved) in known.iter().filter_map(|it| Some((it, it.schedule.as_ref()?))) {
            let Some(race) = hunt.find_again(&known.inputs, saved)? else { continue };
            hunt.cases.retain(|case| case.saved != Some(known.index));
            hunt.cases.push(Found { saved: Some(known.index), ..race });
        }
        for index in 0..hunt.cases.len() {
            hunt.take_case(index)?;
        }
        hunt.started = Instant::now();
        while !hunt.waiting.is_empty() {
            for waiting in std::mem::take(&mut hunt.waiting) {
                if let Some(bound) = hunt.bound() {
                    return Ok(Some(bound));
                }
                hunt.take_round(waiting)?;
            }
        }
        Ok(None)
    }

    fn trial(&self, inputs: &Json, schedule: Schedule, is_told: bool) -> Result<Trial, Error> {
        let started = Instant::now();
        let (ending, course) =
            self.explorer.confirm_under(self.subject, inputs, &schedule, is_told)?;
        Ok(Trial { inputs: inputs.clone(), schedule, ending, course, time: started.elapsed() })
    }

    /// The ordinary run, and what it shows of the threads.
    fn first_trial(&self, inputs: &Json) -> Result<(Trial, Arc<Profile>), Error> {
        let mut first = self.trial(inputs, Schedule::default(), false)?;
        let profile = Arc::new(std::mem::take(&mut first.course.profile));
        Ok((first, profile))
    }

    /// With the traced run, if there are inputs to follow. That one supplies those that are lacking.
    fn traced_trial(
        &self,
        inputs: &Json,
        schedule: Schedule,
    ) -> Result<(Trial, Option<Path>), Error> {
        let trial = self.trial(inputs, schedule, false)?;
        let is_stale = trial.ending.is_stale();
        if !self.has_inputs && !is_stale || trial.ending.is_cut_short() {
            return Ok((trial, None));
        }
        let tracer = self.explorer.tracer_of_saved(inputs);
        let Traced { path, inputs, .. } =
            self.explorer.trace_with(self.subject, tracer, Some(&trial.schedule))?;
        Ok((if is_stale { self.trial(&inputs, trial.schedule, false)? } else { trial }, Some(path)))
    }

    /// The runs of a path's inputs with some changes.
    fn changed_trial(
        &self,
        (path, changes): (&Path, &Changes),
        schedule: &Schedule,
    ) -> Result<(Trial, Path), Error> {
        let tracer = self.explorer.tracer(assignment(path, changes));
        let traced = self.explorer.trace_with(self.subject, tracer, Some(schedule))?;
        Ok((self.trial(&traced.inputs, schedule.clone(), false)?, traced.path))
    }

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

impl Hunt<'_, '_> {
    fn count(&self) -> u32 {
        self.search.explorer.bounds.schedules
    }

    fn signature(&self, ending: &Ending) -> u64 {
        ending.signature(&self.search.explorer.modules.plain)
    }

    fn bound(&self) -> Option<Bound> {
        let (search, bounds) = (&*self.search, &self.search.explorer.bounds);
        let is_accepted =
            |inputs: &Json| search.known.iter().any(|it| it.is_accepted && it.inputs == *inputs);
        let fails = |it: &Found| it.ending.verdict == Verdict::Fail && !is_accepted(&it.inputs);
        let reached = [
            (Bound::Interrupted, search.is_interrupted()),
            (Bound::FailFast, bounds.fail_fast && self.cases.iter().any(fails)),
            (Bound::MaxTime, self.started.elapsed() >= bounds.time),
        ];
        reached.into_iter().find_map(|(bound, is_reached)| is_reached.then_some(bound))
    }

    /// A case that passes gets schedules. One that fails may owe that to the seed's schedule, which
    /// the next build will not have, and then it keeps one like any other race.
    fn take_case(&mut self, index: usize) -> Result<(), Error> {
        let Found { inputs, ending, race, saved } = &self.cases[index];
        self.seen.add(&self.search.explorer.modules.plain, ending);
        if race.is_some()
            || !ending.has_threads
            || ending.is_cut_short()
            || self.search.is_interrupted()
        {
            return Ok(());
        } else if ending.verdict == Verdict::Pass {
            return self.enqueue(inputs.clone());
        }
        let (first, profile) = self.search.first_trial(inputs)?;
        for number in 1..self.count().min(ROUND) {
            let other = self.search.trial(inputs, Schedule::drawn(number, &profile), false)?;
            if other.ending.verdict == Verdict::Pass && first.fails() {
                if let Some(found) = self.explain(first, &profile) {
                    self.cases[index] = Found { saved: *saved, ..found };
                }
                break;
            }
        }
        Ok(())
    }

    fn enqueue(&mut self, inputs: Json) -> Result<(), Error> {
        if self.count() < 2 {
            return Ok(());
        }
        let (_, profile) = self.search.first_trial(&inputs)?;
        if self.search.has_inputs && self.added == 0 {
            // The search for inputs has dealt with these.
            let path = self.search.explorer.trace_saved(self.search.subject, &inputs)?.path;
            self.asked.extend(path.decisions.iter().map(|decision| key(&path, decision)));
        }
        self.search.statistics.schedules += 1;
        self.waiting.push(Waiting { inputs, profile, next: 1 });
        Ok(())
    }

    /// Looks for a saved race as `molerun test` does. No bound on time may cost it its case.
    fn find_again(&self, inputs: &Json, saved: &SavedSchedule) -> Result<Option<Found>, Error> {
        let search = &*self.search;
        let (trial, _) = search.traced_trial(inputs, saved.schedule())?;
        if trial.fails() {
            let told = search.trial(&trial.inputs, saved.schedule(), true)?;
            return Ok(Some(found(if told.fails() { told } else { trial }, saved.clone())));
        }
        let (first, profile) = search.first_trial(&trial.inputs)?;
        if first.fails() || !first.course.has_threads {
            return Ok(None);
        }
        let mut numbers = (1..saved.retries.get()).take_while(|_| !search.is_interrupted());
        loop {
            let round: Vec<_> = numbers.by_ref().take(ROUND as usize).collect();
            let run = |_, &number: &u32| {
                search.trial(&trial.inputs, Schedule::drawn(number, &profile), false)
            };
            let mut trials = search.explorer.in_parallel(&round, run)?.into_iter();
            match trials.find(|trial| trial.as_ref().map_or(true, Trial::fails)) {
                Some(failure) => return Ok(self.explain(failure?, &profile)),
                None if round.is_empty() => return Ok(None),
                None => {}
            }
        }
    }

    fn take_round(&mut self, waiting: Waiting) -> Result<(), Error> {
        let end = waiting.next.saturating_add(ROUND).min(self.count());
        let run = |_, &number: &u32| {
            self.search.traced_trial(&waiting.inputs, Schedule::drawn(number, &waiting.profile))
        };
        let mut is_slow = false;
        for ran in self.search.explorer.in_parallel(&Vec::from_iter(waiting.next..end), run)? {
            let (trial, path) = ran?;
            self.search.statistics.schedules += 1;
            is_slow |= trial.ending.is_cut_short() && trial.fails();
            let schedule = trial.schedule.clone();
            self.consider(trial)?;
            path.map_or(Ok(()), |path| self.flip_what_is_new(path, &schedule))?;
        }
        self.waiting
            .extend((end < self.count() && !is_slow).then_some(Waiting { next: end, ..waiting }));
        Ok(())
    }

    fn flip_what_is_new(&mut self, path: Path, schedule: &Schedule) -> Result<(), Error> {
        let (mut paths, mut flips) = (vec![path], 0);
        while let Some(path) = paths.pop() {
            for (index, decision) in path.decisions.iter().enumerate() {
                if decision.kind == DecisionKind::Validity
                    || !self.asked.insert(key(&path, decision))
                {
                    continue;
                } else if flips == MAX_FLIPS || self.bound().is_some() {
                    self.asked.remove(&key(&path, decision));
                    return Ok(());
                }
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

    /// Whether no case fails in this way.
    fn is_new(&self, failure: &Ending) -> bool {
        let signature = self.signature(failure);
        let mut failures = self.cases.iter().filter(|case| case.ending.verdict == Verdict::Fail);
        failures.all(|case| self.signature(&case.ending) != signature)
    }

    /// Makes a case of a new failure, and gives schedules to other inputs that reach new code.
    fn consider(&mut self, trial: Trial) -> Result<(), Error> {
        let inputs = trial.inputs.clone();
        let is_promising = if trial.fails() {
            self.is_new(&trial.ending) && !self.keep(trial)?
        } else {
            trial.ending.verdict == Verdict::Pass
                && self.seen.add(&self.search.explorer.modules.plain, &trial.ending)
        };
        let is_known = self.cases.iter().any(|case| case.inputs == inputs)
            || self.waiting.iter().any(|waiting| waiting.inputs == inputs);
        if is_promising && !is_known && self.added < MAX_ADDED {
            self.added += 1;
            self.enqueue(inputs)?;
        }
        Ok(())
    }

    /// Says whether the failure could be repeated, and so has become a case.
    fn keep(&mut self, failure: Trial) -> Result<bool, Error> {
        let failure = self.with_simpler_inputs(failure)?;
        let (first, profile) = self.search.first_trial(&failure.inputs)?;
        if first.fails() && self.signature(&first.ending) == self.signature(&failure.ending) {
            self.cases.push(Found {
                inputs: first.inputs,
                ending: first.ending,
                race: None,
                saved: None,
            });
            return self.take_case(self.cases.len() - 1).map(|()| true);
        }
        let has_timed_out = |error: &Error| error.message().ends_with("(--timeout)");
        if failure.ending.error.as_ref().is_some_and(has_timed_out)
            && failure.time < SLOWDOWN * first.time
        {
            self.search.statistics.lost.path_length += 1;
            return Ok(false);
        }
        let found = self.explain(failure, &profile);
        let is_kept = found.is_some();
        self.search.statistics.lost.unconfirmed += u64::from(!is_kept);
        self.cases.extend(found);
        Ok(is_kept)
    }

    fn with_simpler_inputs(&self, failure: Trial) -> Result<Trial, Error> {
        let search = &*self.search;
        if failure.ending.is_cut_short() {
            return Ok(failure);
        }
        let (_, path) = search.traced_trial(&failure.inputs, failure.schedule.clone())?;
        let changes = path.as_ref().and_then(|it| shrink(it, search.explorer.bounds.length.into()));
        let Some(changed) = path.as_ref().zip(changes.as_ref()) else { return Ok(failure) };
        let (simpler, _) = search.changed_trial(changed, &failure.schedule)?;
        let is_alike = self.signature(&simpler.ending) == self.signature(&failure.ending);
        Ok(if simpler.fails() && is_alike { simpler } else { failure })
    }

    /// Shrinks a failure's schedule, and tells its story. `profile` is that of its inputs. Nothing
    /// unless `molerun test` would meet the failure too, by its list of shifts or by searching.
    fn explain(&self, failure: Trial, profile: &Arc<Profile>) -> Option<Found> {
        let (signature, variation) = (self.signature(&failure.ending), failure.schedule.variation);
        let run = |schedule: Schedule, is_told| {
            let trial = self.search.trial(&failure.inputs, schedule, is_told).ok()?;
            (trial.fails() && self.signature(&trial.ending) == signature).then_some(trial)
        };
        let save = |(shifts, its)| SavedSchedule::new(shifts, its, variation.number, self.count());
        let is_told = !failure.ending.is_cut_short();
        let course_of = |schedule: &Schedule| Some(run(schedule.clone(), false)?.course);
        let shrunk =
            is_told.then(|| simplest_schedule(&course_of, profile, (variation, &failure.course)));
        // Telling takes time, which may run out.
        let tell = |schedule: Schedule| {
            is_told.then(|| run(schedule.clone(), true)).flatten().or_else(|| run(schedule, false))
        };
        let listed = shrunk.flatten().map(save);
        let listed = listed.and_then(|saved| Some(found(tell(saved.schedule())?, saved)));
        listed.or_else(|| {
            let drawn = tell(Schedule::drawn(variation.number, profile))?;
            Some(found(drawn, save((Vec::new(), variation))))
        })
    }
}

fn key(path: &Path, decision: &Decision) -> (u32, u64) {
    (decision.site, path.arena[decision.condition].hash)
}

fn found(Trial { inputs, ending, course, .. }: Trial, schedule: SavedSchedule) -> Found {
    let race = Race { schedule, interruptions: course.interruptions(), story: course.story };
    Found { inputs, ending, race: Some(race), saved: None }
}
