//! One round of flips, solved by the built-in solvers or by Z3, and the bookkeeping for each traced
//! run.

use molerun_host::Error;
use molerun_support::lock;

use super::candidates::Reason;
use super::frontier::Flip;
use super::progress::Priority;
use super::run::Traced;
use super::state::{SOLVERS, Search};
use crate::expr::Kind;
use crate::solve::{Answer, Attempt, CacheKeys, Changes, Effort, Query, Question};
use crate::subject::Verdict;
use crate::tracer::{Assignment, DecisionKind, Path};
use crate::work::Work;

/// The most flips (attempts to solve for inputs that reverse one branch of a run) in one round of the
/// explorer's search.
const ROUND: usize = 16;
/// How many queued inputs from the fuzzer or from saved cases are also run with symbolic tracing in
/// each round of solving.
const SEEDS: usize = 2;
/// If the fuzzer has already taken a branch arm, solving for inputs that take it is postponed as if
/// it had been tried this many more times.
const DELAY_OF_TAKEN_ARM: u64 = 8;

/// An attempt to solve for inputs that reverse a branch, with the symbolically traced run of the
/// solution if it found one. None if the search was stopped before the attempt.
type Tried = Option<(Attempt, Option<Traced>)>;

/// The values of the symbolic variables of a traced run, with some of them changed to a solution's
/// values.
pub(super) fn assignment(path: &Path, changes: &Changes) -> Assignment {
    let values =
        path.arena.variables.iter().map(|variable| (variable.key, path.arena[variable.node].value));
    values.chain(changes.iter().copied()).collect()
}

impl Search<'_> {
    /// How many of `most` runs the search may still make under `--max-runs`.
    fn room(&self, most: usize) -> usize {
        (self.explorer.bounds.runs - self.statistics.runs).min(most as u64) as usize
    }

    /// Runs one round of flips (solving for inputs that reverse a branch of an earlier run) without
    /// Z3, and returns its estimated cost.
    pub(super) fn flip(&mut self) -> Result<Work, Error> {
        let mut work = self.trace_seeds()?;
        let room = self.room(ROUND);
        let flips: Vec<_> = std::iter::from_fn(|| self.frontier.pop())
            .filter(|flip| !self.tree.is_taken(flip.edge))
            .take(room)
            .collect();
        let tried = self.explorer.in_parallel(&flips, |_, flip| self.try_cheaply(flip))?;
        for (flip, tried) in flips.into_iter().zip(tried) {
            work += self.record_flip(flip, tried?, false);
        }
        Ok(work)
    }

    /// Runs a few queued inputs from the fuzzer or from saved cases with symbolic tracing, and
    /// returns the estimated cost. The latest inputs come first, since they have got furthest.
    fn trace_seeds(&mut self) -> Result<Work, Error> {
        let count = self.room(SEEDS).min(self.untraced.len());
        let seeds = self.untraced.split_off(self.untraced.len() - count);
        let (explorer, mut work) = (self.explorer, 0);
        for run in
            explorer.in_parallel(&seeds, |_, seed| explorer.trace_saved(self.subject, seed))?
        {
            work += self.record_run(run?, None);
        }
        Ok(work)
    }

    /// Sends at most `most` flips (requests for inputs that reverse a branch) to Z3, and returns the
    /// estimated cost. Those that failed in a brief try are retried only when no other waits for Z3.
    pub(super) fn solve(&mut self, most: usize) -> Result<Work, Error> {
        let is_retry = self.for_solver.is_empty();
        // With nothing else to spend the budget on, a brief try would only be made again.
        let is_last = self.frontier.is_empty() && self.for_solver.waiting().count() <= most;
        let effort = if is_retry || is_last { Effort::Full } else { Effort::Brief };
        let (mut asked, mut repeated, mut work) =
            (Vec::<(Flip, Query, CacheKeys)>::new(), Vec::new(), 0);
        for _ in 0..ROUND {
            let is_full = asked.len() >= self.room(most.min(SOLVERS));
            let queue = if is_retry { &mut self.for_retry } else { &mut self.for_solver };
            let Some(flip) = (!is_full).then(|| queue.pop()).flatten() else { break };
            if self.tree.is_taken(flip.edge) {
                continue;
            }
            let query = self.question(&flip).query(flip.whole_texts);
            let (shape, whole_texts) = (query.shape(), flip.whole_texts);
            let names = CacheKeys { key: query.key, shape: Some(shape) };
            let is_final = |answer: &Answer| {
                *answer != Answer::ForSolver && (*answer != Answer::Slow || effort == Effort::Brief)
            };
            let known = [self.cache.by_key(&query), self.cache.by_shape(shape)];
            if let Some(answer) = known.into_iter().flatten().find(is_final) {
                let attempt = Attempt { names, answer, whole_texts, work: query.meter.work() };
                let tried =
                    self.follow(&flip, self.question(&flip).keeping_texts(attempt, &self.cache))?;
                work += self.record_flip(flip, tried, false);
            } else if asked.iter().any(|(_, _, other)| other.shape == names.shape) {
                repeated.push(flip);
            } else {
                asked.push((flip, query, names));
            }
        }
        let queue = if is_retry { &mut self.for_retry } else { &mut self.for_solver };
        repeated.into_iter().for_each(|flip| queue.push(flip));

        let answers = self.explorer.in_parallel(&asked, |lane, (_, query, _)| {
            let solver = &mut *lock(&self.solvers[lane]);
            let answer = self.urgent_bound().is_none().then(|| solver.solve(query, effort));
            answer.map(|answer| (answer, std::mem::take(&mut solver.work) + query.meter.work()))
        })?;
        for ((flip, _, names), answered) in asked.into_iter().zip(answers) {
            let mut tried = None;
            if let Some((answer, work)) = answered {
                self.cache.insert(names, &answer);
                let attempt = Attempt { names, answer, whole_texts: flip.whole_texts, work };
                tried =
                    self.follow(&flip, self.question(&flip).keeping_texts(attempt, &self.cache))?;
            }
            work += self.record_flip(flip, tried, true);
        }
        self.statistics.solver_queries =
            self.solvers.iter().map(|solver| lock(solver).queries).sum();
        Ok(work)
    }

    fn question<'f>(&'f self, flip: &'f Flip) -> Question<'f> {
        Question {
            path: &flip.parent.path,
            index: flip.index,
            excluded: self.tree.values(flip.edge),
            max_length: self.explorer.bounds.length.into(),
        }
    }

    fn try_cheaply(&self, flip: &Flip) -> Result<Tried, Error> {
        if self.urgent_bound().is_some() {
            return Ok(None);
        } else if self.explorer.only_solver {
            let (names, answer) = (CacheKeys { key: 0, shape: None }, Answer::ForSolver);
            return Ok(Some((Attempt { names, answer, whole_texts: false, work: 0 }, None)));
        }
        self.follow(flip, self.question(flip).attempt(&self.cache, self.subject.setup.seed))
    }

    /// Runs the inputs that a solver has found for reversing a branch, with symbolic tracing. It
    /// makes no run if `attempt` has no solution.
    fn follow(&self, flip: &Flip, attempt: Attempt) -> Result<Tried, Error> {
        let run = match &attempt.answer {
            Answer::Found(changes) => {
                Some(self.explorer.trace(self.subject, assignment(&flip.parent.path, changes))?)
            }
            _ => None,
        };
        Ok(Some((attempt, run)))
    }

    /// Whether any of the fuzzer's runs, on whatever execution path, has taken the branch arm that
    /// `flip` asks the solver to reach.
    fn is_taken_by_mutation(&self, flip: &Flip) -> bool {
        let (decision, mutator) = (flip.decision(), self.mutator.as_ref());
        matches!(decision.kind, DecisionKind::Branch { other_arm }
            if mutator.is_some_and(|mutator| mutator.has_taken(decision.site, other_arm)))
    }

    /// Updates the search's queues and statistics after an attempt to solve for inputs that reverse a
    /// branch. Returns the estimated cost of the attempt and of its run.
    fn record_flip(&mut self, flip: Flip, tried: Tried, by_solver: bool) -> Work {
        let Some((Attempt { names, answer, whole_texts, mut work }, run)) = tried else {
            self.statistics.waiting += 1;
            self.candidates.explain(flip.decision(), Reason::NotTried);
            return 0;
        };
        self.cache.insert(names, &answer);
        let values_before = self.tree.values(flip.edge).len();
        if let Some(run) = run {
            self.tree.release(flip.edge);
            work += self.record_run(run, Some(&flip));
        }
        let has_arrived = match flip.decision().kind {
            DecisionKind::Pin(_) => self.tree.values(flip.edge).len() > values_before,
            _ => self.tree.is_taken(flip.edge),
        };
        let mut wait = self.frontier.learn(&flip, has_arrived);
        if self.is_taken_by_mutation(&flip) {
            self.frontier.postpone(&flip, DELAY_OF_TAKEN_ARM);
            wait += DELAY_OF_TAKEN_ARM;
        }
        let is_deferred = matches!(answer, Answer::ForSolver | Answer::Slow);
        if by_solver || is_deferred {
            self.for_solver.postpone(&flip, wait);
            self.for_retry.postpone(&flip, wait);
        }
        let lost = &mut self.statistics.lost;
        let (reason, losses) = match answer {
            Answer::ForSolver | Answer::Slow => {
                let is_slow = answer == Answer::Slow;
                let queue = if is_slow { &mut self.for_retry } else { &mut self.for_solver };
                queue.push(Flip { whole_texts, ..flip });
                self.has_needed_solver = true;
                return work;
            }
            // This reason is only told if the run that arrived has become no case.
            Answer::Found(_) if has_arrived => (Reason::Rejected, None),
            Answer::Impossible => (Reason::Impossible, None),
            Answer::Found(_) => (Reason::Diverged, Some(&mut lost.diverged)),
            Answer::TooLong => (Reason::TooLong, Some(&mut lost.length)),
            Answer::NoSolver => (Reason::NoSolver, Some(&mut lost.no_solver)),
            Answer::Unknown => (Reason::TooHard, Some(&mut lost.solver_time)),
        };
        if let Some(losses) = losses {
            *losses += 1;
        }
        self.statistics.flips += 1;
        self.statistics.flips_without_solver += u64::from(!by_solver);
        self.candidates.explain(flip.decision(), reason);
        work
    }

    /// Records a symbolically traced run, and queues a flip (a request for inputs that reverse a
    /// branch) for each new branch on its path. `cause` is the flip that led to the run. Returns the
    /// run's estimated cost.
    pub(super) fn record_run(&mut self, run: Traced, cause: Option<&Flip>) -> Work {
        let (growth, statistics, work) =
            (self.tree.add(&run.path), &mut self.statistics, run.work());
        statistics.runs += 1;
        if growth.is_new_path {
            statistics.paths += 1;
            statistics.passing_paths += u64::from(run.ending.verdict == Verdict::Pass);
            statistics.failing_paths += u64::from(run.ending.verdict == Verdict::Fail);
        }
        statistics.lost.path_length +=
            u64::from(run.path.is_truncated || run.ending.is_cut_short());
        statistics.lost.concretised += u64::from(run.path.concretised > 0 || growth.is_capped);
        let variables = &run.path.arena.variables;
        self.has_inputs |= !variables.is_empty();
        self.has_sequences |= variables.iter().any(|variable| variable.kind == Kind::Length);

        let parent = cause.map(|flip| &*flip.parent);
        let mut advance = self.progress.add(&run, parent.map_or(&[], |parent| &parent.nearness));
        let is_find = self.candidates.consider(&self.explorer.modules.plain, &run);
        advance.is_coverage |= is_find;
        self.finds += u64::from(is_find);
        // Once a function has been given arguments, a new way to fail to make them is no progress.
        let only_builds_arguments = run.ending.verdict == Verdict::Rejected
            && self.subject.function().is_some()
            && !self.candidates.kept.is_empty();
        self.idleness.runs += 1.0;
        if is_find || advance.is_own_record && !only_builds_arguments {
            self.note_progress();
        }
        let is_first = self.statistics.runs == 1;
        if is_first || cause.is_some() && (is_find || advance.is_record) {
            self.for_corpus.push(run.inputs);
        }
        let priority = parent
            .map_or_else(Priority::default, |parent| parent.priority)
            .after(&advance, self.statistics.runs);
        if !advance.is_coverage
            && self.frontier.bytes() + self.tree.bytes() > self.explorer.bounds.memory
        {
            self.statistics.lost.memory += u64::from(!growth.flips.is_empty());
        } else {
            self.frontier.add(run.path, run.nearness, priority, &growth.flips);
        }
        work
    }
}
