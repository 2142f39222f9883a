//! The outline of a source file: where its constructs are. A position is an offset in the file's bytes.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::ops::Range;

use super::cfg::{Facts, is_only_for_tests};
use crate::source::Condition;

/// A range of bytes in a source file.
pub type Span = Range<usize>;

/// The positions of the constructs in one file that coverage treats specially. The default is empty.
#[derive(Default)]
pub struct Outline {
    pub(super) text: String,
    /// The byte offset at which each line of the source file starts.
    pub(super) line_starts: Vec<usize>,
    pub(super) gates: Vec<Gate>,
    /// The spans of the code that only a build of tests has.
    pub(super) for_tests: Vec<Span>,
    /// The spans to which the debug information attributes generated code: attributes, the definitions of
    /// types, and the names of macros that are called outside functions.
    pub(super) generated: Vec<Span>,
    /// The file's functions, except for those that are written inside a macro.
    pub(super) functions: Vec<WrittenFunction>,
    /// The span of each call or definition of a macro.
    pub macro_calls: Vec<Span>,
    /// The span of each `match`, from its keyword to its closing brace.
    pub matches: Vec<Span>,
    pub guard_clauses: Vec<GuardClause>,
    pub jumps: Vec<Jump>,
}

/// A span of code that is compiled only if a predicate holds. `#[test]` counts as `#[cfg(test)]`.
pub(super) struct Gate {
    pub span: Span,
    pub predicate: Condition,
}

pub(super) struct WrittenFunction {
    /// For each line of a function that is likely to compile to code, the byte offset of a token on
    /// that line. The lines of items nested in the function are left out.
    pub code: Vec<usize>,
}

/// A `return`, `break` or `continue` without a value.
pub struct Jump {
    pub position: usize,
    pub target: Target,
    pub trigger: Trigger,
}

/// An `if` without `else`, whose block ends with a `return`, `break` or `continue`.
pub struct GuardClause {
    pub choice: Choice,
    pub block: Span,
    /// If a guard clause's block holds only a `return`, `break` or `continue` without a value, that
    /// jump's index in [`Outline::jumps`].
    pub bare_jump: Option<usize>,
}

/// Where a `return`, `break` or `continue` goes. A variant's span covers the whole loop.
pub enum Target {
    FunctionEnd,
    AfterLoop(Span),
    LoopStart(Span),
}

/// The code whose coverage counters show whether a `return`, `break` or `continue` has run.
pub enum Trigger {
    /// The `return`, `break` or `continue` follows the statement with this span, which cannot jump
    /// away itself.
    Statement(Span),
    /// The `return`, `break` or `continue` is the whole body of one outcome of this `if`, `match` or
    /// `let .. else`.
    Choice(Choice),
}

/// An `if`, a `match` or a `let .. else`.
#[derive(Clone)]
pub struct Choice {
    /// The span from the keyword of an `if`, a `match` or a `let .. else` to the end of its last
    /// condition or pattern.
    pub span: Span,
    /// The spans of the code that decides an `if`, a `match` or a `let .. else`: the condition, or
    /// the matched value, the patterns and the guards.
    pub tests: Vec<Span>,
    /// The number of blocks or arms that an `if`, a `match` or a `let .. else` chooses among. An `if`
    /// without `else` has two.
    pub outcomes: usize,
    /// Whether the condition of an `if`, a `match` or a `let .. else` has a `?`, which can leave the
    /// function before any arm is chosen.
    pub has_question_mark: bool,
}

impl Choice {
    pub fn is_tested_at(&self, position: usize) -> bool {
        self.tests.iter().any(|span| span.contains(&position))
    }
}

impl Outline {
    /// Sorts the spans of a source file's test-only and generated code, which coverage searches for
    /// every row of the DWARF line table. It is called once, after the file has been scanned.
    pub(super) fn finish(&mut self) {
        let closed = self.gates.iter().filter(|it| it.predicate.iter().any(is_only_for_tests));
        self.for_tests = closed.map(|gate| gate.span.clone()).collect();
        keep_outermost(&mut self.for_tests);
        keep_outermost(&mut self.generated);
    }

    /// The byte offset in a source file of a line and a column of the debug information, which counts
    /// both from 1. Column 0, which a function's prologue has, gives the line's first token.
    pub fn position(&self, line: u32, column: u32) -> usize {
        let (start, text) = self.line(line);
        start + (column as usize).checked_sub(1).unwrap_or(text.len() - text.trim_start().len())
    }

    /// The byte offset in a source file of the function `name`, which is declared on `line`. For a
    /// closure, the name is that of the function around it.
    pub fn declaration(&self, line: u32, name: &str) -> usize {
        let (start, text) = self.line(line);
        let found = ["(", "<"].iter().find_map(|next| text.find(&format!("fn {name}{next}")));
        found.map_or_else(|| self.position(line, 0), |column| start + column)
    }

    /// The byte offset at which the source line with this number starts, and the line's text.
    fn line(&self, number: u32) -> (usize, &str) {
        let index = (number as usize).saturating_sub(1);
        let start = self.line_starts.get(index).copied().unwrap_or(self.text.len());
        (start, self.text[start..].lines().next().unwrap_or_default())
    }

    /// The number of the source line that holds a byte offset, counted from 1.
    pub fn line_of(&self, position: usize) -> u32 {
        self.line_starts.partition_point(|&start| start <= position) as u32
    }

    /// Whether only a build of tests has the code at this byte offset of the source file.
    pub fn is_for_tests(&self, position: usize) -> bool {
        is_in(&self.for_tests, position)
    }

    /// Whether code that is attributed to this byte offset of the source file can only have come from
    /// a macro, such as `derive`.
    pub fn is_generated(&self, position: usize) -> bool {
        is_in(&self.generated, position)
    }

    /// Whether code that is attributed to this byte offset of the source file only leaves a scope.
    /// rustc puts drops on a scope's last character, and a function's return just after it.
    pub fn ends_a_scope(&self, position: usize) -> bool {
        let byte = self.text.as_bytes().get(position);
        byte.is_none_or(|byte| b"});,".contains(byte) || byte.is_ascii_whitespace())
    }

    /// The lines of the functions that a build includes but generates no code for, such as a generic function
    /// that nothing instantiates. `counted` are the file's lines that do have code.
    pub fn unbuilt_lines(&self, counted: &BTreeSet<u32>, facts: &Facts) -> Vec<u32> {
        // A gate whose predicate is not known is open if some code inside it has been compiled.
        let has_code = |span: &Span| {
            counted.range(self.line_of(span.start)..=self.line_of(span.end)).next().is_some()
        };
        let is_closed = |gate: &&Gate| !gate.is_open(facts).unwrap_or_else(|| has_code(&gate.span));
        let closed: Vec<_> = self.gates.iter().filter(is_closed).collect();
        let is_kept = |position: &&usize| !closed.iter().any(|gate| gate.span.contains(position));
        let mut unbuilt = Vec::new();
        for function in &self.functions {
            if !function.code.iter().any(|&position| counted.contains(&self.line_of(position))) {
                unbuilt.extend(function.code.iter().filter(is_kept).map(|&it| self.line_of(it)));
            }
        }
        unbuilt
    }
}

impl Gate {
    fn is_open(&self, facts: &Facts) -> Option<bool> {
        facts.evaluate(self.predicate.as_ref()?)
    }
}

/// Sorts spans, and removes those that lie inside another.
fn keep_outermost(spans: &mut Vec<Span>) {
    spans.sort_by_key(|span| (span.start, Reverse(span.end)));
    spans.dedup_by(|later, earlier| later.end <= earlier.end);
}

/// Whether a byte offset is in one of the spans, which [`keep_outermost`] must have sorted and freed
/// of nesting.
fn is_in(spans: &[Span], position: usize) -> bool {
    let next = spans.get(spans.partition_point(|span| span.end <= position));
    next.is_some_and(|span| span.contains(&position))
}
