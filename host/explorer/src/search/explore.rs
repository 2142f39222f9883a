//! The entry point of a search, and its main loop.

use std::ops::ControlFlow;
use std::sync::Mutex;
use std::time::Instant;

use molerun_host::Error;

use super::candidates::Candidates;
use super::findings::Exploration;
use super::frontier::{Frontier, Queue};
use super::progress::Progress;
use super::request::{Explorer, Known};
use super::shares::WorkShares;
use super::state::{Idleness, SOLVERS, Search};
use super::statistics::Statistics;
use super::tree::Tree;
use crate::solve::{Cache, Z3};
use crate::subject::Subject;

impl Explorer<'_> {
    /// Searches for the inputs of a test, function or program, and calls the callback `watch` with
    /// the statistics after each round. The search also starts from the given saved cases, and each
    /// of them whose inputs still fit stays a case.
    ///
    /// # Errors
    /// When a function cannot be run, as when one of its arguments cannot be made. A test or a program
    /// that cannot be run gives an exploration without cases instead, which the caller reports as an
    /// error.
    pub fn explore(
        &self,
        subject: &Subject,
        known: &[Known],
        watch: impl FnMut(&Statistics),
    ) -> Result<Exploration, Error> {
        match self.search(subject, known, watch) {
            Err(error) if subject.function().is_none() => Ok(Exploration::refused(&error)),
            searched => searched,
        }
    }

    fn search(
        &self,
        subject: &Subject,
        known: &[Known],
        mut watch: impl FnMut(&Statistics),
    ) -> Result<Exploration, Error> {
        let solver = |_| Mutex::new(Z3::new(self.solver, self.bounds.solver_time));
        let mut search = Search {
            explorer: self,
            subject,
            known,
            started: Instant::now(),
            tree: Tree::default(),
            frontier: Frontier::default(),
            progress: Progress::default(),
            candidates: Candidates::default(),
            cache: Cache::default(),
            solvers: (0..SOLVERS).map(solver).collect(),
            statistics: Statistics::default(),
            for_solver: Queue::default(),
            for_retry: Queue::default(),
            mutator: None,
            untraced: Vec::new(),
            for_corpus: Vec::new(),
            too_costly: Vec::new(),
            shares: WorkShares::default(),
            finds: 0,
            idleness: Idleness::default(),
            has_inputs: false,
            has_sequences: false,
            has_needed_solver: false,
            cannot_mutate: false,
        };
        search.record_run(self.trace(subject, Default::default())?, None);
        search.run_saved_cases()?;
        let stopped = loop {
            match search.run_round()? {
                ControlFlow::Continue(()) => watch(&search.statistics),
                ControlFlow::Break(stopped) => break stopped,
            }
        };
        search.end_mutating()?;
        search.finish(stopped)
    }
}
