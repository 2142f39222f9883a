//! Finds the counters of a bare `return`, `break` or `continue`, and of the way past it.
//!
//! Such a statement has no instruction, and so no line in the debug information: the condition
//! before it branches straight to the jump's target. Its counters are those of the arms of that
//! condition which arrive at the target with nothing but drops on the way.

use std::collections::{BTreeSet, HashSet};

use molerun_rewriter::shadow::BranchSite;
use molerun_rewriter::{ControlFlow, Step};

use super::source::{Choice, Span, Target};

/// What an instruction stands for in the source.
#[derive(Clone, Copy)]
pub enum Location {
    /// It has no line, or it drops values at the end of a scope.
    CleanUp,
    /// It was inlined or expanded from another file.
    OtherFile,
    /// It is the code at this position of the function's file.
    At(usize),
}

/// The first code that a way out of a condition comes to.
enum Arrival {
    /// The end of the function.
    End,
    /// Another test of the same condition, so that the outcome is still open.
    Undecided,
    Code {
        /// None if it is in another file.
        position: Option<usize>,
        /// Whether the way has led back to the start of a loop.
        has_looped: bool,
    },
}

/// One arm of a branch that settles a choice.
struct Way {
    counter: u32,
    /// The offset of its first instruction that is no jump. Ways that share it are one outcome.
    start: Option<u32>,
    arrivals: Vec<Arrival>,
}

/// The ways out of the tests of one choice.
pub struct Ways<'a> {
    choice: &'a Choice,
    all: Vec<Way>,
}

impl<'a> Ways<'a> {
    /// `sites` are the branches in the choice's tests.
    pub fn new<'s>(
        flow: &ControlFlow,
        locate: &dyn Fn(u32) -> Location,
        sites: impl Iterator<Item = &'s BranchSite>,
        choice: &'a Choice,
    ) -> Self {
        let is_open = |arrival: &Arrival| match arrival {
            Arrival::End => choice.has_question_mark,
            Arrival::Undecided => true,
            Arrival::Code { .. } => false,
        };
        let mut all = Vec::new();
        for site in sites {
            let Some(from) = flow.index_of(site.offset) else { continue };
            for (counter, &start) in site.counters.clone().zip(flow.arms(site.offset)) {
                let arrivals = arrivals(flow, locate, choice, (start, start <= from));
                if !arrivals.is_empty() && !arrivals.iter().any(is_open) {
                    let mut followed = flow.follow(start).take(flow.0.len());
                    let first = followed.find(|it| !matches!(it.step, Step::Jump(_)));
                    all.push(Way { counter, start: first.map(|it| it.offset), arrivals });
                }
            }
        }
        Ways { choice, all }
    }

    /// The counters of the ways to a jump's target. There are none if another outcome arrives at the
    /// same place, as the missing `else` at the end of a loop does with a `continue`.
    pub fn to(&self, target: &Target) -> Vec<u32> {
        let (ways, others): (Vec<_>, Vec<_>) = (self.all.iter())
            .partition(|way| way.arrivals.iter().all(|arrival| is_target(target, arrival)));
        let other_outcomes: BTreeSet<_> = others.iter().map(|way| way.start).collect();
        let is_distinct = other_outcomes.len() + 1 >= self.choice.outcomes;
        ways.iter().filter(|_| is_distinct).map(|way| way.counter).collect()
    }

    /// The counters of the ways that do not enter a block. `target` is that of the jump which is
    /// all that the block holds, if one is.
    pub fn past(&self, block: &Span, target: Option<&Target>) -> Vec<u32> {
        let enters = |arrival: &Arrival| match (target, arrival) {
            (Some(target), _) => is_target(target, arrival),
            (None, Arrival::Code { position: Some(position), .. }) => block.contains(position),
            (None, _) => false,
        };
        let ways = self.all.iter().filter(|way| !way.arrivals.iter().any(enters));
        ways.map(|way| way.counter).collect()
    }
}

fn is_target(target: &Target, arrival: &Arrival) -> bool {
    match (target, arrival) {
        (Target::FunctionEnd | Target::AfterLoop(_), Arrival::End) => true,
        (Target::AfterLoop(span), Arrival::Code { position, .. }) => {
            position.is_none_or(|position| !span.contains(&position))
        }
        (Target::LoopStart(span), Arrival::Code { position, has_looped }) => {
            *has_looped && position.is_none_or(|position| span.contains(&position))
        }
        _ => false,
    }
}

/// Follows an arm past drops and the rest of the choice's own code. It has several arrivals if a
/// drop depends on a flag, and none if it panics. `start` is its first instruction, and whether the
/// branch has jumped backwards to get there.
fn arrivals(
    flow: &ControlFlow,
    locate: &dyn Fn(u32) -> Location,
    choice: &Choice,
    start: (usize, bool),
) -> Vec<Arrival> {
    let (mut pending, mut seen, mut arrivals) = (vec![start], HashSet::new(), Vec::new());
    while let Some((index, has_looped)) = pending.pop() {
        if !seen.insert(index) {
            continue;
        }
        let Some(instruction) = flow.0.get(index) else {
            arrivals.push(Arrival::End);
            continue;
        };
        let to = |&target: &usize| (target, has_looped || target <= index);
        let is_in_choice = |position| !has_looped && choice.is_tested_at(position);
        // A jump's own location says nothing, since it is often left over from other code.
        match (&instruction.step, locate(instruction.offset)) {
            (Step::Jump(target), _) => pending.push(to(target)),
            (Step::Return, _) => arrivals.push(Arrival::End),
            (Step::Unreachable, _) => {}
            (_, Location::OtherFile) => arrivals.push(Arrival::Code { position: None, has_looped }),
            (_, Location::At(position)) if !is_in_choice(position) => {
                arrivals.push(Arrival::Code { position: Some(position), has_looped })
            }
            (Step::Branch(_), Location::At(_)) => arrivals.push(Arrival::Undecided),
            (Step::Branch(targets), Location::CleanUp) => pending.extend(targets.iter().map(to)),
            (Step::Compute | Step::Call(_), _) => pending.push((index + 1, has_looped)),
        }
    }
    arrivals
}
