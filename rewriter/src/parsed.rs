//! Parses a module with walrus. Parsing does not depend on the plan, so a caller can parse and plan
//! in parallel.

use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

use walrus::{GlobalId, Module, ModuleConfig};

use crate::ids::FunctionId;
use crate::{Error, Symbols, abi, rec_groups, stripped, trim};

/// A module that walrus has parsed, ready to be [rewritten](crate::rewrite_parsed).
pub struct Parsed {
    pub(crate) module: Module,
    pub(crate) indices: WalrusIds,
    pub(crate) left_out: BTreeSet<FunctionId>,
}

impl Parsed {
    /// Parses a Wasm module without the bodies of the functions that are not expected to run, to save
    /// compile time. A call of one sets the global [`abi::MISSED`] and traps.
    ///
    /// The rewriter may still be asked to intercept a left-out function's calls, watch ranges of its
    /// code, or export it. It may not be asked to report that function's branches or atomic accesses,
    /// nor to instrument the module for coverage or the explorer.
    ///
    /// # Errors
    /// When walrus cannot represent the module.
    pub fn without(
        wasm: &[u8],
        symbols: &Symbols,
        left_out: BTreeSet<FunctionId>,
    ) -> Result<Parsed, Error> {
        Parsed::new(wasm, symbols, false, left_out)
    }

    pub(crate) fn new(
        wasm: &[u8],
        symbols: &Symbols,
        keep_names: bool,
        left_out: BTreeSet<FunctionId>,
    ) -> Result<Parsed, Error> {
        let (mut module, mut indices) = parse(wasm, symbols, keep_names, &left_out)?;
        export_for_host(&mut module, indices.stack_pointer);
        trim::leave_out(&mut module, &mut indices.functions, &left_out);
        Ok(Parsed { module, indices, left_out })
    }
}

/// walrus's ids for the original module's functions, in the order of their indices, and for its
/// stack pointer.
#[derive(Clone, Default)]
pub(crate) struct WalrusIds {
    pub functions: Vec<walrus::FunctionId>,
    pub stack_pointer: Option<GlobalId>,
}

fn parse(
    wasm: &[u8],
    symbols: &Symbols,
    keep_names: bool,
    left_out: &BTreeSet<FunctionId>,
) -> Result<(Module, WalrusIds), Error> {
    let found = Arc::new(OnceLock::new());
    let (count, stack_pointer) = (symbols.functions.len() as u32, symbols.stack_pointer);
    let mut config = ModuleConfig::new();
    config.generate_producers_section(false).generate_name_section(keep_names);
    config.preserve_code_transform(true).on_parse({
        let found = Arc::clone(&found);
        move |_, ids| {
            let functions = (0..count).map(|id| ids.get_func(id)).collect::<Result<_, _>>()?;
            let stack_pointer = stack_pointer.and_then(|index| ids.get_global(index).ok());
            found.get_or_init(|| WalrusIds { functions, stack_pointer });
            Ok(())
        }
    });
    let (stripped, origins) = stripped::strip(wasm, symbols, keep_names, left_out)?;
    let explicit = rec_groups::made_explicit(&stripped)?;
    let parsed = explicit.as_deref().unwrap_or(&stripped);
    let moved = (parsed.len() as u32).wrapping_sub(stripped.len() as u32);
    config.on_instr_loc(move |&offset| {
        walrus::InstrLocId::new(origins.of((offset as u32).wrapping_sub(moved)))
    });
    let module =
        config.parse(parsed).map_err(|error| Error::Unrepresentable(format!("{error:#}")))?;
    Ok((module, found.get().cloned().unwrap_or_default()))
}

fn export_for_host(module: &mut Module, stack_pointer: Option<GlobalId>) {
    // A module that was rewritten before keeps its old trampolines, which nothing can arm now.
    let ours = module.exports.iter().filter(|export| export.name.starts_with(abi::PREFIX));
    for stale in ours.map(walrus::Export::id).collect::<Vec<_>>() {
        module.exports.delete(stale);
    }
    if let Some(memory) = module.memories.iter().next() {
        module.exports.add(abi::MEMORY, memory.id());
    }
    if let Some(table) = module.tables.iter().next() {
        module.exports.add(abi::FUNCTION_TABLE, table.id());
    }
    if let Some(global) = stack_pointer {
        module.exports.add(abi::STACK_POINTER, global);
    }
}
