//! Builds the expressions of a run's operations, and records the run's decisions.

use std::collections::BTreeMap;

use molerun_rewriter::shadow::layout::LABEL_STEP;
use molerun_values::{JsonRecorder, Label};
use serde_json::Value as Json;

use super::path::{Assignment, Decision, DecisionKind, Path};
use crate::expr::{Arena, Id, Map, Node, Op, Range};

/// Tracing stops once a run has built this many expression nodes, which bounds its memory.
const MAX_NODES: usize = 1 << 20;
/// How many levels deep the tracer looks into a symbolic expression's operands when it applies the
/// ranges that the run's earlier branches imply.
pub(super) const RANGE_DEPTH: u32 = 5;

/// Traces one run symbolically: supplies its inputs, and records in a [`Path`] the branches that
/// depend on them.
pub struct Tracer {
    pub path: Path,
    pub transcript: JsonRecorder,
    pub(super) assignment: Assignment,
    /// Inputs for a traced run, in the JSON form of a saved case. Each becomes the value of its
    /// symbolic variable when the run asks for it.
    pub saved: Option<Json>,
    max_decisions: usize,
    pub(super) max_length: u32,
    pub(super) muted: u32,
    /// The narrower range of each symbolic expression that the run's branches so far have
    /// constrained.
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

    pub(super) fn is_following(&mut self) -> bool {
        self.path.hooks += 1;
        self.path.is_truncated |= self.path.arena.nodes.len() > MAX_NODES;
        self.muted == 0 && !self.path.is_truncated
    }

    /// The label (taint tag) that the instrumented Wasm code carries along with a value, to tie it to
    /// the symbolic expression `id`. A constant has the label 0.
    pub fn label(&self, id: Id) -> Label {
        let node = &self.path.arena[id];
        if node.op == Op::Const { 0 } else { (id * LABEL_STEP) | ((node.bits / 8).ilog2() << 3) }
    }

    /// The symbolic expression for an operand with this value and label (the taint tag that names an
    /// expression). A label whose expression has another value is stale, as after an exception, and
    /// the operand then becomes a constant.
    pub(super) fn operand(&mut self, label: Label, bits: u8, value: u64) -> Id {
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

    pub(super) fn select(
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

    /// Records a two-way branch, and returns whether its condition is non-zero.
    pub(super) fn branch_on(&mut self, site: u32, condition: Id) -> bool {
        let is_taken = self.path.arena[condition].value != 0;
        self.decide(site, condition, DecisionKind::Branch { other_arm: (!is_taken).into() });
        is_taken
    }

    /// Records a Wasm `br_table` with a symbolic index as one two-way branch for each arm, up to the
    /// arm that is taken.
    pub(super) fn table(&mut self, site: u32, index: Id, arms: &[u32]) {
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

    /// Records that a traced run depends on the present concrete value of a symbolic expression, such
    /// as an address, so that the search can try other values.
    pub(super) fn pin(&mut self, site: u32, id: Id) {
        let value = self.path.arena[id].value;
        let condition = self.path.arena.by(Op::Eq, id, value);
        self.decide(site, condition, DecisionKind::Pin(id));
    }

    /// Adds a branch condition to a traced run's execution path, unless earlier branches already
    /// imply its outcome.
    pub(super) fn decide(&mut self, site: u32, mut condition: Id, kind: DecisionKind) {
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

    /// A symbolic expression's range under the branches that the run has taken so far, looking
    /// `depth` levels into its operands.
    pub(super) fn range(&self, id: Id, depth: u32) -> Range {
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
