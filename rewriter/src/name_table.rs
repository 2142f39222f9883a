//! Keeps the functions' names in one block of bytes, so that they can be read from the cache
//! without being copied.

use std::fmt;
use std::sync::Arc;

/// Each function's name from the name section, still mangled.
///
/// The names are in one block of bytes. The block starts with two little-endian `u32` for each
/// function, which are the offsets at which its name starts and ends.
#[derive(Clone, Default)]
pub struct NameTable(Option<Arc<dyn AsRef<[u8]> + Send + Sync>>);

impl NameTable {
    /// Packs the mangled names of a module's functions into one block of bytes. A name's index in
    /// `names` is its function's index.
    pub fn new(names: &[&str]) -> Self {
        let mut end = size_of::<[u32; 2]>() * names.len();
        let mut block = Vec::new();
        for name in names {
            block.extend((end as u32).to_le_bytes());
            end += name.len();
            block.extend((end as u32).to_le_bytes());
        }
        block.extend(names.iter().flat_map(|name| name.bytes()));
        NameTable::from_block(block)
    }

    /// Restores the table of a module's function names from bytes that [`block`](Self::block) has
    /// returned, without copying them.
    pub fn from_block(block: impl AsRef<[u8]> + Send + Sync + 'static) -> Self {
        NameTable(Some(Arc::new(block)))
    }

    /// The whole table of a module's function names as bytes, for storing in the disk cache.
    pub fn block(&self) -> &[u8] {
        self.0.as_deref().map_or(&[], AsRef::as_ref)
    }

    /// The mangled name of the function with index `id`. `None` if the index is out of range or the
    /// name is empty.
    pub fn get(&self, id: u32) -> Option<&str> {
        let block = self.block();
        let range = u64::from_le_bytes(*block.as_chunks().0.get(id as usize)?);
        let name = block.get(range as u32 as usize..(range >> 32) as usize)?;
        str::from_utf8(name).ok().filter(|name| !name.is_empty())
    }
}

impl fmt::Debug for NameTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "NameTable({} bytes)", self.block().len())
    }
}
