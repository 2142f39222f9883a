//! Traces memory accesses: loads of bytes that depend on inputs, and accesses at addresses that do.

use molerun_rewriter::shadow::layout::access::{LOSSY, SIGNED, STORE, WIDE};
use molerun_rewriter::shadow::layout::{LABEL_STEP, Regions};
use molerun_values::Label;

use super::decisions::{RANGE_DEPTH, Tracer};
use crate::expr::{Id, Node, Op, Range, Table};

/// Symbolic tracing models a load from constant memory as a table look-up if its address has at most
/// this many possible values. Otherwise the address is fixed to its present value.
const MAX_CONSTANT_ENTRIES: u64 = 1024;
/// Symbolic tracing models a load from memory that holds inputs as a chain of if-then-else
/// expressions if its address has at most this many possible values.
const MAX_LABELLED_ENTRIES: u64 = 64;

/// A traced Wasm instance's memory, and its shadow memory, which has for each byte a taint tag that
/// ties the byte to a symbolic expression.
pub(super) struct Memories<'a> {
    pub bytes: &'a [u8],
    pub shadow: &'a [u8],
    pub regions: Regions,
}

impl Memories<'_> {
    fn cells(&self, address: u64, size: u64) -> impl Iterator<Item = u32> + Clone {
        let cells = &self.shadow[self.regions.cell(address as u32) as usize..][..4 * size as usize];
        cells.as_chunks().0.iter().copied().map(u32::from_le_bytes)
    }

    fn bytes(&self, address: u64, size: u64) -> Option<&[u8]> {
        self.bytes.get(address as usize..)?.get(..size as usize)
    }
}

impl Tracer {
    pub(super) fn access(
        &mut self,
        memories: &Memories<'_>,
        (label, address): (Label, u32),
        offset: u32,
        access: u32,
    ) -> Label {
        if !self.is_following() {
            return 0;
        }
        let (site, size, offset) = (access >> 5, 1_u64 << (access & 3), u64::from(offset));
        let base = self.operand(label, 32, address.into());
        let Some(last) = (memories.bytes.len() as u64).checked_sub(offset + size) else { return 0 };
        if label != 0 && !self.is_within(site, base, last) {
            return 0;
        }
        let address = u64::from(address) + offset;
        if access & STORE != 0 {
            self.path.concretised +=
                u64::from(access & LOSSY != 0 && memories.cells(address, 16).any(|cell| cell != 0));
            self.pin(site, base);
            return 0;
        }
        let loaded = (label != 0)
            .then(|| self.look_up(memories, base, offset, size))
            .flatten()
            .or_else(|| {
                self.pin(site, base);
                self.load(memories, address, size)
            });
        let Some(loaded) = loaded else { return 0 };
        let result = self.path.arena.extend(
            loaded,
            if access & WIDE == 0 { 32 } else { 64 },
            access & SIGNED != 0,
        );
        self.label(result)
    }

    /// Whether a symbolic address is at most `last`. The check is recorded as a branch, so that the
    /// search tries to make the memory access trap.
    fn is_within(&mut self, site: u32, address: Id, last: u64) -> bool {
        let last = self.path.arena.constant(32, last.min(u32::MAX.into()));
        let is_beyond = self.path.arena.binary(Op::LtU, last, address);
        !self.branch_on(site, is_beyond)
    }

    fn load(&mut self, memories: &Memories<'_>, address: u64, size: u64) -> Option<Id> {
        Some(self.assemble(memories.cells(address, size), memories.bytes(address, size)?))
    }

    /// The symbolic expression for a little-endian value in memory, given its `bytes` and their
    /// `cells`, the taint tags that tie each byte to an expression.
    pub(super) fn assemble(&mut self, cells: impl Iterator<Item = u32>, bytes: &[u8]) -> Id {
        // Runs of bytes that are neighbours in one value, as its id, first byte and length.
        let mut runs: Vec<(Id, u8, u8)> = Vec::new();
        for (cell, &byte) in cells.zip(bytes) {
            let (mut id, mut index) = (cell / LABEL_STEP, (cell % 8) as u8);
            let agrees =
                |node: &Node| 8 * index < node.bits && (node.value >> (8 * index)) as u8 == byte;
            if cell == 0 || !self.path.arena.nodes.get(id as usize).is_some_and(agrees) {
                self.path.concretised += u64::from(cell != 0);
                (id, index) = (self.path.arena.constant(8, byte.into()), 0);
            }
            match runs.last_mut() {
                Some((same, first, length)) if *same == id && *first + *length == index => {
                    *length += 1
                }
                _ => runs.push((id, index, 1)),
            }
        }
        let arena = &mut self.path.arena;
        let parts: Vec<_> = runs
            .into_iter()
            .map(|(id, first, length)| arena.extract(id, 8 * first, 8 * length))
            .collect();
        parts.into_iter().reduce(|low, high| arena.concat(high, low)).expect("a value has a byte")
    }

    /// Models a load as a choice among all the values that the symbolic address `base` can have on
    /// this execution path. None if there are too many, or only one.
    fn look_up(&mut self, memories: &Memories<'_>, base: Id, offset: u64, size: u64) -> Option<Id> {
        let (Range { low, high }, stride) =
            (self.range(base, RANGE_DEPTH), self.stride(base, RANGE_DEPTH));
        let first = low + (self.path.arena[base].value.checked_sub(low)?) % stride;
        let count = (high.checked_sub(first)?) / stride + 1;
        if !(2..=MAX_CONSTANT_ENTRIES).contains(&count) {
            return None;
        }
        let places = (0..count).map(|index| first + index * stride);
        if places.clone().all(|place| memories.cells(place + offset, size).all(|cell| cell == 0)) {
            let entry = |place| {
                Some(
                    memories
                        .bytes(place + offset, size)?
                        .iter()
                        .rfold(0, |value, &byte| value << 8 | u64::from(byte)),
                )
            };
            let entries = places.map(entry).collect::<Option<_>>()?;
            return Some(self.path.arena.lookup(
                Table { first, stride, entries },
                8 * size as u8,
                base,
            ));
        }
        let mut chosen =
            self.load(memories, first + offset, size).filter(|_| count <= MAX_LABELLED_ENTRIES)?;
        for place in places.skip(1) {
            let (is_here, entry) = (
                self.path.arena.by(Op::Eq, base, place),
                self.load(memories, place + offset, size)?,
            );
            chosen = self.path.arena.select(is_here, entry, chosen);
        }
        Some(chosen)
    }

    /// A number that divides the difference between any two possible values of an address, such as the
    /// size of an array's element.
    fn stride(&self, id: Id, depth: u32) -> u64 {
        let arena = &self.path.arena;
        let Node { op, args: [a, b, _], .. } = arena[id];
        // An address that may wrap around keeps only its low bits apart.
        let wraps = || self.range(id, RANGE_DEPTH) == Range::up_to(u32::MAX.into());
        match (op, arena.as_constant(b)) {
            _ if depth == 0 || wraps() => 1,
            (Op::Add, Some(_)) => self.stride(a, depth - 1),
            (Op::Mul, Some(factor @ 1..=4096)) => factor,
            (Op::Shl, Some(shift @ 0..=12)) => 1 << shift,
            _ => 1,
        }
    }
}
