//! Guesses which functions a function may call, directly or through pointers and vtables. The guess
//! only chooses what to compile first, so it may be incomplete.

use wasmparser::{BinaryReader, DataKind, DataSectionReader, Operator};

use crate::Symbols;
use crate::ids::FunctionId;
use crate::symbols::constant;

/// The length in bytes of an `i32.const` whose operand the linker has relocated. The linker pads
/// such an operand to five bytes, which tells an address from an ordinary number.
const RELOCATED_LENGTH: u32 = 6;
/// The number of words before the methods in a Rust vtable: the destructor, the size and the
/// alignment.
const VTABLE_HEADER: usize = 3;
/// How many methods are read from a Rust vtable when guessing which functions may be called. The
/// module does not record a vtable's real length.
const MAX_METHODS: usize = 8;

/// Finds the functions that a function refers to, in its code and in the vtables that it mentions.
pub struct References<'a> {
    wasm: &'a [u8],
    symbols: &'a Symbols,
    /// The address and the bytes of each data segment.
    segments: Vec<(u32, &'a [u8])>,
}

impl<'a> References<'a> {
    /// Prepares to find which functions each function of the module `wasm` refers to, directly or
    /// through vtables. `symbols` describes that module.
    pub fn new(wasm: &'a [u8], symbols: &'a Symbols) -> Self {
        let data = &wasm[symbols.data.start as usize..symbols.data.end as usize];
        let segments = DataSectionReader::new(BinaryReader::new(data, 0)).into_iter().flatten();
        let segments = segments.flatten().filter_map(|segment| match &segment.kind {
            DataKind::Active { offset_expr, .. } => Some((constant(offset_expr)?, segment.data)),
            DataKind::Passive => None,
        });
        References { wasm, symbols, segments: segments.collect() }
    }

    /// The functions that function `id` calls or takes a pointer to, and the methods of each vtable
    /// whose address it takes.
    pub fn of(&self, id: FunctionId) -> Vec<FunctionId> {
        let (mut found, mut last_constant) = (Vec::new(), None);
        for (operator, offset) in self.symbols.located_operators(self.wasm, id) {
            if let Some((value, start)) = last_constant.take()
                && offset - start == RELOCATED_LENGTH
            {
                found.extend(self.symbols.table.get(&value));
                found.extend(self.vtable(value).into_iter().flatten());
            }
            match operator {
                Operator::Call { function_index } => found.push(FunctionId(function_index)),
                Operator::I32Const { value } => last_constant = Some((value as u32, offset)),
                _ => {}
            }
        }
        found
    }

    /// The methods and the destructor of the vtable at `address`. `None` if the data there does not
    /// look like a vtable.
    fn vtable(&self, address: u32) -> Option<impl Iterator<Item = &FunctionId>> {
        let within = |&(start, bytes): &(u32, &'a [u8])| {
            bytes.get(address.checked_sub(start)? as usize..).filter(|rest| !rest.is_empty())
        };
        let words = self.segments.iter().find_map(within)?.as_chunks::<4>().0;
        let (header, methods) = words.split_first_chunk::<VTABLE_HEADER>()?;
        let [destructor, size, alignment] = header.map(u32::from_le_bytes);
        let table = &self.symbols.table;
        let is_vtable = (destructor == 0 || table.contains_key(&destructor))
            && alignment.is_power_of_two()
            && size.is_multiple_of(alignment);
        let methods = methods.iter().take(MAX_METHODS);
        let methods = methods.map_while(|&word| table.get(&u32::from_le_bytes(word)));
        is_vtable.then(|| methods.chain(table.get(&destructor)))
    }
}
