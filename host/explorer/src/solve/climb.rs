//! Solves a query by hill climbing: moves one variable at a time, in growing steps, while that brings
//! the conditions nearer to holding. This suits expressions that cannot be inverted, such as
//! polynomials.

use super::Query;
use crate::expr::{Id, Kind, Node, Op, Variable, float, from_float, mask, signed};

/// How many levels of `and`, `or` and `not` are looked through to measure a condition's distance from
/// holding.
const MAX_DEPTH: u32 = 4;
/// The most moves that the hill-climbing solver tries for one query. A large query gets fewer.
const MAX_MOVES: usize = 2000;

/// Solves a query by hill climbing, and returns the value of every expression node in the solution.
/// None if climbing gets stuck.
pub fn search(query: &Query) -> Option<Vec<u64>> {
    let mut climber = Climber {
        query,
        values: query.values(),
        distance: 0.0,
        budget: query.evaluations(MAX_MOVES),
    };
    climber.distance = climber.total(&climber.values);
    loop {
        let before = climber.distance;
        for variable in &query.arena.variables {
            let scales: &[f64] =
                if variable.kind == Kind::Float { &[1.0, 1e-3, 1e-6, 1e-9, 1e-12] } else { &[1.0] };
            for &scale in scales {
                while climber.run(variable, scale) || climber.run(variable, -scale) {}
            }
        }
        if climber.distance == 0.0 {
            return query.check(&mut climber.values).then_some(climber.values);
        }
        if climber.distance >= before {
            return None;
        }
    }
}

struct Climber<'a> {
    query: &'a Query,
    values: Vec<u64>,
    distance: f64,
    budget: usize,
}

impl Climber<'_> {
    /// One step of the hill-climbing solver: moves a variable in doubling steps for as long as that
    /// brings the conditions nearer to holding. Returns whether they came nearer at all.
    fn run(&mut self, variable: &Variable, mut step: f64) -> bool {
        let (index, bits, before) =
            (variable.node as usize, self.query.arena[variable.node].bits, self.distance);
        while self.budget > 0 && self.distance > 0.0 {
            self.budget -= 1;
            let mut moved = self.values.clone();
            moved[index] = match variable.kind {
                Kind::Float => from_float(float(moved[index], bits) + step, bits),
                _ => (moved[index].wrapping_add(step as i64 as u64) & mask(bits))
                    .min(self.query.limit(variable)),
            };
            self.query.update(&mut moved);
            let distance = self.total(&moved);
            if distance >= self.distance {
                break;
            }
            (self.values, self.distance, step) = (moved, distance, 2.0 * step);
        }
        self.distance < before
    }

    /// For the hill-climbing solver, the distance of these values from a solution. Each violated
    /// condition adds 1, and more the further it is from holding.
    fn total(&self, values: &[u64]) -> f64 {
        self.query
            .violated(values)
            .map(|(id, truth)| 1.0 + self.distance_of(values, id, truth, MAX_DEPTH).ln_1p())
            .sum()
    }

    fn distance_of(&self, values: &[u64], id: Id, truth: bool, depth: u32) -> f64 {
        let arena = &self.query.arena;
        let Node { op, args: [a, b, _], .. } = arena[id];
        let (bits, [left, right]) = (arena[a].bits, [a, b].map(|arg| values[arg as usize]));
        let inner = |id, truth| self.distance_of(values, id, truth, depth - 1);
        match op {
            _ if (values[id as usize] != 0) == truth => 0.0,
            _ if depth == 0 => 1.0,
            Op::Eq if arena.is_boolean(a) && arena.as_constant(b) == Some(0) => inner(a, !truth),
            Op::And | Op::Or if truth == (op == Op::And) => inner(a, truth) + inner(b, truth),
            Op::And | Op::Or => inner(a, truth).min(inner(b, truth)),
            Op::Eq | Op::LtS => signed(left, bits).abs_diff(signed(right, bits)) as f64,
            Op::LtU => left.abs_diff(right) as f64,
            Op::FEq | Op::FLt | Op::FLe => {
                (float(left, bits) - float(right, bits)).abs().min(f64::MAX)
            }
            _ => 1.0,
        }
    }
}
