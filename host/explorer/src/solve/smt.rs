//! Writes a query in SMT-LIB. Node `n` becomes the bit vector `bn`, and a float result also becomes the
//! float `fn`.

use std::fmt::Write as _;

use super::Query;
use crate::expr::{Arena, Id, Node, Op, from_float, mask};

/// The SMT-LIB commands that declare a query's variables and assert its conditions.
pub fn assertions(query: &Query) -> String {
    let (arena, mut text, mut open) = (&query.arena, String::new(), 0);
    for variable in &arena.variables {
        let Node { bits, range, .. } = arena[variable.node];
        let _ = writeln!(
            text,
            "(declare-const b{0} (_ BitVec {bits})) (assert (bvule b{0} {1}))",
            variable.node,
            constant(range.high, bits)
        );
    }
    text += "(assert ";
    for (node, id) in arena.nodes.iter().zip(0_u32..).filter(|(node, _)| node.args[0] != 0) {
        let term = match float_term(arena, node) {
            Some(float) => {
                let _ = write!(text, "(let ((f{id} {float})) ");
                open += 1;
                format!(
                    "(ite (fp.isNaN f{id}) {} (fp.to_ieee_bv f{id}))",
                    constant(from_float(f64::NAN, node.bits), node.bits)
                )
            }
            None => vector_term(arena, node),
        };
        let _ = writeln!(text, "(let ((b{id} {term}))");
        open += 1;
    }
    text += "(and true";
    for &(id, truth) in &query.conditions {
        let _ =
            write!(text, " (= {} {})", vector(arena, id), constant(truth.into(), arena[id].bits));
    }
    text + &")".repeat(open + 2) + "\n"
}

pub fn constant(value: u64, bits: u8) -> String {
    format!("(_ bv{value} {bits})")
}

pub fn has_floats(query: &Query) -> bool {
    let reads_floats = |op| matches!(op, Op::FEq | Op::FLt | Op::FLe | Op::ToInt { .. });
    query
        .arena
        .nodes
        .iter()
        .any(|node| reads_floats(node.op) || float_term(&query.arena, node).is_some())
}

fn vector(arena: &Arena, id: Id) -> String {
    arena.as_constant(id).map_or_else(|| format!("b{id}"), |value| constant(value, arena[id].bits))
}

fn sort(bits: u8) -> &'static str {
    if bits == 32 { "8 24" } else { "11 53" }
}

fn float(arena: &Arena, id: Id) -> String {
    let is_float = matches!(
        arena[id].op,
        Op::FAdd
            | Op::FSub
            | Op::FMul
            | Op::FDiv
            | Op::FMin
            | Op::FMax
            | Op::FSqrt
            | Op::FCeil
            | Op::FFloor
            | Op::FTrunc
            | Op::FNearest
            | Op::FResize
            | Op::FromInt { .. }
    );
    if is_float {
        format!("f{id}")
    } else {
        format!("((_ to_fp {}) {})", sort(arena[id].bits), vector(arena, id))
    }
}

/// The SMT-LIB term for a node whose result is a float. None for any other node.
fn float_term(arena: &Arena, node: &Node) -> Option<String> {
    let (a, b, sort) =
        (|| float(arena, node.args[0]), || float(arena, node.args[1]), sort(node.bits));
    let arithmetic = |name: &str| format!("(fp.{name} RNE {} {})", a(), b());
    let round = |mode: &str| format!("(fp.roundToIntegral {mode} {})", a());
    // SMT-LIB's `fp.min` and `fp.max` leave the sign of zero open and ignore a NaN, unlike
    // WebAssembly's.
    let extreme = |better: &str, sign: &str| {
        let (a, b) = (a(), b());
        format!(
            "(ite (or (fp.isNaN {a}) (fp.{better} {a} {b}) (and (fp.eq {a} {b}) (fp.{sign} {a}))) {a} {b})"
        )
    };
    Some(match node.op {
        Op::FAdd => arithmetic("add"),
        Op::FSub => arithmetic("sub"),
        Op::FMul => arithmetic("mul"),
        Op::FDiv => arithmetic("div"),
        Op::FMin => extreme("lt", "isNegative"),
        Op::FMax => extreme("gt", "isPositive"),
        Op::FSqrt => format!("(fp.sqrt RNE {})", a()),
        Op::FCeil => round("RTP"),
        Op::FFloor => round("RTN"),
        Op::FTrunc => round("RTZ"),
        Op::FNearest => round("RNE"),
        Op::FResize => format!("((_ to_fp {sort}) RNE {})", a()),
        Op::FromInt { is_signed } => format!(
            "((_ to_fp{} {sort}) RNE {})",
            if is_signed { "" } else { "_unsigned" },
            vector(arena, node.args[0])
        ),
        _ => return None,
    })
}

fn vector_term(arena: &Arena, node: &Node) -> String {
    let ([a, b, c], bits, from) =
        (node.args.map(|arg| vector(arena, arg)), node.bits, arena[node.args[0]].bits);
    let number = |value: u64| constant(value, bits);
    let binary = |name: &str| format!("({name} {a} {b})");
    let truth = |formula: String| format!("(ite {formula} {} {})", number(1), number(0));
    let floats = |name: &str| {
        truth(format!("(fp.{name} {} {})", float(arena, node.args[0]), float(arena, node.args[1])))
    };
    let shift =
        |name: &str, by: &str| format!("({name} {a} (bvand {by} {}))", number(u64::from(bits) - 1));
    let rotate = |towards: &str, back: &str| {
        format!("(bvor {} {})", shift(towards, &b), shift(back, &format!("(bvneg {b})")))
    };
    let bit = |index: u8| format!("((_ extract {index} {index}) {a})");
    // The bit that is tested last decides.
    let count_zeros = |position: fn(u8, u8) -> u8| {
        (0..bits).rev().fold(number(bits.into()), |rest, zeros| {
            format!("(ite (= {} #b1) {} {rest})", bit(position(zeros, bits)), number(zeros.into()))
        })
    };
    match node.op {
        Op::Add => binary("bvadd"),
        Op::Sub => binary("bvsub"),
        Op::Mul => binary("bvmul"),
        Op::DivS => binary("bvsdiv"),
        Op::DivU => binary("bvudiv"),
        Op::RemS => binary("bvsrem"),
        Op::RemU => binary("bvurem"),
        Op::And => binary("bvand"),
        Op::Or => binary("bvor"),
        Op::Xor => binary("bvxor"),
        Op::Concat => binary("concat"),
        Op::Shl => shift("bvshl", &b),
        Op::ShrS => shift("bvashr", &b),
        Op::ShrU => shift("bvlshr", &b),
        Op::Rotl => rotate("bvshl", "bvlshr"),
        Op::Rotr => rotate("bvlshr", "bvshl"),
        Op::Clz => count_zeros(|zeros, bits| bits - 1 - zeros),
        Op::Ctz => count_zeros(|zeros, _| zeros),
        Op::Popcnt => format!(
            "(bvadd{})",
            (0..bits)
                .map(|index| format!(" ((_ zero_extend {}) {})", bits - 1, bit(index)))
                .collect::<String>()
        ),
        Op::Eq => truth(binary("=")),
        Op::LtS => truth(binary("bvslt")),
        Op::LtU => truth(binary("bvult")),
        Op::FEq => floats("eq"),
        Op::FLt => floats("lt"),
        Op::FLe => floats("leq"),
        Op::Extract(low) => format!("((_ extract {} {low}) {a})", low + bits - 1),
        Op::ZeroExtend => format!("((_ zero_extend {}) {a})", bits - from),
        Op::SignExtend => format!("((_ sign_extend {}) {a})", bits - from),
        Op::Select => format!("(ite (= {a} {}) {c} {b})", constant(0, from)),
        Op::Lookup(table) => {
            let table = &arena.tables[table as usize];
            let others =
                table.entries.iter().zip(0..).filter(|(entry, _)| **entry != table.entries[0]);
            let tests: Vec<_> = others
                .map(|(&entry, index)| {
                    format!(
                        "(ite (= {a} {}) {} ",
                        constant(table.first + index * table.stride, from),
                        number(entry)
                    )
                })
                .collect();
            tests.concat() + &number(table.entries[0]) + &")".repeat(tests.len())
        }
        Op::ToInt { is_signed } => {
            let (x, span) = (float(arena, node.args[0]), 2_f64.powi(bits.into()));
            let bound = |value: f64| {
                format!("((_ to_fp {}) {})", sort(from), constant(from_float(value, from), from))
            };
            let (least, beyond, min, name) = if is_signed {
                (-span / 2.0, span / 2.0, mask(bits) / 2 + 1, "sbv")
            } else {
                (0.0, span, 0, "ubv")
            };
            let (saturated, exact) = (
                format!(
                    "(fp.geq {x} {}) {}",
                    bound(beyond),
                    number(min.wrapping_sub(1) & mask(bits))
                ),
                format!("((_ fp.to_{name} {bits}) RTZ {x})"),
            );
            format!(
                "(ite (fp.isNaN {x}) {} (ite (fp.leq {x} {}) {} (ite {saturated} {exact})))",
                number(0),
                bound(least),
                number(min)
            )
        }
        _ => a,
    }
}
