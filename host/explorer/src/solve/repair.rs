//! Solves a query by inversion: takes a violated condition, and works out level by level what each
//! operand would have to be, down to a variable.

use fastrand::Rng;

use super::Query;
use crate::expr::{Id, Node, Op, float, from_float, mask, signed};

/// After this many repairs (changes of variables that make one violated condition hold) without a
/// solution, the solver starts again from the original run's values.
const RESTART_AFTER: usize = 40;
/// The most repairs (changes of variables that make one violated condition hold) that are tried for
/// one solver query. A large query gets fewer.
const MAX_REPAIRS: usize = 400;
/// The most expression nodes that the solver visits on its way from one violated condition down to
/// the variables that it changes.
const MAX_STEPS_DOWN: usize = 10_000;

/// Solves a query by inverting its violated conditions one at a time, and returns the value of every
/// expression node in the solution. None if the allowed tries run out first.
pub fn search(query: &Query, random: &mut Rng) -> Option<Vec<u64>> {
    let mut values = query.values();
    for step in 1..=query.evaluations(MAX_REPAIRS) {
        let violated: Vec<_> = query.violated(&values).collect();
        let (condition, truth) = random.choice(violated)?;
        Descent { query, values: &mut values, random, tries_random_values: step > RESTART_AFTER }
            .demand(condition, truth.into());
        if query.check(&mut values) {
            return Some(values);
        }
        if step % RESTART_AFTER == 0 {
            values = query.values();
        }
    }
    None
}

/// The solver's attempt to make one violated condition hold, by inverting its operations down to the
/// variables that must change.
struct Descent<'a> {
    query: &'a Query,
    values: &'a mut [u64],
    random: &'a mut Rng,
    /// Whether the solver, when it inverts a violated condition, tries random values too, and not
    /// only those that just satisfy a comparison.
    tries_random_values: bool,
}

impl Descent<'_> {
    fn demand(&mut self, id: Id, wanted: u64) {
        let arena = &self.query.arena;
        let mut pending = vec![(id, wanted)];
        for _ in 0..MAX_STEPS_DOWN {
            let Some((id, wanted)) = pending.pop() else { break };
            let node = &arena[id];
            let (wanted, range) = (wanted & mask(node.bits), node.range);
            // A value out of range is clamped, so that several operands together can make up a sum.
            let is_nearer_low = range.low.wrapping_sub(wanted) & mask(node.bits)
                < wanted.wrapping_sub(range.high) & mask(node.bits);
            let wanted = match wanted {
                _ if (range.low..=range.high).contains(&wanted) => wanted,
                _ if is_nearer_low => range.low,
                _ => range.high,
            };
            let [a, b, c] = node.args;
            match node.op {
                _ if self.values[id as usize] == wanted => {}
                Op::Const => {}
                Op::Var(index) => {
                    self.values[id as usize] =
                        wanted.min(self.query.limit(&arena.variables[index as usize]))
                }
                Op::Concat => pending.extend([(a, wanted >> arena[b].bits), (b, wanted)]),
                Op::And | Op::Or
                    if arena[b].op != Op::Const && wanted == u64::from(node.op == Op::And) =>
                {
                    pending.extend([(a, wanted), (b, wanted)])
                }
                Op::Xor if let Some(unmixed) = self.unmix(node, wanted) => pending.push(unmixed),
                Op::Select => {
                    let (active, other) =
                        if self.values[a as usize] != 0 { (b, c) } else { (c, b) };
                    let flips = self.values[other as usize] == wanted
                        || arena[active].op == Op::Const
                        || self.random.u8(..4) == 0;
                    pending.extend(if flips {
                        vec![(a, (other == b).into()), (other, wanted)]
                    } else {
                        vec![(active, wanted)]
                    });
                }
                _ => {
                    let is_right = arena[b].op != Op::Const
                        && (arena[a].op == Op::Const || self.random.bool());
                    pending.extend(
                        self.invert(node, wanted, is_right)
                            .map(|value| (if is_right { b } else { a }, value)),
                    );
                }
            }
        }
    }

    /// Solves `x ^ f(x) == wanted`, where `f` is a few steps such as a shift, as in hash functions.
    /// Returns the node `x` and its value. Neither operand can change alone, but each iteration gets
    /// more bits right.
    fn unmix(&self, node: &Node, wanted: u64) -> Option<(Id, u64)> {
        const MAX_STEPS: usize = 3;
        let (arena, [a, b, _]) = (&self.query.arena, node.args);
        let (x, mut id, mut steps) = (a.min(b), a.max(b), Vec::new());
        while id != x {
            let step = &arena[id];
            let is_unary = step.args[0] != 0 && arena[step.args[1]].op == Op::Const;
            (is_unary && steps.len() < MAX_STEPS).then(|| steps.push(step))?;
            id = step.args[0];
        }
        let apply = |x, step: &&Node| arena.evaluate(step, [x, arena[step.args[1]].value, 0]);
        Some((x, (0..node.bits).fold(wanted, |x, _| wanted ^ steps.iter().rfold(x, apply))))
    }

    /// A value for one operand that makes the symbolic operation `node` give `wanted`, while the
    /// other operand keeps its value. `is_right` chooses the operand.
    fn invert(&mut self, node: &Node, wanted: u64, is_right: bool) -> Option<u64> {
        let arena = &self.query.arena;
        let [a, b, _] = node.args.map(|arg| self.values[arg as usize]);
        let (own, other, bits) = if is_right {
            (b, a, arena[node.args[1]].bits)
        } else {
            (a, b, arena[node.args[0]].bits)
        };
        let (shift, all) = (b % u64::from(bits), mask(bits));
        let slack = if self.tries_random_values && self.random.bool() {
            self.random.u64(..) >> self.random.u32(64 - u32::from(bits)..64)
        } else {
            0
        };
        Some(match node.op {
            Op::Add => wanted.wrapping_sub(other),
            Op::Sub if is_right => a.wrapping_sub(wanted),
            Op::Sub => wanted.wrapping_add(b),
            Op::Xor => wanted ^ other,
            Op::And => own & !other | wanted,
            Op::Or => own & wanted | wanted & !other,
            Op::Mul => divide(wanted, other, bits).unwrap_or(slack + 1),
            Op::DivU | Op::DivS if is_right => a.checked_div(wanted).unwrap_or(a.wrapping_add(1)),
            Op::DivU | Op::DivS => wanted.wrapping_mul(b),
            Op::RemU | Op::RemS if is_right => a.wrapping_sub(wanted),
            Op::RemU | Op::RemS => {
                (a - a.checked_rem(b)?).wrapping_add(slack.wrapping_mul(b)).wrapping_add(wanted)
            }
            Op::Shl | Op::ShrS | Op::ShrU | Op::Rotl | Op::Rotr if is_right => (0..bits.into())
                .find(|&by| arena.evaluate(node, [a, by, 0]) == wanted)
                .unwrap_or(slack),
            Op::Shl => wanted >> shift | a & !(all >> shift),
            Op::ShrS | Op::ShrU => wanted << shift | a & !(all << shift),
            Op::Rotl => arena.evaluate(&Node { op: Op::Rotr, ..*node }, [wanted, b, 0]),
            Op::Rotr => arena.evaluate(&Node { op: Op::Rotl, ..*node }, [wanted, b, 0]),
            Op::Clz => (all / 2 + 1).checked_shr(wanted as u32).unwrap_or(0),
            Op::Ctz => 1_u64.checked_shl(wanted as u32).unwrap_or(0),
            Op::Popcnt => !u64::MAX.checked_shl(wanted as u32).unwrap_or(0),
            Op::Eq if wanted == 1 => other,
            Op::Eq
                if other < arena[node.args[usize::from(is_right)]].range.high
                    && self.random.u8(..4) > 0 =>
            {
                other.wrapping_add(1).wrapping_add(slack)
            }
            Op::Eq => other.wrapping_sub(1).wrapping_sub(slack),
            Op::LtS | Op::LtU if is_right == (wanted == 1) => {
                other.wrapping_add(wanted).wrapping_add(slack)
            }
            Op::LtS | Op::LtU => other.wrapping_sub(wanted).wrapping_sub(slack),
            Op::Extract(low) => a & !(mask(node.bits) << low) | wanted << low,
            Op::ZeroExtend | Op::SignExtend => wanted,
            Op::Lookup(table) => {
                let table = &arena.tables[table as usize];
                let nearest = table.entries.iter().map(|entry| entry.abs_diff(wanted)).min()?;
                let indices: Vec<_> = (0..)
                    .zip(&table.entries)
                    .filter(|(_, entry)| entry.abs_diff(wanted) == nearest)
                    .collect();
                table.first + table.stride * self.random.choice(indices)?.0
            }
            Op::FromInt { .. } => float(wanted, node.bits) as i128 as u64,
            Op::ToInt { is_signed } => from_float(
                if is_signed { signed(wanted, node.bits) as f64 } else { wanted as f64 },
                bits,
            ),
            _ => from_float(self.invert_float(node, wanted, float(other, bits), is_right)?, bits),
        })
    }

    fn invert_float(
        &mut self,
        node: &Node,
        wanted: u64,
        other: f64,
        is_right: bool,
    ) -> Option<f64> {
        let result = float(wanted, node.bits.max(32));
        let step = (other.abs() * [1e-15, 1e-6, 0.01, 1.0][self.random.usize(..4)])
            .max([1.0, 0.5, 1e-9][self.random.usize(..3)]);
        Some(match node.op {
            Op::FAdd => result - other,
            Op::FSub if is_right => other - result,
            Op::FSub => result + other,
            Op::FMul if other == 0.0 => result.abs().sqrt(),
            Op::FMul => result / other,
            Op::FDiv if is_right => other / result,
            Op::FDiv => result * other,
            Op::FSqrt => result * result,
            Op::FMin
            | Op::FMax
            | Op::FCeil
            | Op::FFloor
            | Op::FTrunc
            | Op::FNearest
            | Op::FResize => result,
            Op::FEq if wanted == 1 => other,
            Op::FEq | Op::FLt | Op::FLe
                if wanted == 0
                    && (node.args[0] == node.args[1]
                        || self.tries_random_values && self.random.bool()) =>
            {
                f64::NAN
            }
            Op::FEq => other + step,
            Op::FLt | Op::FLe if is_right == (wanted == 1) => other + step,
            Op::FLt | Op::FLe => other - step,
            _ => return None,
        })
    }
}

/// Finds `x` with `x * factor == product` modulo 2^`bits`. It prefers the ordinary quotient, and
/// returns that rounded down if no solution exists.
fn divide(product: u64, factor: u64, bits: u8) -> Option<u64> {
    if product.checked_rem(factor)? == 0 || factor.trailing_zeros() > product.trailing_zeros() {
        return Some(product / factor);
    }
    let (zeros, odd) = (factor.trailing_zeros(), factor >> factor.trailing_zeros());
    // Each round of Newton's method doubles the number of bits that are right.
    let inverse = (0..6).fold(odd, |inverse: u64, _| {
        inverse.wrapping_mul(2_u64.wrapping_sub(odd.wrapping_mul(inverse)))
    });
    Some((product >> zeros).wrapping_mul(inverse) & mask(bits) >> zeros)
}
