//! Works around walrus's merging of types. walrus takes a standalone type for a member of a
//! recursion group that has the same shape. In WebAssembly the two differ, so indirect calls, casts
//! and imports would change their meaning.

use walrus::{CompositeType, FunctionType, Module, TypeId, ValType};
use wasm_encoder::{Encode, Section};
use wasmparser::{Parser, Payload, TypeSectionReader};

use crate::Error;

/// The bytes that start a recursion group of one type: the `rec` opcode and the count.
const GROUP_OF_ONE: [u8; 2] = [0x4e, 1];

/// Finds or adds a function type that is not part of a larger recursion group, so that it matches
/// the type of a host function.
pub(crate) fn hook_type(module: &mut Module, params: &[ValType], results: &[ValType]) -> TypeId {
    let found = module.types.add(params, results);
    if module.types.rec_group_for_type(found).is_none_or(|group| group.types.len() == 1) {
        return found;
    }
    let own = CompositeType::Function(FunctionType::new(params.into(), results.into()));
    module.types.add_rec_group(1, |_| vec![(own, true, None)])[0]
}

/// Copies the module with each standalone type wrapped in a recursion group of its own, which
/// walrus does not merge. `None` if no group has several types, so that no copy is needed.
pub(crate) fn made_explicit(wasm: &[u8]) -> Result<Option<Vec<u8>>, Error> {
    let mut start = wasm_encoder::Module::HEADER.len();
    for payload in Parser::new(0).parse_all(wasm) {
        match payload? {
            Payload::TypeSection(groups) => return with_explicit_groups(wasm, start, groups),
            Payload::CustomSection(section) => start = section.range().end,
            Payload::Version { .. } => {}
            _ => break,
        }
    }
    Ok(None)
}

fn with_explicit_groups(
    wasm: &[u8],
    start: usize,
    section: TypeSectionReader<'_>,
) -> Result<Option<Vec<u8>>, Error> {
    let end = section.range().end;
    let groups = section.into_iter_with_offsets().collect::<Result<Vec<_>, _>>()?;
    if groups.iter().all(|(_, group)| group.types().len() <= 1) {
        return Ok(None);
    }
    let mut data = Vec::new();
    groups.len().encode(&mut data);
    let ends = groups.iter().skip(1).map(|(next, _)| *next).chain([end]);
    for ((start, group), end) in groups.iter().zip(ends) {
        if !group.is_explicit_rec_group() {
            data.extend(GROUP_OF_ONE);
        }
        data.extend(&wasm[*start..end]);
    }
    let mut explicit = wasm[..start].to_vec();
    wasm_encoder::RawSection { id: wasm_encoder::SectionId::Type.into(), data: &data }
        .append_to(&mut explicit);
    explicit.extend(&wasm[end..]);
    Ok(Some(explicit))
}
