//! Makes the stripped copy of a module that walrus parses. Most of a file is debug information,
//! which walrus would copy and then drop.

use std::collections::BTreeSet;

use wasm_encoder::{Encode, RawSection, Section, SectionId};
use wasmparser::{Parser, Payload};

use crate::ids::FunctionId;
use crate::{Error, Symbols};

/// The encoding of a function body that only traps: its length, no locals, `unreachable` and `end`.
const EMPTY_BODY: [u8; 4] = [3, 0, 0x00, 0x0b];

/// Maps code offsets in a copy of a module, stripped of debug information and unneeded function
/// bodies, to offsets in the original. Each pair is `(stripped, original)` for the start of a run of
/// code that was copied in one piece.
pub(crate) struct OriginalOffsets(Vec<(u32, u32)>);

impl OriginalOffsets {
    /// The offset in the original module of the instruction at `offset` in the copy that was stripped
    /// of debug information and unneeded function bodies.
    pub fn of(&self, offset: u32) -> u32 {
        let run = self.0.partition_point(|&(start, _)| start <= offset).checked_sub(1);
        run.map_or(offset, |index| self.0[index].1 + (offset - self.0[index].0))
    }
}

/// Copies a Wasm module without its DWARF, and without its name section unless the parameter
/// `keep_names` is set. The functions in the parameter `left_out` get bodies that only trap, so all
/// indices stay the same.
pub(crate) fn strip(
    wasm: &[u8],
    symbols: &Symbols,
    keep_names: bool,
    left_out: &BTreeSet<FunctionId>,
) -> Result<(Vec<u8>, OriginalOffsets), Error> {
    let (mut stripped, mut origins) = (wasm_encoder::Module::HEADER.to_vec(), Vec::new());
    for payload in Parser::new(0).parse_all(wasm) {
        match payload? {
            Payload::CustomSection(section)
                if section.name().starts_with(".debug")
                    || section.name() == "name" && !keep_names => {}
            Payload::CodeSectionStart { count, range, size } => {
                let mut data = Vec::new();
                count.encode(&mut data);
                origins = copy_code(wasm, symbols, range.end - size as usize, left_out, &mut data);
                RawSection { id: SectionId::Code.into(), data: &data }.append_to(&mut stripped);
                let section_start = (stripped.len() - data.len()) as u32;
                origins.iter_mut().for_each(|(start, _)| *start += section_start);
            }
            other => {
                if let Some((id, range)) = other.as_section() {
                    RawSection { id, data: &wasm[range] }.append_to(&mut stripped);
                }
            }
        }
    }
    Ok((stripped, OriginalOffsets(origins)))
}

/// Appends a Wasm module's function bodies to a new code section, with a trap in place of each
/// left-out body. Returns `(new offset, original offset)` for each run of bodies that was copied in
/// one piece.
fn copy_code(
    wasm: &[u8],
    symbols: &Symbols,
    mut start: usize,
    left_out: &BTreeSet<FunctionId>,
    data: &mut Vec<u8>,
) -> Vec<(u32, u32)> {
    let mut origins = vec![(data.len() as u32, start as u32)];
    let functions = symbols.functions.iter().zip(FunctionId::all());
    for (function, id) in functions.filter(|(function, _)| !function.body.is_empty()) {
        let end = function.body.end as usize;
        if left_out.contains(&id) {
            data.extend(EMPTY_BODY);
        } else {
            let moved = |&(new, old): &(u32, u32)| old.wrapping_sub(new);
            let here = (data.len() as u32, start as u32);
            origins.extend((origins.last().map(moved) != Some(moved(&here))).then_some(here));
            data.extend(&wasm[start..end]);
        }
        start = end;
    }
    origins
}
