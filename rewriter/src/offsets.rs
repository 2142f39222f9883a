//! Maps code offsets of the rewritten module back to the original. walrus moves code and drops
//! DWARF, so a backtrace has to be looked up in the original module.

use std::collections::HashMap;

use rayon::prelude::*;
use walrus::Module;
use walrus::ir::{BinaryOp, Instr, InstrLocId};

use crate::editing::sequences;

type Pair = [u8; 8];

/// In the map from rewritten code back to the original ([`OffsetMap`]), an original offset at or
/// above this value is no offset, but the number of an [`InlineSite`], which identifies an
/// instruction in a module with inlining.
const FIRST_INLINE_SITE: u32 = 1 << 31;

/// Maps file offsets of the rewritten module to those of the original.
///
/// The bytes are pairs of little-endian `u32`, so that a cached map is searched without being
/// copied. The first pair holds the number of runs. Each run is `(new offset, old offset)` for code
/// that moved in one piece, and the runs are sorted. After the runs comes `(old offset, caller)`
/// for each instruction of a module with inlining.
#[derive(Clone, Copy, Debug)]
pub struct OffsetMap<'a>(pub &'a [u8]);

impl<'a> OffsetMap<'a> {
    /// For a backtrace, maps an offset in the rewritten module to the instruction's original offset,
    /// followed by that of each call at which the rewriter has inlined it, innermost first.
    ///
    /// An instruction that the rewriter added maps to the original code before it. The wrapper of an
    /// import has no original code, and yields nothing.
    pub fn frames(self, offset: u32) -> impl Iterator<Item = u32> {
        let (runs, sites) = self.parts().unwrap_or_default();
        let inlined = |old: u32| sites.get(old.checked_sub(FIRST_INLINE_SITE)? as usize).map(split);
        let innermost = original(runs, offset).map(|old| inlined(old).unwrap_or((old, 0)));
        std::iter::successors(innermost, move |&(_, caller)| inlined(caller)).map(|(old, _)| old)
    }

    fn parts(&self) -> Option<(&'a [Pair], &'a [Pair])> {
        let (count, pairs) = self.0.as_chunks().0.split_first()?;
        pairs.split_at_checked(split(count).0 as usize)
    }
}

fn original(runs: &[Pair], offset: u32) -> Option<u32> {
    let next = runs.partition_point(|run| split(run).0 <= offset);
    let (new, old) = split(&runs[next.checked_sub(1)?]);
    if old >= FIRST_INLINE_SITE {
        return Some(old);
    }
    let next_old = runs.get(next).map(|run| split(run).1);
    let next_old = next_old.filter(|next_old| (old + 1..FIRST_INLINE_SITE).contains(next_old));
    let moved = old.saturating_add(offset - new);
    (old != 0).then(|| next_old.map_or(moved, |next_old| moved.min(next_old - 1)))
}

fn split(pair: &Pair) -> (u32, u32) {
    let pair = u64::from_le_bytes(*pair);
    (pair as u32, (pair >> 32) as u32)
}

/// Encodes the bytes of an [`OffsetMap`], which leads from rewritten code back to the original, from
/// `(new offset, old offset)` pairs and the record of where instructions were inlined.
pub(crate) fn encode(mut runs: Vec<(u32, u32)>, sites: &InlineSites) -> Vec<u8> {
    runs.sort();
    let shift = |&mut (new, old): &mut (u32, u32)| (old != 0, new.wrapping_sub(old));
    runs.dedup_by(|a, b| a.1.max(b.1) < FIRST_INLINE_SITE && shift(a) == shift(b));
    ([(runs.len() as u32, 0)].iter().chain(&runs).chain(&sites.0))
        .flat_map(|&(low, high)| (u64::from(low) | u64::from(high) << 32).to_le_bytes())
        .collect()
}

/// Identifies an original Wasm instruction within one copy of its function that the rewriter has
/// inlined, or within the function itself. Backtraces use it to restore the frames of inlined calls.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct InlineSite(u32);

impl InlineSite {
    pub fn at(location: InstrLocId) -> Option<InlineSite> {
        (!location.is_default()).then(|| InlineSite(location.data()))
    }

    pub fn location(self) -> InstrLocId {
        InstrLocId::new(self.0)
    }
}

/// The record from which backtraces restore the calls that the rewriter has inlined. For each
/// [`InlineSite`] (a copy of an instruction), it has the original offset and the call at which the
/// copy was inlined, or zero for an instruction in its own function.
#[derive(Default)]
pub(crate) struct InlineSites(Vec<(u32, u32)>);

impl InlineSites {
    pub fn add(&mut self, offset: u32, caller: Option<InlineSite>) -> InlineSite {
        self.0.push((offset, caller.map_or(0, |caller| caller.0)));
        InlineSite(FIRST_INLINE_SITE + self.0.len() as u32 - 1)
    }

    /// Records, for backtraces, that the function which holds an instruction has been inlined at one
    /// more call, and returns the id of the instruction's new copy. The parameter `moved` caches the
    /// new ids of the calls in between, and is shared by all instructions inlined at that call.
    pub fn called_from(
        &mut self,
        inlined: InlineSite,
        site: InlineSite,
        moved: &mut HashMap<InlineSite, InlineSite>,
    ) -> InlineSite {
        let (offset, caller) = self.0[(inlined.0 - FIRST_INLINE_SITE) as usize];
        let caller = match moved.get(&InlineSite(caller)) {
            _ if caller == 0 => site,
            Some(&known) => known,
            None => {
                let copy = self.called_from(InlineSite(caller), site, moved);
                *moved.entry(InlineSite(caller)).or_insert(copy)
            }
        };
        self.add(offset, Some(caller))
    }
}

/// Whether an instruction can appear in a backtrace, because it can call, trap or be interrupted.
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

/// Clears the original offset of each Wasm instruction that cannot appear in a backtrace, because
/// mapping new offsets to original ones takes most of the time of emitting a module. Instructions
/// next to added code keep theirs, since added code is mapped through its neighbours.
pub(crate) fn drop_needless_locations(module: &mut Module) {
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
