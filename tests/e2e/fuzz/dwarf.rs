//! Damaged debug information: it is indexed, and its types are laid out, read and built.

use std::ops::Range;
use std::sync::Arc;

use molerun_host::tooling::modules::{Catalog, layout_of};
use molerun_rewriter::FunctionId;
use molerun_tests::Guest;
use molerun_values::{Builder, DebugInfo, Defaults, Error, Label, Reader};

use super::{Dice, rounds};

/// The contents of each custom section that holds DWARF.
fn debug_sections(wasm: &[u8]) -> Vec<(&[u8], Range<usize>)> {
    let number = |at: &mut usize| {
        let length = 1 + wasm[*at..].iter().take_while(|&&byte| byte >= 0x80).count();
        *at += length;
        wasm[*at - length..*at].iter().rfold(0, |all, byte| all << 7 | usize::from(byte & 0x7f))
    };
    let (mut sections, mut at) = (Vec::new(), 8);
    while at < wasm.len() {
        let is_custom = wasm[at] == 0;
        at += 1;
        let end = number(&mut at) + at;
        if is_custom {
            let start = number(&mut at) + at;
            sections.push((&wasm[at..start], start..end));
        }
        at = end;
    }
    sections.retain(|(name, range)| name.starts_with(b".debug_") && range.len() > 8);
    sections
}

fn damage(dice: &mut Dice, bytes: &mut [u8], count: usize) {
    for _ in 0..count {
        let (at, other) = (dice.below(bytes.len() - 4), dice.below(bytes.len() - 4));
        let word = u32::from_le_bytes(bytes[at..at + 4].try_into().unwrap());
        let mut put = |word: u32| bytes[at..at + 4].copy_from_slice(&word.to_le_bytes());
        match dice.below(6) {
            0 => put(dice.pick(&[0, 1 << 31, u32::MAX - 1, u32::MAX])),
            // A reference that moves a little often lands on its own type, which makes a cycle.
            1 | 2 => put(word.wrapping_add(dice.below(129) as u32).wrapping_sub(64)),
            3 => bytes.copy_within(other..other + 4, at),
            _ => bytes[at] = dice.roll() as u8,
        }
    }
}

/// A memory with a bump allocator.
struct Arena(Vec<u8>, u32);

impl molerun_values::Guest for Arena {
    fn memory(&self) -> &[u8] {
        &self.0
    }

    fn write(&mut self, address: u32, bytes: &[u8], _: Label) -> Result<(), Error> {
        let place = self.0.get_mut(address as usize..).and_then(|rest| rest.get_mut(..bytes.len()));
        place.map(|place| place.copy_from_slice(bytes)).ok_or(Error::Guest("outside".into()))
    }

    fn allocate(&mut self, size: u32, _: u32) -> Result<u32, Error> {
        let end = self.1.checked_add(size).filter(|&end| end as usize <= self.0.len());
        Ok(std::mem::replace(&mut self.1, end.ok_or(Error::Guest("full".into()))?))
    }
}

/// Uses the types of a function, and says whether it has any.
fn exercise(catalog: &Catalog, debug: &DebugInfo, id: FunctionId, memory: &[u8]) -> bool {
    let Some((layout, _)) = layout_of(catalog, debug, id) else { return false };
    for ty in layout.ty.params.iter().map(|param| &param.ty).chain([&layout.ty.result]) {
        let value = Reader::brief(debug, memory).read(ty, &memory[4 * (id.index() % 64)..]);
        let _ = (value.to_string(), value.to_json());
        let mut arena = Arena(vec![0; 1 << 14], 1 << 12);
        if Builder::new(debug, &mut arena, &Defaults, &[]).build(ty, 16).is_ok() {
            Reader::brief(debug, &arena.0).read(ty, &arena.0[16..]);
        }
    }
    true
}

fn subject() -> (Arc<Vec<u8>>, Catalog) {
    let wasm = Arc::new(std::fs::read(Guest::program("host", "report", &[]).module).unwrap());
    let catalog = Catalog::describe(&wasm).unwrap();
    (wasm, catalog)
}

#[test]
fn damaged_types_over_random_memory() {
    let (wasm, catalog) = subject();
    let sources = catalog.sources.as_ref().unwrap();
    let typed: Vec<_> = catalog
        .symbols
        .ids()
        .filter_map(|id| Some((id, sources.function(id).filter(|source| source.has_types)?.entry)))
        .collect();
    let sections = debug_sections(&wasm);
    let info = &sections.iter().find(|(name, _)| name == b".debug_info").unwrap().1;
    // The units with types come before the standard library's, which have none.
    let end = info.start + typed.iter().map(|&(_, entry)| entry as usize).max().unwrap();
    let mut laid_out = 0;
    rounds(150, |dice| {
        let mut damaged = wasm.to_vec();
        let count = dice.pick(&[0, 10, 100, 1000]);
        damage(dice, &mut damaged[info.start..end], count);
        let debug = DebugInfo::new(&Arc::new(damaged));
        // Small words are valid pointers, lengths and tags.
        let mask = dice.pick(&[3, 0xfc, 0x3ff, u32::MAX]);
        let memory: Vec<_> =
            (0..512).flat_map(|_| (dice.roll() as u32 & mask).to_le_bytes()).collect();
        for _ in 0..100 {
            laid_out += usize::from(exercise(&catalog, &debug, dice.pick(&typed).0, &memory));
        }
    });
    assert!(laid_out > 1000, "{laid_out}");
}

#[test]
fn damage_to_any_section_leaves_a_module_that_loads() {
    let (wasm, whole) = subject();
    let sections = debug_sections(&wasm);
    rounds(60, |dice| {
        let mut damaged = wasm.to_vec();
        let (section, count) = (&sections[dice.below(sections.len())].1, dice.pick(&[1, 10, 300]));
        damage(dice, &mut damaged[section.clone()], count);
        let damaged = Arc::new(damaged);
        let (catalog, debug) = (Catalog::describe(&damaged).unwrap(), DebugInfo::new(&damaged));
        let functions = &catalog.symbols.functions;
        assert_eq!(functions.len(), whole.symbols.functions.len());
        for _ in 0..50 {
            let id = dice.below(functions.len());
            let _ = (
                catalog.name(FunctionId(id as u32)),
                debug.frames_at(functions[id].body.start + 8),
            );
            exercise(&catalog, &debug, FunctionId(id as u32), &[1; 1024]);
        }
    });
}
