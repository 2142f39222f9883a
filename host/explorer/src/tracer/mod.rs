//! Follows one run: builds an expression for each labelled value, and notes each decision on one.

mod hooks;
mod inputs;
mod memory;

use std::collections::BTreeMap;

use molerun_rewriter::shadow::layout::LABEL_STEP;
use molerun_values::{JsonRecorder, Label};
use serde_json::Value as Json;

pub use hooks::install;
pub use inputs::{Assignment, SharedTracer, TextInput, default_letter};

use crate::expr::{Arena, Id, Map, Node, Op, Range};

/// A run stops being followed when it has this many expressions.
const MAX_NODES: usize = 1 << 20;
/// How far into an expression the ranges that the path has established are applied.
const RANGE_DEPTH: u32 = 5;

/// A branch on an input, as the run took it.
#[derive(Clone, Copy, Debug)]
pub struct Decision {
    /// The instruction's offset in the module; for the choice of a variant, a hash of its name.
    pub site: u32,
    /// Either 0 or 1.
    pub condition: Id,
    /// The condition's value.
    pub holds: bool,
    pub kind: DecisionKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecisionKind {
    /// The other outcome leads to this arm of the instruction; for a `br_table`, maybe to a later one.
    Branch { other_arm: u32 },
    /// The condition says that this expression has its present value. Any other is another path.
    Pin(Id),
    /// It is part of what a valid input is.
    Validity,
}

/// What a run has shown of its inputs.
#[derive(Debug, Default)]
pub struct Path {
    pub arena: Arena,
    pub decisions: Vec<Decision>,
    pub texts: Vec<TextInput>,
    /// How often an input's value was used in a way that was not followed.
    pub concretised: u64,
    /// Whether it was too long to follow to its end.
    pub is_truncated: bool,
    /// How many of the decisions were made for a function's arguments, before it was called.
    pub preparatory: usize,
    /// How often the run has called the tracer.
    pub hooks: u64,
}

pub struct Tracer {
    pub path: Path,
    pub transcript: JsonRecorder,
    assignment: Assignment,
    /// Inputs as a case has them, which are taken into the assignment as they are asked for.
    pub saved: Option<Json>,
    max_decisions: usize,
    max_length: u32,
    muted: u32,
    /// The ranges that the decisions so far imply.
    narrowed: Map<Id, Range>,
}

impl Tracer {
    pub fn new(assignment: Assignment, max_decisions: usize, max_length: u32) -> Self {
        let (path, transcript, narrowed, saved) = Default::default();
        Tracer {
            path,
            transcript,
            assignment,
            saved,
            max_decisions,
            max_length,
            muted: 0,
            narrowed,
        }
    }

    fn is_following(&mut self) -> bool {
        self.path.hooks += 1;
        self.path.is_truncated |= self.path.arena.nodes.len() > MAX_NODES;
        self.muted == 0 && !self.path.is_truncated
    }

    pub fn label(&self, id: Id) -> Label {
        let node = &self.path.arena[id];
        if node.op == Op::Const { 0 } else { (id * LABEL_STEP) | ((node.bits / 8).ilog2() << 3) }
    }

    /// The expression of an operand. A label that does not agree with the value is stale, as after an
    /// exception, and then the value is taken as it is.
    fn operand(&mut self, label: Label, bits: u8, value: u64) -> Id {
        let (arena, id) = (&mut self.path.arena, label / LABEL_STEP);
        if label != 0
            && arena
                .nodes
                .get(id as usize)
                .is_some_and(|node| node.bits == bits && node.value == value)
        {
            return id;
        }
        self.path.concretised += u64::from(label != 0);
        arena.constant(bits, value)
    }

    pub fn operate(
        &mut self,
        opcode: u8,
        site: u32,
        [(label_a, a), (label_b, b)]: [(Label, u64); 2],
    ) -> Label {
        if !self.is_following() {
            return 0;
        }
        let bits = Arena::operand_bits(opcode);
        let (a, b) = (self.operand(label_a, bits, a), self.operand(label_b, bits, b));
        for trap in self.path.arena.traps(opcode, a, b) {
            if self.branch_on(site, trap) {
                return 0;
            }
        }
        let result = self.path.arena.instruction(opcode, a, b);
        self.label(result)
    }

    fn select(
        &mut self,
        bits: u8,
        (label, condition): (Label, u32),
        [a, b]: [(Label, u64); 2],
    ) -> Label {
        if label == 0 || !self.is_following() {
            return if condition != 0 { a.0 } else { b.0 };
        }
        let condition = self.operand(label, 32, condition.into());
        let (a, b) = (self.operand(a.0, bits, a.1), self.operand(b.0, bits, b.1));
        let result = self.path.arena.select(condition, a, b);
        self.label(result)
    }

    /// Notes a two-way branch, and returns whether its condition is not zero.
    fn branch_on(&mut self, site: u32, condition: Id) -> bool {
        let is_taken = self.path.arena[condition].value != 0;
        self.decide(site, condition, DecisionKind::Branch { other_arm: (!is_taken).into() });
        is_taken
    }

    /// A `br_table` is one decision for each arm up to the one that is taken.
    fn table(&mut self, site: u32, index: Id, arms: &[u32]) {
        let mut spans = BTreeMap::<u32, Vec<(u64, u64)>>::new();
        let mut low = 0;
        for run in arms.chunk_by(|a, b| a == b) {
            let is_last = low as usize + run.len() == arms.len();
            spans
                .entry(run[0])
                .or_default()
                .push((low, if is_last { u32::MAX.into() } else { low + run.len() as u64 - 1 }));
            low += run.len() as u64;
        }
        let last = spans.pop_last().map_or(0, |(arm, _)| arm);
        for (arm, spans) in spans {
            let arena = &mut self.path.arena;
            let within: Vec<_> =
                spans.into_iter().map(|(low, high)| arena.within(index, low, high)).collect();
            let Some(condition) = within.into_iter().reduce(|a, b| arena.binary(Op::Or, a, b))
            else {
                continue;
            };
            let is_taken = arena[condition].value != 0;
            self.decide(
                site,
                condition,
                DecisionKind::Branch { other_arm: if is_taken { last.min(arm + 1) } else { arm } },
            );
            if is_taken {
                break;
            }
        }
    }

    fn pin(&mut self, site: u32, id: Id) {
        let value = self.path.arena[id].value;
        let condition = self.path.arena.by(Op::Eq, id, value);
        self.decide(site, condition, DecisionKind::Pin(id));
    }

    fn decide(&mut self, site: u32, mut condition: Id, kind: DecisionKind) {
        let arena = &mut self.path.arena;
        if !arena.is_boolean(condition) {
            condition = arena.not(condition);
        }
        // A condition and its negation are one decision.
        while let Node { op: Op::Eq, args: [inner, zero, _], .. } = arena[condition]
            && arena.as_constant(zero) == Some(0)
            && arena.is_boolean(inner)
        {
            condition = inner;
        }
        let holds = arena[condition].value != 0;
        if self.range(condition, RANGE_DEPTH).is_exact() {
            // Earlier decisions have settled it.
        } else if self.path.decisions.len() >= self.max_decisions {
            self.path.is_truncated = true;
        } else {
            self.path.decisions.push(Decision { site, condition, holds, kind });
            self.narrow(condition, Range::exactly(holds.into()), RANGE_DEPTH);
        }
    }

    /// An expression's range on this path.
    fn range(&self, id: Id, depth: u32) -> Range {
        let node = &self.path.arena[id];
        let known = self.narrowed.get(&id).copied().unwrap_or(node.range);
        if depth == 0 || known.is_exact() || node.args[0] == 0 {
            return known;
        }
        let derived =
            self.path.arena.range_of(node, node.args.map(|arg| self.range(arg, depth - 1)));
        known.intersect(derived).unwrap_or(known)
    }

    fn narrow(&mut self, id: Id, range: Range, depth: u32) {
        if self.narrowed.insert(id, range) == Some(range) || depth == 0 {
            return;
        }
        for (operand, range) in
            self.path.arena.implied_ranges(id, range, |operand| self.range(operand, 2))
        {
            if let Some(range) = range.filter(|_| self.path.arena[operand].op != Op::Const) {
                self.narrow(operand, range, depth - 1);
            }
        }
    }
}
