//! The state of one subject's search, which the other files of this folder work on.

use std::sync::Mutex;
use std::sync::atomic::Ordering;
use std::time::Instant;

use serde_json::Value as Json;

use super::candidates::Candidates;
use super::frontier::{Frontier, Queue};
use super::progress::Progress;
use super::request::{Bound, Explorer, Known};
use super::shares::WorkShares;
use super::statistics::Statistics;
use super::tree::Tree;
use crate::mutate::Mutator;
use crate::solve::{Cache, Z3};
use crate::subject::{Subject, Verdict};
use crate::work::Work;

/// How many Z3 processes may work on queries at the same time.
pub const SOLVERS: usize = 8;

/// How long a search has gone without progress.
#[derive(Default)]
pub struct Idleness {
    /// The runs since a search last made progress. The fuzzer's cheap runs are counted by their
    /// estimated cost, and not one by one.
    pub runs: f64,
    /// The search's total estimated cost at the time when it last made progress.
    pub since: Work,
}

/// The state of the search for the inputs of one test, function or program.
pub struct Search<'a> {
    pub explorer: &'a Explorer<'a>,
    pub subject: &'a Subject,
    pub known: &'a [Known],
    pub started: Instant,
    pub tree: Tree,
    pub frontier: Frontier,
    pub progress: Progress,
    pub candidates: Candidates,
    pub cache: Cache,
    /// The Z3 processes. A query's index in its round picks the process, since Z3's answer depends on
    /// the queries that the process has had before.
    pub solvers: Vec<Mutex<Z3>>,
    pub statistics: Statistics,
    /// The flips (requests for inputs that reverse a branch of an earlier run) that wait for their
    /// first try by Z3.
    pub for_solver: Queue,
    /// The flips (requests for inputs that reverse a branch of an earlier run) that Z3 did not solve
    /// in a brief try, and that wait for a full one.
    pub for_retry: Queue,
    pub mutator: Option<Mutator<'a>>,
    /// Inputs from saved cases and from the fuzzer that wait to be run with symbolic tracing.
    pub untraced: Vec<Json>,
    /// Inputs from saved cases and traced runs that wait to be offered to the fuzzer's corpus.
    pub for_corpus: Vec<Json>,
    /// Inputs whose runs the fuzzer cut short for their loop iterations or their memory. They get an
    /// ordinary run when the search ends.
    pub too_costly: Vec<Json>,
    pub shares: WorkShares,
    /// How many runs of the current round have shown new coverage or a new ending.
    pub finds: u64,
    pub idleness: Idleness,
    pub has_inputs: bool,
    pub has_sequences: bool,
    pub has_needed_solver: bool,
    /// Whether the last round of mutation made no run, because the corpus had nothing to mutate.
    pub cannot_mutate: bool,
}

impl Search<'_> {
    pub fn is_interrupted(&self) -> bool {
        self.explorer.interrupted.load(Ordering::Relaxed)
    }

    /// Whether these are the inputs of a saved failure that the user has accepted.
    pub fn is_accepted(&self, inputs: &Json) -> bool {
        self.known.iter().any(|known| known.is_accepted && known.inputs == *inputs)
    }

    pub fn has_failed_fast(&self) -> bool {
        let mut failures = self.candidates.kept.iter().filter(|kept| kept.verdict == Verdict::Fail);
        self.explorer.bounds.fail_fast && failures.any(|kept| !self.is_accepted(&kept.inputs))
    }

    /// What must end the current round of a search at once: an interrupt, or the time limit. None if
    /// neither has come.
    pub fn urgent_bound(&self) -> Option<Bound> {
        let is_late = self.started.elapsed() >= self.explorer.bounds.time;
        self.is_interrupted().then_some(Bound::Interrupted).or(is_late.then_some(Bound::MaxTime))
    }
}
