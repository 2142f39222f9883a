//! Makes a solution easy to read: short strings, small numbers and plain letters.

use super::{Changes, Query, text};
use crate::expr::{Kind, Variable, float, from_float, mask, signed};
use crate::tracer::{Path, default_letter};

/// Simpler inputs that take the same branches as a symbolically traced run. None if no simpler inputs
/// were found.
pub fn shrink(path: &Path, max_length: u64) -> Option<Changes> {
    let query = Query::whole(path, max_length);
    let values = minimise(&query, query.values(), 50 * query.evaluations(2000));
    let changes = query.changes(&values);
    (changes != query.changes(&query.values())).then_some(changes)
}

/// Simplifies a solver's solution. Each variable goes back to its value in the original run if it
/// can, and large numbers that remain are made smaller.
pub fn simplest(query: &Query, mut values: Vec<u64>) -> Vec<u64> {
    for variable in query.arena.variables.iter().take(query.evaluations(64)) {
        try_value(query, &mut values, variable, query.arena[variable.node].value);
    }
    // A number that is larger than it needs to be can make a run slow, as a size or a count.
    let is_large = |variable: &&Variable| match variable.kind {
        Kind::Length => true,
        Kind::Unsigned => values[variable.node as usize] > 255,
        _ => false,
    };
    let is_changed =
        |variable: &&Variable| values[variable.node as usize] != query.arena[variable.node].value;
    let large: Vec<_> =
        query.arena.variables.iter().filter(is_changed).filter(is_large).take(4).collect();
    for variable in large {
        // Halving alone can miss the small solutions of a condition on the low bits.
        for bits in (4..values[variable.node as usize].max(1).ilog2() as u8).step_by(4) {
            let low = values[variable.node as usize] & mask(bits);
            if [low, low | 1 << bits]
                .into_iter()
                .any(|value| try_value(query, &mut values, variable, value))
            {
                break;
            }
        }
        bisect(query, &mut values, variable, &mut 32);
    }
    values
}

fn minimise(query: &Query, mut values: Vec<u64>, mut budget: usize) -> Vec<u64> {
    // One variable may only be able to shrink once another has.
    for variable in query.arena.variables.iter().chain(&query.arena.variables) {
        let (bits, current) = (query.arena[variable.node].bits, values[variable.node as usize]);
        let candidates = match variable.kind {
            Kind::Letter => vec![default_letter(), b'0'.into(), b'A'.into(), b' '.into()],
            Kind::Float => {
                let rounded = |digits: usize| {
                    format!("{:.digits$e}", float(current, bits)).parse().unwrap_or(0.0)
                };
                [0.0, 1.0, -1.0]
                    .into_iter()
                    .chain((0..12).map(rounded))
                    .map(|value| from_float(value, bits))
                    .collect()
            }
            Kind::Signed => vec![0, 1, mask(bits)],
            Kind::Unsigned | Kind::Length => vec![0, 1],
        };
        budget = budget.saturating_sub(candidates.len());
        let is_settled = candidates.into_iter().any(|value| {
            value == current || budget > 0 && try_value(query, &mut values, variable, value)
        });
        if !is_settled && !matches!(variable.kind, Kind::Letter | Kind::Float) {
            bisect(query, &mut values, variable, &mut budget);
        }
    }
    values
}

/// Moves a variable towards zero by binary search, while the values remain a solution. Each try uses up
/// one unit of `budget`.
fn bisect(query: &Query, values: &mut Vec<u64>, variable: &Variable, budget: &mut usize) {
    let (bits, current) = (query.arena[variable.node].bits, values[variable.node as usize]);
    let (mut too_near, mut far) = (
        0,
        if variable.kind == Kind::Signed {
            i128::from(signed(current, bits))
        } else {
            current.into()
        },
    );
    while (far - too_near).abs() > 1 && *budget > 0 {
        *budget -= 1;
        let middle = i128::midpoint(too_near, far);
        if try_value(query, values, variable, middle as u64 & mask(bits)) {
            far = middle;
        } else {
            too_near = middle;
        }
    }
}

fn try_value(query: &Query, values: &mut Vec<u64>, variable: &Variable, value: u64) -> bool {
    if values[variable.node as usize] == value {
        return true;
    }
    let mut tried = values.clone();
    tried[variable.node as usize] = value;
    let is_solution = query.check(&mut tried) && text::all_valid(query, &tried);
    if is_solution {
        *values = tried;
    }
    is_solution
}
