//! The part of a module that walrus has to read. Most of a file is debug information, which walrus
//! would copy and then drop.

use std::collections::BTreeSet;

use wasm_encoder::{Encode, RawSection, Section, SectionId};
use wasmparser::{Parser, Payload};

use crate::ids::FunctionId;
use crate::{Error, Symbols};

/// A body with its length: no locals, `unreachable` and `end`.
const EMPTY_BODY: [u8; 4] = [3, 0, 0x00, 0x0b];

/// Where each stretch of code starts, in the essence and in the original.
pub(crate) struct Origins(Vec<(u32, u32)>);

impl Origins {
    /// The original offset of an instruction.
    pub fn of(&self, offset: u32) -> u32 {
        let stretch = self.0.partition_point(|&(start, _)| start <= offset).checked_sub(1);
        stretch.map_or(offset, |index| self.0[index].1 + (offset - self.0[index].0))
    }
}

/// A module with the same indices, in which the functions that are `left_out` have empty bodies.
pub(crate) fn of(
    wasm: &[u8],
    symbols: &Symbols,
    keep_names: bool,
    left_out: &BTreeSet<FunctionId>,
) -> Result<(Vec<u8>, Origins), Error> {
    let (mut essence, mut origins) = (wasm_encoder::Module::HEADER.to_vec(), Vec::new());
    for payload in Parser::new(0).parse_all(wasm) {
        match payload? {
            Payload::CustomSection(section)
                if section.name().starts_with(".debug")
                    || section.name() == "name" && !keep_names => {}
            Payload::CodeSectionStart { count, range, size } => {
                let mut data = Vec::new();
                count.encode(&mut data);
                origins = copy_code(wasm, symbols, range.end - size as usize, left_out, &mut data);
                RawSection { id: SectionId::Code.into(), data: &data }.append_to(&mut essence);
                let section_start = (essence.len() - data.len()) as u32;
                origins.iter_mut().for_each(|(start, _)| *start += section_start);
            }
            other => {
                if let Some((id, range)) = other.as_section() {
                    RawSection { id, data: &wasm[range] }.append_to(&mut essence);
                }
            }
        }
    }
    Ok((essence, Origins(origins)))
}

/// Appends the functions, which begin at `start`, and gives the origins of their stretches in `data`.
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
