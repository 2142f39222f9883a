//! Chooses the method for the next round of a search, and decides when the search ends.

use std::ops::ControlFlow;

use molerun_host::Error;

use super::budget::Budget;
use super::request::Bound;
use super::shares::Method;
use super::state::{Idleness, SOLVERS, Search};
use super::statistics::Losses;
use crate::work::{self, MILLISECOND, Work};

/// The estimated cost that the explorer spends on solving for branches before it starts to fuzz. Most
/// small functions have no execution path left by then, and the fuzzer's Wasm module is then never
/// compiled.
const HEAD_START: Work = 60 * MILLISECOND;
/// The estimated cost that the explorer spends on solving before it starts to fuzz, while the inputs
/// are only scalars and no query has needed Z3. Solving alone is then likely to find every execution
/// path.
const SCALAR_HEAD_START: Work = 2000 * MILLISECOND;
/// This many of the last runs of `--max-runs` are left to solving for branches, which makes better
/// use of few runs than fuzzing does.
const RESERVED_RUNS: u64 = 1000;
/// For `--patience`, the fuzzer's runs count as one run each time that their estimated cost adds up
/// to this much.
const WORK_OF_A_RUN: Work = 4 * MILLISECOND;
/// Once no branch is left to solve for, the fuzzer's runs use up `--patience` this many times as
/// fast.
const PATIENCE_FACTOR_WITHOUT_FLIPS: f64 = 20.0;
/// How many queries Z3 gets in one round of a search while the fuzzer competes with it for the
/// budget.
const QUERIES_BESIDE_MUTATION: usize = 2;

// The methods' shares of the work while none of them finds new code. Only their ratios matter. They are
// empirical, so compare the results of tests/measurements/{bugs,puzzles} before and after changing one.

/// The relative share of a search's effort that goes to reversing branches with the built-in solvers.
/// It is above Z3's, whose queries cost far more.
const FLIP_SHARE: f64 = 1.5;
/// The relative share of a search's effort that goes to Z3 while the built-in solvers still have
/// branches to reverse.
const SOLVER_SHARE: f64 = 1.0;
/// The relative share of a search's effort that goes to Z3 once the built-in solvers have nothing
/// left to try. It is three times the fuzzer's, since the remaining queries lead to branches that
/// fuzzing has not reached by chance.
const LAST_SOLVER_SHARE: f64 = 24.0;
/// The relative share of a search's effort that goes to the fuzzer. It is the largest for strings and
/// lists, where execution paths multiply.
const MUTATION_SHARE: f64 = 8.0;
/// The relative share of a search's effort that goes to the fuzzer while the inputs are only scalars
/// and the built-in solvers need no help. It is a fiftieth of those solvers' share.
const SCALAR_MUTATION_SHARE: f64 = 0.03;

impl Search<'_> {
    /// Runs one round of whichever is due of the built-in solvers, Z3 and the fuzzer. Breaks when the
    /// search is over, with the limit that ended it, or with None if nothing is left to try.
    pub(super) fn run_round(&mut self) -> Result<ControlFlow<Option<Bound>>, Error> {
        let has_flips = !self.frontier.is_empty();
        let has_queries = !self.for_solver.is_empty() || !self.for_retry.is_empty();
        let is_pending = has_flips || has_queries;
        // No run can be longer than the bound, however it is found.
        let has_losses = Losses { length: 0, ..self.statistics.lost } != Losses::default();
        let is_open = is_pending || has_losses || self.statistics.waiting > 0;
        let can_mutate = self.has_inputs && !self.explorer.only_solver && !self.cannot_mutate;
        if !is_open || !is_pending && !can_mutate {
            return Ok(ControlFlow::Break(None));
        } else if let Some(bound) = self.bound() {
            return Ok(ControlFlow::Break(Some(bound)));
        }

        let runs_left = self.explorer.bounds.runs - self.statistics.runs;
        let mutated_runs = runs_left.saturating_sub(if is_pending { RESERVED_RUNS } else { 0 });
        // With a few numbers whose every flip is answered at once, there is nothing to get stuck on.
        let has_only_easy_scalars = !self.has_sequences && !self.has_needed_solver && !has_losses;
        let head_start = if has_only_easy_scalars { SCALAR_HEAD_START } else { HEAD_START };
        let has_head_start = is_pending && self.mutator.is_none() && self.shares.work < head_start;
        let mutates = can_mutate && mutated_runs > 0 && !has_head_start;
        // A query that is tried again may take all of its time, which must have been saved up.
        let is_retry = self.for_solver.is_empty() && has_flips;
        let price = if is_retry { work::of(self.explorer.bounds.solver_time) } else { 0 };
        let ready = [
            (has_flips || !self.untraced.is_empty()).then_some((Method::Flip, 0)),
            has_queries.then_some((Method::Solve, price)),
            mutates.then_some((Method::Mutate, 0)),
        ];
        let ready: Vec<_> = ready.into_iter().flatten().collect();
        let Some(method) = self.shares.next(&ready) else { return Ok(ControlFlow::Break(None)) };

        let queries = if can_mutate { QUERIES_BESIDE_MUTATION } else { SOLVERS };
        let (share, work) = match method {
            Method::Flip => (FLIP_SHARE, self.flip()?),
            Method::Solve if has_flips => (SOLVER_SHARE, self.solve(queries)?),
            Method::Solve => (LAST_SOLVER_SHARE, self.solve(queries)?),
            Method::Mutate => {
                let work = self.mutate(mutated_runs)?;
                let factor = if is_pending { 1.0 } else { PATIENCE_FACTOR_WITHOUT_FLIPS };
                self.idleness.runs += factor * work as f64 / WORK_OF_A_RUN as f64;
                (if has_only_easy_scalars { SCALAR_MUTATION_SHARE } else { MUTATION_SHARE }, work)
            }
        };
        self.shares.charge(method, share, work, std::mem::take(&mut self.finds));
        self.statistics.work = self.shares.work;
        Ok(ControlFlow::Continue(()))
    }

    /// Resets the counts by which `--patience` and the shared budget end a search that is stuck.
    pub(super) fn note_progress(&mut self) {
        self.idleness = Idleness { runs: 0.0, since: self.shares.work };
    }

    fn bound(&self) -> Option<Bound> {
        let (bounds, work) = (&self.explorer.bounds, self.shares.work);
        let is_spent = |budget: Budget| budget.is_spent(work, work - self.idleness.since);
        let reached = [
            (Bound::FailFast, self.has_failed_fast()),
            (Bound::MaxRuns, self.statistics.runs >= bounds.runs),
            (Bound::Patience, self.idleness.runs >= bounds.patience as f64),
            (Bound::MaxTime, bounds.budget.is_some_and(is_spent)),
        ];
        reached
            .into_iter()
            .find_map(|(bound, is_reached)| is_reached.then_some(bound))
            .or_else(|| self.urgent_bound())
    }
}
