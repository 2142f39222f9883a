//! Interval arithmetic: bounds on the unsigned value that an expression can have.

use super::arena::{Arena, Id, Node, Op};
use super::bits::{mask, spread};
use super::interval::Range;

fn truth(always: bool, never: bool) -> Range {
    Range { low: always.into(), high: (!never).into() }
}

impl Arena {
    /// Bounds on the value of a symbolic operation, given bounds on its three operands.
    pub fn range_of(&self, node: &Node, [a, b, c]: [Range; 3]) -> Range {
        let (bits, from) = (node.bits, self[node.args[0]].bits);
        let (everything, shift) = (Range::up_to(mask(bits)), b.low % u64::from(bits));
        let is_positive = |range: Range| range.high <= mask(from) >> 1;
        let less = |a: Range, b: Range| truth(a.high < b.low, a.low >= b.high);
        let wide = |value: u64| i128::from(value);
        match node.op {
            Op::Const | Op::Var(_) | Op::Lookup(_) => node.range,
            Op::Add => Range::wrapped(wide(a.low) + wide(b.low), wide(a.high) + wide(b.high), bits),
            Op::Sub => Range::wrapped(wide(a.low) - wide(b.high), wide(a.high) - wide(b.low), bits),
            Op::Mul if let Some(high) = a.high.checked_mul(b.high) => {
                Range::wrapped(wide(a.low * b.low), wide(high), bits)
            }
            Op::DivU if b.low > 0 => Range { low: a.low / b.high, high: a.high / b.low },
            Op::DivS if b.low > 0 && is_positive(a) && is_positive(b) => {
                Range { low: a.low / b.high, high: a.high / b.low }
            }
            Op::RemU if b.low > 0 => Range::up_to(a.high.min(b.high - 1)),
            Op::RemS if b.low > 0 && is_positive(a) && is_positive(b) => {
                Range::up_to(a.high.min(b.high - 1))
            }
            Op::And | Op::Or | Op::Xor if a.is_exact() && b.is_exact() => {
                Range::exactly(self.evaluate(node, [a.low, b.low, 0]))
            }
            Op::And if b.is_exact() && spread(a.high) & !b.low == 0 => a,
            Op::And => Range::up_to(a.high.min(b.high).min(if b.is_exact() {
                spread(a.high) & b.low
            } else {
                u64::MAX
            })),
            Op::Or => Range { low: a.low.max(b.low), high: spread(a.high | b.high) },
            Op::Xor => Range::up_to(spread(a.high | b.high)),
            Op::Shl if b.is_exact() => {
                Range::wrapped(wide(a.low) << shift, wide(a.high) << shift, bits)
            }
            Op::ShrU if b.is_exact() => Range { low: a.low >> shift, high: a.high >> shift },
            Op::ShrS if b.is_exact() && is_positive(a) => {
                Range { low: a.low >> shift, high: a.high >> shift }
            }
            Op::ShrU => Range::up_to(a.high),
            Op::Clz | Op::Ctz | Op::Popcnt => Range::up_to(bits.into()),
            Op::Eq => truth(a.is_exact() && a == b, a.intersect(b).is_none()),
            Op::LtU => less(a, b),
            Op::LtS => less(a.biased(from), b.biased(from)),
            Op::FEq | Op::FLt | Op::FLe => Range::up_to(1),
            Op::Extract(low) => Range::wrapped(wide(a.low >> low), wide(a.high >> low), bits),
            Op::Concat => Range {
                low: a.low << (bits - from) | b.low,
                high: a.high << (bits - from) | b.high,
            },
            Op::ZeroExtend => a,
            Op::SignExtend if is_positive(a) => a,
            Op::Select if a.low > 0 => b,
            Op::Select if a.high == 0 => c,
            Op::Select => Range { low: b.low.min(c.low), high: b.high.max(c.high) },
            _ => everything,
        }
    }

    /// Narrows the ranges of a symbolic operation's operands, given a range for its result. The
    /// callback `current` returns an operand's range so far. An operand that is paired with None has
    /// no possible value.
    pub fn implied_ranges(
        &self,
        id: Id,
        range: Range,
        current: impl Fn(Id) -> Range,
    ) -> Vec<(Id, Option<Range>)> {
        let Node { op, bits, args: [left, right, _], .. } = self[id];
        let (a, b, from) = (current(left), current(right), self[left].bits);
        let both = |new: [Option<Range>; 2]| vec![(left, new[0]), (right, new[1])];
        let less = |a: Range, b: Range| match range.low {
            0 => [
                a.intersect(Range { low: b.low, high: u64::MAX }),
                b.intersect(Range::up_to(a.high)),
            ],
            _ => [
                b.high.checked_sub(1).and_then(|high| a.intersect(Range::up_to(high))),
                a.low.checked_add(1).and_then(|low| b.intersect(Range { low, high: u64::MAX })),
            ],
        };
        let without = |range: Range, other: Range| match other.is_exact().then_some(other.low) {
            Some(_) if range == other => None,
            Some(value) => Some(Range {
                low: range.low + u64::from(range.low == value),
                high: range.high - u64::from(range.high == value),
            }),
            None => Some(range),
        };
        match op {
            Op::Eq if range.low == 1 => both([a.intersect(b); 2]),
            Op::Eq if range.high == 0 => both([without(a, b), without(b, a)]),
            Op::LtU if range.is_exact() => both(less(a, b)),
            Op::LtS if range.is_exact() => {
                let [new_a, new_b] = less(a.biased(from), b.biased(from));
                both([
                    new_a.and_then(|new| a.intersect(new.biased(from))),
                    new_b.and_then(|new| b.intersect(new.biased(from))),
                ])
            }
            Op::And if range.low == 1 && a.high <= 1 && b.high <= 1 => {
                both([a.intersect(range), b.intersect(range)])
            }
            Op::Or if range.high == 0 => both([a.intersect(range), b.intersect(range)]),
            Op::ZeroExtend => vec![(left, a.intersect(range))],
            Op::Extract(0) if a.high <= mask(bits) => vec![(left, a.intersect(range))],
            Op::Add if b.is_exact() => {
                let before = Range::wrapped(
                    i128::from(range.low) - i128::from(b.low),
                    i128::from(range.high) - i128::from(b.low),
                    bits,
                );
                vec![(left, a.intersect(before))]
            }
            _ => Vec::new(),
        }
    }
}
