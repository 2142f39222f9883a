//! Builds expressions in a simplified form. Unoptimised code splits, masks and rejoins a value on its
//! way through memory, and these rules undo that.

use super::{Arena, Id, Node, Op, mask};

impl Arena {
    /// Applies a unary operation whose result is as wide as its operand.
    pub fn unary(&mut self, op: Op, a: Id) -> Id {
        self.convert(op, self[a].bits, a)
    }

    /// Applies a unary operation whose result is `bits` wide.
    pub fn convert(&mut self, op: Op, bits: u8, a: Id) -> Id {
        self.plain(op, bits, [a, 0, 0])
    }

    /// Applies an operation to two operands of equal width. The result has that width too, or 32 bits
    /// for a comparison.
    pub fn binary(&mut self, op: Op, mut a: Id, mut b: Id) -> Id {
        let is_commutative = matches!(op, Op::Add | Op::Mul | Op::And | Op::Or | Op::Xor | Op::Eq);
        // A constant goes last, and other operands in an order that is the same in every run.
        if is_commutative
            && (self[a].op == Op::Const, self[a].hash) > (self[b].op == Op::Const, self[b].hash)
        {
            (a, b) = (b, a);
        }
        let bits = if matches!(op, Op::Eq | Op::LtS | Op::LtU | Op::FEq | Op::FLt | Op::FLe) {
            32
        } else {
            self[a].bits
        };
        let simpler = match self.as_constant(b) {
            Some(constant) if self[a].op != Op::Const => self.with_constant(op, a, constant),
            _ => self.with_expression(op, a, b),
        };
        simpler.unwrap_or_else(|| self.plain(op, bits, [a, b, 0]))
    }

    /// Applies a binary operation whose right operand is a constant.
    pub fn by(&mut self, op: Op, a: Id, constant: u64) -> Id {
        let b = self.constant(self[a].bits, constant);
        self.binary(op, a, b)
    }

    pub fn not(&mut self, a: Id) -> Id {
        self.by(Op::Eq, a, 0)
    }

    /// The condition that `a`, read without sign, is between `low` and `high` inclusive.
    pub fn within(&mut self, a: Id, low: u64, high: u64) -> Id {
        if low == high {
            return self.by(Op::Eq, a, low);
        }
        let (offset, span) = (self.by(Op::Sub, a, low), self.constant(self[a].bits, high - low));
        let beyond = self.binary(Op::LtU, span, offset);
        self.not(beyond)
    }

    pub fn select(&mut self, condition: Id, then: Id, otherwise: Id) -> Id {
        match self.as_constant(condition) {
            Some(0) => otherwise,
            Some(_) => then,
            None if then == otherwise => then,
            None => self.plain(Op::Select, self[then].bits, [condition, then, otherwise]),
        }
    }

    pub fn extract(&mut self, a: Id, low: u8, bits: u8) -> Id {
        let Node { op, args: [first, second, _], .. } = self[a];
        match op {
            _ if low == 0 && bits == self[a].bits => a,
            Op::Extract(inner) => self.extract(first, low + inner, bits),
            Op::ZeroExtend | Op::SignExtend if low + bits <= self[first].bits => {
                self.extract(first, low, bits)
            }
            Op::ZeroExtend | Op::SignExtend if low == 0 => self.convert(op, bits, first),
            Op::Concat if low + bits <= self[second].bits => self.extract(second, low, bits),
            Op::Concat if low >= self[second].bits => {
                self.extract(first, low - self[second].bits, bits)
            }
            _ => self.convert(Op::Extract(low), bits, a),
        }
    }

    pub fn extend(&mut self, a: Id, bits: u8, is_signed: bool) -> Id {
        let Node { op, args: [inner, ..], range, .. } = self[a];
        match op {
            _ if bits == self[a].bits => a,
            _ if is_signed && range.high > mask(self[a].bits) >> 1 => {
                self.convert(Op::SignExtend, bits, a)
            }
            Op::ZeroExtend => self.convert(Op::ZeroExtend, bits, inner),
            // Nothing was cut off, as when a `bool` is stored and loaded.
            Op::Extract(0) if self[inner].range.high <= mask(self[a].bits) => {
                self.resize(inner, bits)
            }
            _ => self.convert(Op::ZeroExtend, bits, a),
        }
    }

    pub fn concat(&mut self, high: Id, low: Id) -> Id {
        let bits = self[high].bits + self[low].bits;
        let source = |id: Id| match self[id].op {
            Op::Extract(from) => (self[id].args[0], from),
            _ => (id, 0),
        };
        let ((high_source, high_from), (low_source, low_from)) = (source(high), source(low));
        if self.as_constant(high) == Some(0) {
            self.extend(low, bits, false)
        } else if high_source == low_source && high_from == low_from + self[low].bits {
            self.extract(low_source, low_from, bits)
        } else {
            self.plain(Op::Concat, bits, [high, low, 0])
        }
    }

    fn resize(&mut self, a: Id, bits: u8) -> Id {
        if bits <= self[a].bits { self.extract(a, 0, bits) } else { self.extend(a, bits, false) }
    }

    /// Splits an expression `base + constant` into its two parts. Any other expression is its own base,
    /// with the offset 0.
    fn split_offset(&self, id: Id) -> (Id, u64) {
        let Node { op, args: [a, b, _], .. } = self[id];
        self.as_constant(b).filter(|_| op == Op::Add).map_or((id, 0), |offset| (a, offset))
    }

    /// A simpler form of `a op constant`. None if no rule applies.
    fn with_constant(&mut self, op: Op, a: Id, constant: u64) -> Option<Id> {
        let Node { op: inner_op, bits, args: [inner, second, _], range, .. } = self[a];
        let (base, offset) = self.split_offset(a);
        let all_that_can_be_set = super::bits::spread(range.high);
        Some(match (op, constant) {
            (Op::Add | Op::Sub | Op::Or | Op::Xor | Op::Shl | Op::ShrS | Op::ShrU, 0)
            | (Op::Mul | Op::DivU | Op::DivS, 1) => a,
            (Op::And, _) if all_that_can_be_set & !constant == 0 => a,
            (Op::Sub, _) => self.by(Op::Add, a, constant.wrapping_neg()),
            (Op::Add, _) if base != a => self.by(Op::Add, base, offset.wrapping_add(constant)),
            (Op::Eq, _) if base != a => self.by(Op::Eq, base, constant.wrapping_sub(offset)),
            (Op::Xor, 1) if range.high <= 1 && bits == 32 => self.not(a),
            // Unoptimised code negates a `bool` as all 32 bits, and then masks it.
            (Op::And, 1)
                if inner_op == Op::Xor
                    && bits == 32
                    && self.is_boolean(inner)
                    && self.as_constant(second).is_some_and(|c| c & 1 == 1) =>
            {
                self.not(inner)
            }
            (Op::Eq, 1) if range.high <= 1 => self.resize(a, 32),
            (Op::Eq, 0)
                if inner_op == Op::Eq
                    && self.as_constant(second) == Some(0)
                    && self.is_boolean(inner) =>
            {
                self.resize(inner, 32)
            }
            (Op::Eq, 0) if matches!(inner_op, Op::Sub | Op::Xor) => {
                self.binary(Op::Eq, inner, second)
            }
            (Op::Eq, _) if inner_op == Op::ZeroExtend && constant <= mask(self[inner].bits) => {
                self.by(Op::Eq, inner, constant)
            }
            _ => return None,
        })
    }

    /// A simpler form of `a op b` for two related operands. None if no rule applies.
    fn with_expression(&mut self, op: Op, a: Id, b: Id) -> Option<Id> {
        let ((base_a, offset_a), (base_b, offset_b), bits) =
            (self.split_offset(a), self.split_offset(b), self[a].bits);
        Some(match op {
            Op::Sub if base_a == base_b => self.constant(bits, offset_a.wrapping_sub(offset_b)),
            Op::Eq if base_a == base_b => self.constant(32, (offset_a == offset_b).into()),
            Op::LtS | Op::LtU if a == b => self.constant(32, 0),
            Op::Xor if a == b => self.constant(bits, 0),
            Op::And | Op::Or if a == b => a,
            _ => return None,
        })
    }
}
