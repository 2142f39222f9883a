//! Evaluates each operation. The results are those of wasmtime with canonical NaNs, and those of
//! SMT-LIB where WebAssembly would trap.

use super::arena::{Arena, Node, Op};
use super::bits::{float, from_float, mask, signed};

impl Arena {
    /// Computes a node's value from the values of its operands. A constant or a variable returns the
    /// value that the node holds.
    pub fn evaluate(&self, node: &Node, [a, b, c]: [u64; 3]) -> u64 {
        let (bits, from) = (node.bits, self[node.args[0]].bits);
        let (signed_a, signed_b, shift) = (signed(a, from), signed(b, from), b % u64::from(bits));
        let rotate_left = |by: u64| if by == 0 { a } else { a << by | a >> (u64::from(bits) - by) };
        let floats = |compute: fn(f64, f64) -> f64| {
            from_float(compute(float(a, from), float(b, from)), bits)
        };
        let compare =
            |holds: fn(&f64, &f64) -> bool| u64::from(holds(&float(a, from), &float(b, from)));
        mask(bits)
            & match node.op {
                Op::Const | Op::Var(_) => node.value,
                Op::Add => a.wrapping_add(b),
                Op::Sub => a.wrapping_sub(b),
                Op::Mul => a.wrapping_mul(b),
                Op::DivS if b == 0 && signed_a < 0 => 1,
                Op::DivS | Op::DivU if b == 0 => u64::MAX,
                Op::RemS | Op::RemU if b == 0 => a,
                Op::DivS => signed_a.wrapping_div(signed_b) as u64,
                Op::DivU => a / b,
                Op::RemS => signed_a.wrapping_rem(signed_b) as u64,
                Op::RemU => a % b,
                Op::And => a & b,
                Op::Or => a | b,
                Op::Xor => a ^ b,
                Op::Shl => a << shift,
                Op::ShrS => (signed_a >> shift) as u64,
                Op::ShrU => a >> shift,
                Op::Rotl => rotate_left(shift),
                Op::Rotr => rotate_left((u64::from(bits) - shift) % u64::from(bits)),
                Op::Clz => u64::from(a.leading_zeros()) + u64::from(bits) - 64,
                Op::Ctz => a.trailing_zeros().min(bits.into()).into(),
                Op::Popcnt => a.count_ones().into(),
                Op::Eq => (a == b).into(),
                Op::LtS => (signed_a < signed_b).into(),
                Op::LtU => (a < b).into(),
                Op::Extract(low) => a >> low,
                Op::Concat => a << (bits - from) | b,
                Op::ZeroExtend => a,
                Op::SignExtend => signed_a as u64,
                Op::Select if a != 0 => b,
                Op::Select => c,
                Op::Lookup(table) => self.tables[table as usize].at(a),
                Op::FAdd => floats(|a, b| a + b),
                Op::FSub => floats(|a, b| a - b),
                Op::FMul => floats(|a, b| a * b),
                Op::FDiv => floats(|a, b| a / b),
                Op::FMin => floats(|a, b| {
                    if a.is_nan() || b.is_nan() {
                        f64::NAN
                    } else {
                        std::cmp::min_by(a, b, f64::total_cmp)
                    }
                }),
                Op::FMax => floats(|a, b| {
                    if a.is_nan() || b.is_nan() {
                        f64::NAN
                    } else {
                        std::cmp::max_by(a, b, f64::total_cmp)
                    }
                }),
                Op::FSqrt => floats(|a, _| a.sqrt()),
                Op::FCeil => floats(|a, _| a.ceil()),
                Op::FFloor => floats(|a, _| a.floor()),
                Op::FTrunc => floats(|a, _| a.trunc()),
                Op::FNearest => floats(|a, _| a.round_ties_even()),
                Op::FResize => floats(|a, _| a),
                Op::FEq => compare(f64::eq),
                Op::FLt => compare(f64::lt),
                Op::FLe => compare(f64::le),
                Op::FromInt { is_signed } => {
                    let number = if is_signed { i128::from(signed_a) } else { a.into() };
                    if bits == 32 {
                        (number as f32).to_bits().into()
                    } else {
                        (number as f64).to_bits()
                    }
                }
                Op::ToInt { is_signed: true } if bits == 32 => float(a, from) as i32 as u64,
                Op::ToInt { is_signed: true } => float(a, from) as i64 as u64,
                Op::ToInt { is_signed: false } => (float(a, from) as u64).min(mask(bits)),
            }
    }
}
