//! Finds the counters of a bare `return`, `break` or `continue`, and of the way past it.
//!
//! Such a statement has no instruction, and so no line in the debug information: the condition
//! before it branches straight to the jump's target. Its counters are those of the arms of that
//! condition which arrive at the target with nothing but drops on the way.

use std::collections::{BTreeSet, HashSet};

use molerun_rewriter::shadow::BranchSite;
use molerun_rewriter::{ControlFlow, Step};

use super::source::{Choice, Span, Target};

/// What a Wasm instruction stands for in the source, when coverage follows a branch arm to see where
/// it leads.
#[derive(Clone, Copy)]
pub enum Location {
    /// The Wasm instruction has no source line, or only drops values at the end of a scope.
    CleanUp,
    /// The instruction was inlined from another file, or expanded from a macro there.
    OtherFile,
    /// The Wasm instruction belongs to the code at this byte offset of its function's source file.
    At(usize),
}

/// The first code of the user's that an arm of a condition leads to, after any drops.
enum Arrival {
    /// The arm leads to the end of the function.
    End,
    /// The arm leads to another branch of the same condition, so the outcome is still open.
    Undecided,
    Code {
        /// The byte offset, in the function's source file, of the code that a branch arm leads to.
        /// None if that code is in another file.
        position: Option<usize>,
        /// Whether control has jumped back to the start of a loop on its way from a branch arm to the
        /// code that the arm leads to.
        has_looped: bool,
    },
}

/// An arm of a branch instruction after which the outcome of an `if`, a `match` or a `let` is decided.
struct Exit {
    counter: u32,
    /// The offset of a branch arm's first instruction that is not a jump. Arms that share it are one
    /// outcome of their `if`, `match` or `let .. else`.
    start: Option<u32>,
    arrivals: Vec<Arrival>,
}

/// The arms by which control leaves the conditions of one `if`, `match` or `let .. else`.
pub struct Exits<'a> {
    choice: &'a Choice,
    all: Vec<Exit>,
}

impl<'a> Exits<'a> {
    /// Finds where each branch arm leads in the conditions of one `if`, `match` or `let .. else`. The
    /// parameter `sites` has the branch instructions of those conditions.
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
                    all.push(Exit { counter, start: first.map(|it| it.offset), arrivals });
                }
            }
        }
        Exits { choice, all }
    }

    /// The coverage counters of a condition's branch arms that lead to where a `return`, `break` or
    /// `continue` goes. There are none if another outcome arrives at the same place, as the missing
    /// `else` at the end of a loop does with a `continue`.
    pub fn to(&self, target: &Target) -> Vec<u32> {
        let (exits, others): (Vec<_>, Vec<_>) = (self.all.iter())
            .partition(|exit| exit.arrivals.iter().all(|arrival| is_target(target, arrival)));
        let other_outcomes: BTreeSet<_> = others.iter().map(|exit| exit.start).collect();
        let is_distinct = other_outcomes.len() + 1 >= self.choice.outcomes;
        exits.iter().filter(|_| is_distinct).map(|exit| exit.counter).collect()
    }

    /// The coverage counters of a condition's branch arms that do not enter `block`. If the block
    /// holds only a bare `return`, `break` or `continue`, it has no code to enter, and `target` says
    /// where that jump goes.
    pub fn past(&self, block: &Span, target: Option<&Target>) -> Vec<u32> {
        let enters = |arrival: &Arrival| match (target, arrival) {
            (Some(target), _) => is_target(target, arrival),
            (None, Arrival::Code { position: Some(position), .. }) => block.contains(position),
            (None, _) => false,
        };
        let exits = self.all.iter().filter(|exit| !exit.arrivals.iter().any(enters));
        exits.map(|exit| exit.counter).collect()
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

/// Finds where a branch arm leads, past drops and the remaining conditions of its `if` or `match`.
/// There are several places if a drop depends on a flag, and none if the arm panics. The parameter
/// `start` has the index of the arm's first instruction, and whether the branch has jumped backwards
/// to get there.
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
