//! Solves queries that only compare values, by `<`, `<=`, `==` and `!=`, as sorting and searching code
//! does.

use super::{Answer, Query};
use crate::expr::{Id, Node, Op, mask, signed};

/// The most distinct operands that a solver query may have to be checked for a cycle such as `a < b
/// <= a`. It is the number of bits in the `u128` that lists the operands which one operand does not
/// exceed.
const MAX_TERMS: usize = 128;

/// A comparison `a op b` that must be true or false.
#[derive(Clone, Copy)]
struct Atom {
    op: Op,
    a: Id,
    b: Id,
    holds: bool,
}

/// The single comparisons that a query's conditions require, with conjunctions taken apart.
fn atoms(query: &Query) -> Vec<Atom> {
    let (arena, mut atoms, mut pending) = (&query.arena, Vec::new(), query.conditions.clone());
    while let Some((id, holds)) = pending.pop().filter(|_| atoms.len() < MAX_TERMS * MAX_TERMS) {
        let Node { op, args: [a, b, _], .. } = arena[id];
        match op {
            Op::Eq if arena.as_constant(b) == Some(0) && arena.is_boolean(a) => {
                pending.push((a, !holds))
            }
            Op::And | Op::Or
                if holds == (op == Op::And)
                    && arena.is_boolean(a)
                    && arena.is_boolean(b)
                    && pending.len() < MAX_TERMS =>
            {
                pending.extend([(a, holds), (b, holds)]);
            }
            Op::Eq | Op::LtS | Op::LtU => atoms.push(Atom { op, a, b, holds }),
            _ => {}
        }
    }
    atoms
}

/// Maps a value to a number whose order is that of the signed or unsigned comparison `less`.
fn rank(less: Op, value: u64, bits: u8) -> i128 {
    if less == Op::LtS { signed(value, bits).into() } else { value.into() }
}

/// Proves a query impossible by finding a cycle among its comparisons, such as `a < b <= a`. None if
/// there is no such cycle.
pub fn refute(query: &Query) -> Option<Answer> {
    let (arena, atoms) = (&query.arena, atoms(query));
    let mut terms: Vec<_> = atoms.iter().flat_map(|atom| [atom.a, atom.b]).collect();
    terms.sort();
    terms.dedup();
    let index = |id| terms.binary_search(&id).expect("every operand is among the terms");
    let is_contradictory = |less: Op| {
        // Row `a` has bit `b` if `a <= b`.
        let mut at_most: Vec<u128> = (0..terms.len()).map(|term| 1 << term).collect();
        let mut distinct = Vec::new();
        let mut relate = |a: usize, b: usize, is_strict: bool| {
            at_most[a] |= 1 << b;
            distinct.extend(is_strict.then_some((a, b)));
        };
        for atom in &atoms {
            let (a, b) = (index(atom.a), index(atom.b));
            match (atom.op, atom.holds) {
                (Op::Eq, true) => {
                    [(a, b), (b, a)].into_iter().for_each(|(a, b)| relate(a, b, false))
                }
                (op, true) if op == less => relate(a, b, true),
                (op, false) if op == less => relate(b, a, false),
                _ => {}
            }
        }
        let mut constants: Vec<_> = terms
            .iter()
            .filter(|&&id| arena[id].op == Op::Const)
            .map(|&id| (arena[id].bits, rank(less, arena[id].value, arena[id].bits), id))
            .collect();
        constants.sort();
        for pair in constants.windows(2).filter(|pair| pair[0].0 == pair[1].0) {
            relate(index(pair[0].2), index(pair[1].2), pair[0].1 != pair[1].1);
        }
        distinct.extend(
            atoms
                .iter()
                .filter(|atom| atom.holds != (atom.op == Op::Eq))
                .map(|atom| (index(atom.a), index(atom.b))),
        );
        for via in 0..terms.len() {
            let onward = at_most[via];
            at_most.iter_mut().filter(|row| **row >> via & 1 == 1).for_each(|row| *row |= onward);
        }
        distinct.iter().any(|&(a, b)| at_most[a] >> b & at_most[b] >> a & 1 == 1)
    };
    (terms.len() <= MAX_TERMS && [Op::LtS, Op::LtU].into_iter().any(is_contradictory))
        .then_some(Answer::Impossible)
}

/// Tries to solve a query by raising its variables until the comparisons between them hold. Returns the
/// value of every node, or None if the query is still not met.
pub fn arrange(query: &Query) -> Option<Vec<u64>> {
    let (arena, mut values) = (&query.arena, query.values());
    let is_variable = |id: Id| matches!(arena[id].op, Op::Var(_));
    let atoms: Vec<_> = atoms(query)
        .into_iter()
        .filter(|atom| is_variable(atom.a) && is_variable(atom.b))
        .collect();
    for _ in 0..4 * atoms.len().min(MAX_TERMS) {
        let mut is_settled = true;
        for &Atom { op, a, b, holds } in &atoms {
            let (bits, less) = (arena[a].bits, if op == Op::LtU { op } else { Op::LtS });
            let [rank_a, rank_b] = [a, b].map(|id| rank(less, values[id as usize], bits));
            let (raised, to) = match (op == Op::Eq, holds) {
                (true, true) if rank_a != rank_b => {
                    (if rank_a < rank_b { a } else { b }, rank_a.max(rank_b))
                }
                (true, false) if rank_a == rank_b => {
                    // Of two that must differ, the one that may not be the lesser goes up.
                    let is_a_at_least = atoms.iter().any(|other| {
                        other.op != Op::Eq && !other.holds && (other.a, other.b) == (a, b)
                    });
                    (if is_a_at_least { a } else { b }, rank_a + 1)
                }
                (false, true) if rank_a >= rank_b => (b, rank_a + 1),
                (false, false) if rank_a < rank_b => (a, rank_b),
                _ => continue,
            };
            (values[raised as usize], is_settled) = (to as u64 & mask(bits), false);
        }
        if is_settled {
            return query.check(&mut values).then_some(values);
        }
    }
    None
}
