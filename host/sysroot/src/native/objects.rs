//! Object files that stand for code which is not there.

use wasm_encoder::{
    ConstExpr, CustomSection, DataSection, DataSymbolDefinition, EntityType, ImportSection,
    LinkingSection, MemoryType, Module, SymbolTable,
};

/// The address that the linker gives to the first undefined C variable, as of a library that is
/// missing for WebAssembly. It lies beyond the end of a test's memory, so any access traps, and the
/// runtime recognises these variables by their addresses.
const ABSENT_START: u32 = 0xf000_0000;
/// The size of the range of inaccessible addresses over which the linker spreads undefined C
/// variables, as of libraries that are missing for WebAssembly.
const ABSENT_SIZE: u32 = 0x0800_0000;
/// The symbol flag `WASM_SYM_ABSOLUTE`, which lets a symbol's address lie outside its segment.
const ABSOLUTE: u32 = 0x200;

/// Returns an object file that defines nothing.
pub(super) fn empty() -> Vec<u8> {
    let mut module = Module::new();
    // The version of the section, and nothing more.
    module.section(&CustomSection { name: "linking".into(), data: [2][..].into() });
    module.finish()
}

/// Returns an object file that defines and exports a variable for each of `names`, whose address can
/// be taken but any use of which traps. The linker cannot import data, and would put an undefined
/// variable at address 0, which is ordinary memory.
pub(super) fn absent_variables(names: &[&str]) -> Vec<u8> {
    let mut symbols = SymbolTable::new();
    let step = (ABSENT_SIZE / names.len().max(1) as u32) & !15;
    for (name, index) in names.iter().zip(0..) {
        let place = DataSymbolDefinition { index: 0, offset: ABSENT_START + index * step, size: 0 };
        symbols.data(ABSOLUTE | SymbolTable::WASM_SYM_EXPORTED, name, Some(place));
    }
    let memory = MemoryType {
        minimum: 1,
        maximum: None,
        memory64: false,
        shared: false,
        page_size_log2: None,
    };
    let mut module = Module::new();
    module.section(ImportSection::new().import(
        "env",
        "__linear_memory",
        EntityType::Memory(memory),
    ));
    module.section(DataSection::new().active(0, &ConstExpr::i32_const(0), [0]));
    module.section(LinkingSection::new().symbol_table(&symbols));
    module.finish()
}
