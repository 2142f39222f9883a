//! walrus moves code and drops DWARF, so backtraces need the way back to the original offsets.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use rayon::prelude::*;
use walrus::ir::{BinaryOp, Instr, InstrLocId};
use walrus::{CodeTransform, CustomSection, IdsToIndices, Module};

use crate::editing::sequences;
use crate::shadow::{Declared, Indices};

type Pair = [u8; 8];

/// An original offset from here on is the number of a [`Place`].
const FIRST_PLACE: u32 = 1 << 31;

/// Maps file offsets of the rewritten module to those of the original.
///
/// It is made of pairs of little-endian `u32`, so that a cached map is searched in place. The first
/// counts the runs. A run is `(new, old)`, for code that moved as a whole, and the runs are sorted.
/// After them comes `(old, caller)` for each place.
#[derive(Clone, Copy, Debug)]
pub struct OffsetMap<'a>(pub &'a [u8]);

impl<'a> OffsetMap<'a> {
    /// The original offset, and then that of each call that the rewriter has inlined it at. Code that
    /// the rewriter added counts as the code before it, and a wrapper of an import has no original.
    pub fn frames(self, offset: u32) -> impl Iterator<Item = u32> {
        let (runs, places) = self.parts().unwrap_or_default();
        let place = |old: u32| places.get(old.checked_sub(FIRST_PLACE)? as usize).map(split);
        let innermost = original(runs, offset).map(|old| place(old).unwrap_or((old, 0)));
        std::iter::successors(innermost, move |&(_, caller)| place(caller)).map(|(old, _)| old)
    }

    fn parts(&self) -> Option<(&'a [Pair], &'a [Pair])> {
        let (count, pairs) = self.0.as_chunks().0.split_first()?;
        pairs.split_at_checked(split(count).0 as usize)
    }
}

fn original(runs: &[Pair], offset: u32) -> Option<u32> {
    let next = runs.partition_point(|run| split(run).0 <= offset);
    let (new, old) = split(&runs[next.checked_sub(1)?]);
    if old >= FIRST_PLACE {
        return Some(old);
    }
    let next_old = runs.get(next).map(|run| split(run).1);
    let next_old = next_old.filter(|next_old| (old + 1..FIRST_PLACE).contains(next_old));
    let moved = old.saturating_add(offset - new);
    (old != 0).then(|| next_old.map_or(moved, |next_old| moved.min(next_old - 1)))
}

fn split(pair: &Pair) -> (u32, u32) {
    let pair = u64::from_le_bytes(*pair);
    (pair as u32, (pair >> 32) as u32)
}

/// Encodes `(new, old)` pairs as an [`OffsetMap`].
pub(crate) fn encode(mut runs: Vec<(u32, u32)>, places: &Places) -> Vec<u8> {
    runs.sort();
    let shift = |&mut (new, old): &mut (u32, u32)| (old != 0, new.wrapping_sub(old));
    runs.dedup_by(|a, b| a.1.max(b.1) < FIRST_PLACE && shift(a) == shift(b));
    ([(runs.len() as u32, 0)].iter().chain(&runs).chain(&places.0))
        .flat_map(|&(low, high)| (u64::from(low) | u64::from(high) << 32).to_le_bytes())
        .collect()
}

/// An original offset, in one copy of its function.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Place(u32);

impl Place {
    pub fn at(location: InstrLocId) -> Option<Place> {
        (!location.is_default()).then(|| Place(location.data()))
    }

    pub fn location(self) -> InstrLocId {
        InstrLocId::new(self.0)
    }
}

/// The offset of each place, and the place of the call that its copy stands for, or else zero.
#[derive(Default)]
pub(crate) struct Places(Vec<(u32, u32)>);

impl Places {
    pub fn add(&mut self, offset: u32, caller: Option<Place>) -> Place {
        self.0.push((offset, caller.map_or(0, |caller| caller.0)));
        Place(FIRST_PLACE + self.0.len() as u32 - 1)
    }

    /// The same place in a copy of its outermost function. `moved` is shared by all of one copy.
    pub fn called_from(
        &mut self,
        place: Place,
        site: Place,
        moved: &mut HashMap<Place, Place>,
    ) -> Place {
        let (offset, caller) = self.0[(place.0 - FIRST_PLACE) as usize];
        let caller = match moved.get(&Place(caller)) {
            _ if caller == 0 => site,
            Some(&known) => known,
            None => {
                let copy = self.called_from(Place(caller), site, moved);
                *moved.entry(Place(caller)).or_insert(copy)
            }
        };
        self.add(offset, Some(caller))
    }
}

/// Whether an instruction can call, trap or be interrupted.
pub(crate) fn can_be_in_backtrace(instr: &Instr) -> bool {
    use BinaryOp::*;
    match instr {
        Instr::LocalGet(_) | Instr::LocalSet(_) | Instr::LocalTee(_) | Instr::Const(_) => false,
        Instr::GlobalGet(_) | Instr::GlobalSet(_) | Instr::Drop(_) | Instr::Select(_) => false,
        Instr::Block(_) | Instr::Br(_) | Instr::BrIf(_) | Instr::Return(_) => false,
        Instr::Binop(binop) => matches!(
            binop.op,
            I32DivS | I32DivU | I32RemS | I32RemU | I64DivS | I64DivU | I64RemS | I64RemU
        ),
        _ => true,
    }
}

/// Most of the time of emitting a module goes into its map, so this takes out of it the instructions
/// that no backtrace names, unless they border on added code, which is known by its neighbours.
pub(crate) fn thin_out(module: &mut Module) {
    module.funcs.par_iter_local_mut().for_each(|(_, function)| {
        for sequence in sequences(function) {
            let code = &mut function.block_mut(sequence).instrs;
            let mut follows_original = false;
            for at in 0..code.len() {
                let precedes_original = code.get(at + 1).is_some_and(|(_, it)| !it.is_default());
                let (instr, location) = &mut code[at];
                if std::mem::replace(&mut follows_original, !location.is_default())
                    && precedes_original
                    && !can_be_in_backtrace(instr)
                    && !matches!(instr, Instr::Block(_))
                {
                    *location = InstrLocId::default();
                }
            }
        }
    });
}

/// Where walrus put things.
#[derive(Debug, Default)]
pub(crate) struct Emitted {
    /// `(new, old)` offsets of each original instruction, in order.
    pub instructions: OnceLock<Vec<(u32, u32)>>,
    /// The new offset of each function's body.
    pub bodies: OnceLock<Vec<(walrus::FunctionId, u32)>>,
    pub shadow: OnceLock<Indices>,
}

/// walrus shows that to custom sections alone. This one is emitted empty.
#[derive(Debug)]
pub(crate) struct Observer {
    pub functions: Vec<walrus::FunctionId>,
    pub shadow: Option<Declared>,
    pub emitted: Arc<Emitted>,
}

impl CustomSection for Observer {
    fn name(&self) -> &str {
        "molerun"
    }

    fn data(&self, ids: &IdsToIndices) -> Cow<'_, [u8]> {
        if let Some(declared) = &self.shadow {
            self.emitted.shadow.get_or_init(|| declared.resolve(ids, &self.functions));
        }
        Cow::Borrowed(&[])
    }

    fn apply_code_transform(&mut self, transform: &CodeTransform) {
        let mut instructions: Vec<_> =
            transform.instruction_map.iter().map(|(old, new)| (*new as u32, old.data())).collect();
        instructions.sort();
        self.emitted.instructions.get_or_init(|| instructions);
        let bodies = transform
            .function_ranges
            .iter()
            .map(|(function, range)| (*function, range.start as u32));
        self.emitted.bodies.get_or_init(|| bodies.collect());
    }
}
