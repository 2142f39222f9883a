//! Translates WebAssembly's numeric instructions, given by their binary opcodes, into expressions.

use molerun_rewriter::shadow::layout::SATURATING;

use super::{Arena, Id, Op, from_float, mask};

/// The integer operations, in the order of their opcodes from `i32.clz` on.
const INTEGER: [Op; 18] = [
    Op::Clz,
    Op::Ctz,
    Op::Popcnt,
    Op::Add,
    Op::Sub,
    Op::Mul,
    Op::DivS,
    Op::DivU,
    Op::RemS,
    Op::RemU,
    Op::And,
    Op::Or,
    Op::Xor,
    Op::Shl,
    Op::ShrS,
    Op::ShrU,
    Op::Rotl,
    Op::Rotr,
];
/// The float operations, in the order of their opcodes from `f32.ceil` on.
const FLOAT: [Op; 11] = [
    Op::FCeil,
    Op::FFloor,
    Op::FTrunc,
    Op::FNearest,
    Op::FSqrt,
    Op::FAdd,
    Op::FSub,
    Op::FMul,
    Op::FDiv,
    Op::FMin,
    Op::FMax,
];

impl Arena {
    /// The width in bits of the operands of the Wasm instruction with this opcode.
    pub fn operand_bits(opcode: u8) -> u8 {
        match opcode {
            0x50..=0x5a
            | 0x61..=0x66
            | 0x79..=0x8a
            | 0x99..=0xa7
            | 0xaa
            | 0xab
            | 0xb0
            | 0xb1
            | 0xb4..=0xb6
            | 0xb9
            | 0xba
            | 0xbd
            | 0xbf
            | 0xc2..=0xc4 => 64,
            _ if opcode >= SATURATING && opcode & 2 != 0 => 64,
            _ => 32,
        }
    }

    /// The symbolic expression for the result of a numeric Wasm instruction with the operands `a` and
    /// `b`. A unary instruction ignores `b`.
    pub fn instruction(&mut self, opcode: u8, a: Id, b: Id) -> Id {
        let bits = self[a].bits;
        match opcode {
            0x45 | 0x50 => self.not(a),
            0x46..=0x4f => self.compare_integers(opcode - 0x46, a, b),
            0x51..=0x5a => self.compare_integers(opcode - 0x51, a, b),
            0x5b..=0x66 => self.compare_floats((opcode - 0x5b) % 6, a, b),
            0x67..=0x8a => match INTEGER[usize::from(opcode - 0x67) % 18] {
                op @ (Op::Clz | Op::Ctz | Op::Popcnt) => self.unary(op, a),
                op => self.binary(op, a, b),
            },
            0x8b..=0xa6 => self.float_arithmetic((opcode - 0x8b) % 14, a, b),
            0xa7 => self.extract(a, 0, 32),
            0xa8..=0xab => self.convert(Op::ToInt { is_signed: opcode & 1 == 0 }, 32, a),
            0xac | 0xad => self.extend(a, 64, opcode == 0xac),
            0xae..=0xb1 => self.convert(Op::ToInt { is_signed: opcode & 1 == 0 }, 64, a),
            0xb2..=0xb5 => self.convert(Op::FromInt { is_signed: opcode & 1 == 0 }, 32, a),
            0xb7..=0xba => self.convert(Op::FromInt { is_signed: opcode & 1 == 1 }, 64, a),
            0xb6 | 0xbb => self.convert(Op::FResize, 96 - bits, a),
            0xbc..=0xbf => a,
            0xc0..=0xc4 => {
                let narrow = self.extract(a, 0, [8, 16, 8, 16, 32][usize::from(opcode - 0xc0)]);
                self.extend(narrow, bits, true)
            }
            _ => self.convert(
                Op::ToInt { is_signed: opcode & 1 == 0 },
                if opcode & 4 == 0 { 32 } else { 64 },
                a,
            ),
        }
    }

    /// The symbolic conditions under which a numeric Wasm instruction traps, in the order in which
    /// the engine checks them.
    pub fn traps(&mut self, opcode: u8, a: Id, b: Id) -> Vec<Id> {
        let bits = self[a].bits;
        match opcode {
            0x6d | 0x7f => {
                let (is_least, is_minus_one) =
                    (self.by(Op::Eq, a, 1 << (bits - 1)), self.by(Op::Eq, b, u64::MAX));
                vec![self.not(b), self.binary(Op::And, is_least, is_minus_one)]
            }
            0x6e..=0x70 | 0x80..=0x82 => vec![self.not(b)],
            0xa8..=0xab | 0xae..=0xb1 => {
                let span = 2_f64.powi(if opcode <= 0xab { 32 } else { 64 });
                let (least, beyond) =
                    if opcode & 1 == 0 { (-span / 2.0, span / 2.0) } else { (0.0, span) };
                let [least, beyond] =
                    [least, beyond].map(|bound| self.constant(bits, from_float(bound, bits)));
                let whole = self.unary(Op::FTrunc, a);
                let (above, below) =
                    (self.binary(Op::FLe, least, whole), self.binary(Op::FLt, whole, beyond));
                let fits = self.binary(Op::And, above, below);
                vec![self.not(fits)]
            }
            _ => Vec::new(),
        }
    }

    /// The symbolic expression for a Wasm integer comparison. `index` follows the opcodes: eq, ne,
    /// and then lt, gt, le and ge, each first with and then without sign.
    fn compare_integers(&mut self, index: u8, a: Id, b: Id) -> Id {
        let less = if index & 1 == 0 { Op::LtS } else { Op::LtU };
        let (op, a, b, is_negated) = match index {
            0 | 1 => (Op::Eq, a, b, index == 1),
            2 | 3 => (less, a, b, false),
            4 | 5 => (less, b, a, false),
            6 | 7 => (less, b, a, true),
            _ => (less, a, b, true),
        };
        let compared = self.binary(op, a, b);
        if is_negated { self.not(compared) } else { compared }
    }

    /// The symbolic expression for a Wasm float comparison. `index` follows the opcodes: eq, ne, lt,
    /// gt, le and ge.
    fn compare_floats(&mut self, index: u8, a: Id, b: Id) -> Id {
        let (a, b) = if index == 3 || index == 5 { (b, a) } else { (a, b) };
        let compared = self.binary([Op::FEq, Op::FLt, Op::FLe][usize::from(index / 2)], a, b);
        if index == 1 { self.not(compared) } else { compared }
    }

    /// The symbolic expression for a Wasm float operation, whose `index` follows the opcodes from
    /// `abs` on. `abs`, `neg` and `copysign` become operations on bits, since they must preserve a
    /// NaN's payload.
    fn float_arithmetic(&mut self, index: u8, a: Id, b: Id) -> Id {
        let magnitude = mask(self[a].bits) >> 1;
        match index {
            0 => self.by(Op::And, a, magnitude),
            1 => self.by(Op::Xor, a, !magnitude),
            2..=6 => self.unary(FLOAT[usize::from(index - 2)], a),
            7..=12 => self.binary(FLOAT[usize::from(index - 2)], a, b),
            _ => {
                let (size, sign) =
                    (self.by(Op::And, a, magnitude), self.by(Op::And, b, !magnitude));
                self.binary(Op::Or, size, sign)
            }
        }
    }
}
