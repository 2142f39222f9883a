//! The flips that wait to be tried, and the choice of the next flip.
//!
//! Three queues alternate. Two are fair: they pick the branch that has been tried least, so that a loop
//! with thousands of flips cannot starve a branch with one flip. The third follows the runs that have
//! just made progress.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::progress::Priority;
use crate::expr::{Map, Node, digest};
use crate::tracer::{Decision, Path};

/// A run's branches are reversed with priority only if the run, or one that it was solved from at
/// most this many generations back, made progress.
const MAX_AGE: u32 = 3;
/// When the explorer picks the least tried branch outcome to solve for, one that some run has already
/// had starts with this many tries, so that unseen outcomes go first.
const TRIES_OF_SEEN_OUTCOME: u64 = 2;
/// After this many attempts in a row to reverse a branch have had no solution, the branch loses the
/// priority that recent progress gives, and only takes turns with the others.
const MAX_FAILURES_IN_A_ROW: u32 = 4;
/// Each failed attempt to solve for a branch's other outcome doubles the wait before the next
/// attempt, at most this many times.
const MAX_DOUBLINGS: u32 = 8;

/// A symbolically traced run whose branches wait to be reversed by a solver. Dropping it takes its
/// bytes off the search's count of memory.
pub struct Parent {
    pub path: Path,
    pub nearness: Vec<(u32, u32)>,
    pub priority: Priority,
    held: Arc<AtomicU64>,
}

impl Parent {
    fn bytes(&self) -> u64 {
        (self.path.arena.nodes.len() * size_of::<Node>()
            + self.path.decisions.len() * size_of::<Decision>()
            + 8 * self.nearness.len()) as u64
    }
}

impl Drop for Parent {
    fn drop(&mut self) {
        self.held.fetch_sub(self.bytes(), Ordering::Relaxed);
    }
}

/// A request for inputs that repeat an earlier run up to one of its branches, and then take the other
/// way.
#[derive(Clone)]
pub struct Flip {
    pub parent: Arc<Parent>,
    pub index: usize,
    /// A hash that identifies, in the tree of execution paths, the edge that reversing the branch
    /// would take.
    pub edge: u64,
    /// Whether the solver query for reversing the branch must include whole strings, to keep them
    /// valid UTF-8.
    pub whole_texts: bool,
}

impl Flip {
    pub fn decision(&self) -> Decision {
        self.parent.path.decisions[self.index]
    }
}

/// The position in a queue of a request to reverse a branch, where a greater rank is taken sooner.
/// The last part is the request's serial number.
type Rank = (u64, (i64, Reverse<usize>), Reverse<u64>);

/// A queue of requests to reverse a branch. It groups them by a hash of their branch, and serves the
/// group that has been tried least.
#[derive(Default)]
struct FairQueue {
    tries: Map<u64, u64>,
    queues: Map<u64, BinaryHeap<Rank>>,
    turns: BTreeSet<(u64, u64)>,
}

/// The flips (requests for inputs that reverse a branch of an earlier run) that wait for molerun's
/// built-in solvers.
#[derive(Default)]
pub struct Frontier {
    waiting: Map<u64, Flip>,
    numbered: u64,
    picked: u64,
    /// Two queues of requests to reverse a branch, each of which serves its least tried group. The
    /// first groups them by their branch and the constant that it compares with, and the second by
    /// their branch alone.
    fair: [FairQueue; 2],
    fresh: BinaryHeap<Rank>,
    /// For each branch and the constant that it compares with, how many attempts in a row have failed
    /// to reach its other arm.
    failures: Map<u64, u32>,
    held: Arc<AtomicU64>,
}

/// The flips (requests for inputs that reverse a branch of an earlier run) that wait for Z3, in an
/// order that is fair to each branch.
#[derive(Default)]
pub struct Queue {
    waiting: Map<u64, Flip>,
    numbered: u64,
    fair: FairQueue,
}

impl Queue {
    pub fn push(&mut self, flip: Flip) {
        let rank = (flip.parent.priority.epoch, (0, Reverse(flip.index)), Reverse(self.numbered));
        self.fair.push(keys(&flip, true)[0], rank);
        self.waiting.insert(self.numbered, flip);
        self.numbered += 1;
    }

    pub fn pop(&mut self) -> Option<Flip> {
        self.fair.pop(&mut self.waiting)
    }

    /// Postpones the Z3 queries that reverse the same branch as `flip`, with the same compared
    /// constant, as if they had been tried `turns` more times.
    pub fn postpone(&mut self, flip: &Flip, turns: u64) {
        self.fair.charge(keys(flip, true)[0], turns);
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn waiting(&self) -> impl Iterator<Item = &Flip> {
        self.waiting.values()
    }
}

impl Frontier {
    pub fn add(
        &mut self,
        path: Path,
        nearness: Vec<(u32, u32)>,
        priority: Priority,
        flips: &[(usize, u64)],
    ) {
        let parent = Arc::new(Parent { path, nearness, priority, held: Arc::clone(&self.held) });
        self.held.fetch_add(parent.bytes(), Ordering::Relaxed);
        for &(index, edge) in flips {
            let (flip, number) = (
                Flip { parent: Arc::clone(&parent), index, edge, whole_texts: false },
                Reverse(self.numbered),
            );
            // One order prefers recent progress, and the other small inputs.
            let size = parent.path.arena.variables.len().max(1).ilog2();
            // An early flip leaves the most decisions after it to go on with.
            let promise = (
                i64::from(priority.gains * (MAX_AGE + 1)) - i64::from(priority.age),
                Reverse(index),
            );
            let ranks =
                [(priority.epoch, promise, number), (0, (-i64::from(size), Reverse(0)), number)];
            let (wanted, known) = (keys(&flip, true), keys(&flip, false));
            for (which, fair) in self.fair.iter_mut().enumerate() {
                fair.tries.entry(known[which]).or_insert(TRIES_OF_SEEN_OUTCOME);
                fair.push(wanted[which], ranks[which]);
            }
            self.fresh.extend((priority.age <= MAX_AGE).then_some(ranks[0]));
            self.waiting.insert(self.numbered, flip);
            self.numbered += 1;
        }
    }

    pub fn pop(&mut self) -> Option<Flip> {
        while !self.waiting.is_empty() {
            self.picked += 1;
            let flip = match self.picked % 4 {
                0 => self.fair[0].pop(&mut self.waiting),
                2 => self.fair[1].pop(&mut self.waiting),
                _ => self.pop_fresh(),
            };
            if flip.is_some() {
                return flip;
            }
        }
        None
    }

    fn pop_fresh(&mut self) -> Option<Flip> {
        let is_worth_trying =
            |flip: &Flip| self.failures.get(&keys(flip, true)[0]) < Some(&MAX_FAILURES_IN_A_ROW);
        let mut numbers =
            std::iter::from_fn(|| self.fresh.pop()).map(|(_, _, Reverse(number))| number);
        let number =
            numbers.find(|number| self.waiting.get(number).is_some_and(is_worth_trying))?;
        self.waiting.remove(&number)
    }

    /// Records whether an attempt to reverse a branch has reached the other arm. Returns by how many
    /// tries further attempts on that branch are now postponed.
    pub fn learn(&mut self, flip: &Flip, has_solution: bool) -> u64 {
        let failures = self.failures.entry(keys(flip, true)[0]).or_default();
        *failures = if has_solution { 0 } else { *failures + 1 };
        let turns = (1 << (*failures).min(MAX_DOUBLINGS)) - 1;
        self.postpone(flip, turns);
        turns
    }

    /// Postpones the requests that reverse the same branch as `flip`, as if they had been tried
    /// `turns` more times.
    pub fn postpone(&mut self, flip: &Flip, turns: u64) {
        self.fair.iter_mut().zip(keys(flip, true)).for_each(|(fair, key)| fair.charge(key, turns));
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn waiting(&self) -> impl Iterator<Item = &Flip> {
        self.waiting.values()
    }

    pub fn bytes(&self) -> u64 {
        self.held.load(Ordering::Relaxed) + 128 * self.waiting.len() as u64
    }
}

impl FairQueue {
    fn push(&mut self, key: u64, rank: Rank) {
        self.queues.entry(key).or_default().push(rank);
        self.turns.insert((*self.tries.entry(key).or_default(), key));
    }

    fn pop(&mut self, waiting: &mut Map<u64, Flip>) -> Option<Flip> {
        while let Some(&(_, key)) = self.turns.first() {
            if let Some(flip) = self.queues.get_mut(&key).and_then(|queue| take(queue, waiting)) {
                self.charge(key, 1);
                return Some(flip);
            }
            self.turns.pop_first();
            self.queues.remove(&key);
        }
        None
    }

    fn charge(&mut self, key: u64, cost: u64) {
        let tries = self.tries.entry(key).or_default();
        if self.turns.remove(&(*tries, key)) {
            self.turns.insert((*tries + cost, key));
        }
        *tries += cost;
    }
}

/// Removes and returns the highest-ranked request to reverse a branch in `queue`. It skips those that
/// are no longer `waiting`, which another queue has handed out.
fn take(queue: &mut BinaryHeap<Rank>, waiting: &mut Map<u64, Flip>) -> Option<Flip> {
    std::iter::from_fn(|| queue.pop()).find_map(|(_, _, Reverse(number))| waiting.remove(&number))
}

/// The two hashes by which a request to reverse a branch is grouped in the queues: for the outcome
/// that it aims at if `is_flipped`, and else for the outcome that its run had. The first includes the
/// compared constant, since a comparison in the standard library, as in `memcmp`, serves many
/// callers.
fn keys(flip: &Flip, is_flipped: bool) -> [u64; 2] {
    let (arena, decision) = (&flip.parent.path.arena, flip.decision());
    let constant = arena[decision.condition]
        .args
        .iter()
        .filter(|&&arg| arg != 0)
        .find_map(|&arg| arena.as_constant(arg));
    let branch = digest((decision.site, decision.holds != is_flipped));
    [digest((branch, constant)), branch]
}
