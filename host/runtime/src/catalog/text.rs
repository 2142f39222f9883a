//! Strings that are read in place from the cache. A module has tens of thousands of long names, of
//! which a warm run reads few.

use std::fmt;
use std::ops::Deref;

use molerun_rewriter::NameTable;

/// A string that is either owned, or read in place from a mapped cache entry without being copied.
pub struct Text(Storage);

enum Storage {
    Own(String),
    Cached(NameTable, u32),
}

impl Text {
    pub(super) fn cached(table: &NameTable, index: usize) -> Text {
        Text(Storage::Cached(table.clone(), index as u32))
    }
}

impl From<String> for Text {
    fn from(text: String) -> Text {
        Text(Storage::Own(text))
    }
}

impl Default for Text {
    fn default() -> Text {
        String::new().into()
    }
}

impl Deref for Text {
    type Target = str;

    fn deref(&self) -> &str {
        match &self.0 {
            Storage::Own(text) => text,
            Storage::Cached(table, index) => table.get(*index).unwrap_or_default(),
        }
    }
}

impl fmt::Display for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&**self, f)
    }
}

impl fmt::Debug for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&**self, f)
    }
}
