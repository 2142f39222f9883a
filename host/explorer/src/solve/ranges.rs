//! Answers queries by interval arithmetic, and by trying every value of a variable whose range is
//! small.

use super::{Answer, Query};
use crate::expr::{Kind, Range};

/// How many times interval arithmetic on a solver query propagates ranges down to the operands and
/// back up.
const ROUNDS: usize = 3;

/// The range of each expression node under a solver query's conditions. None if some node is left
/// with no possible value.
fn narrow(query: &Query) -> Option<Vec<Range>> {
    let arena = &query.arena;
    let mut ranges: Vec<_> = arena.nodes.iter().map(|node| node.range).collect();
    for &(id, truth) in &query.conditions {
        ranges[id as usize] = ranges[id as usize].intersect(Range::exactly(truth.into()))?;
    }
    for _ in 0..ROUNDS {
        for id in (1..ranges.len()).rev() {
            if ranges[id] != arena.nodes[id].range {
                for (operand, range) in
                    arena.implied_ranges(id as u32, ranges[id], |operand| ranges[operand as usize])
                {
                    ranges[operand as usize] = range?;
                }
            }
        }
        for (id, node) in arena.nodes.iter().enumerate().filter(|(_, node)| node.args[0] != 0) {
            ranges[id] = ranges[id]
                .intersect(arena.range_of(node, node.args.map(|arg| ranges[arg as usize])))?;
        }
    }
    Some(ranges)
}

/// Proves by interval arithmetic that a solver query has no solution, or none within `--max-length`.
/// None if it proves neither.
pub fn refute(query: &Query) -> Option<Answer> {
    let Some(ranges) = narrow(query) else { return Some(Answer::Impossible) };
    let mut variables = query.arena.variables.iter();
    variables
        .any(|variable| ranges[variable.node as usize].low > query.limit(variable))
        .then_some(Answer::TooLong)
}

/// Answers a query that has a single variable by trying its values in turn. None if there are more
/// variables, or too many values.
pub fn enumerate(query: &Query) -> Option<Answer> {
    let [variable] = query.arena.variables[..] else { return None };
    let range = narrow(query)?[variable.node as usize];
    let (high, budget) =
        (range.high.min(query.limit(&variable)), query.evaluations(4096).max(256) as u64);
    let is_complete = high.saturating_sub(range.low) < budget;
    if !is_complete && variable.kind != Kind::Length {
        return None;
    }
    let mut candidates: Vec<_> = (range.low..=high).take(budget as usize).collect();
    if variable.kind == Kind::Letter {
        // Readable letters are tried first, and bytes that can start a character before those that
        // cannot.
        candidates.sort_by_key(|&value| match u8::try_from(value) {
            Ok(b'a'..=b'z') => 0,
            Ok(b'0'..=b'9' | b'A'..=b'Z') => 1,
            Ok(b' '..=b'~') => 2,
            Ok(0..=0x7f) => 3,
            Ok(0xc2..) => 4,
            _ => 5,
        });
    }
    let mut values = query.values();
    for candidate in candidates {
        values[variable.node as usize] = candidate;
        if query.check(&mut values) {
            return Some(Answer::Found(query.changes(&values)));
        }
    }
    is_complete.then_some(if high < range.high { Answer::TooLong } else { Answer::Impossible })
}
