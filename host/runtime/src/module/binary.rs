//! Reads a module's file. A run from the cache seldom needs the original bytes, so they can be read
//! on demand.

use std::borrow::Cow;
use std::fs::File;
use std::path::Path;
use std::sync::{Arc, LazyLock, OnceLock};

use molerun_support::cache::{Cache, Stamp};
use molerun_values::DebugInfo;

use crate::error::{Error, ErrorKind};

const MAX_MODULE_SIZE: u64 = 1 << 30;

type Read = Box<dyn FnOnce() -> Arc<Vec<u8>> + Send>;

/// A module's original bytes, their hash and their DWARF. The bytes and the DWARF are read on first
/// use.
pub(crate) struct Binary {
    pub hash: blake3::Hash,
    bytes: LazyLock<Arc<Vec<u8>>, Read>,
    debug: OnceLock<DebugInfo>,
}

impl Binary {
    pub fn new(wasm: Vec<u8>) -> Binary {
        Binary::lazy(blake3::hash(&wasm), Box::new(|| Arc::new(wasm)))
    }

    fn lazy(hash: blake3::Hash, read: Read) -> Binary {
        Binary { hash, bytes: LazyLock::new(read), debug: OnceLock::new() }
    }

    /// Opens a module's file. If the cache knows the file's hash, the bytes are read only when they
    /// are needed.
    ///
    /// The file stays open, so a build that replaces it does no harm. If something writes into the
    /// open file, `on_changed_file` is called.
    pub fn open(
        path: &Path,
        cache: &Cache,
        on_changed_file: fn(Error) -> !,
    ) -> Result<Binary, Error> {
        let file = File::open(path).map_err(cannot_read)?;
        let (Some(stamp), Ok(path)) = (Stamp::of(&file), std::path::absolute(path)) else {
            return read(&file).map(Binary::new);
        };
        let name = path.as_os_str().as_encoded_bytes();
        let Some(hash) = cache.recall(name, stamp) else {
            let binary = Binary::new(read(&file)?);
            cache.remember(name, stamp, &binary.hash);
            return Ok(binary);
        };
        let read_same = move || match read(&file) {
            Ok(wasm) if Stamp::of(&file) == Some(stamp) || blake3::hash(&wasm) == hash => {
                Arc::new(wasm)
            }
            failed => {
                let changed = || Error::new(ErrorKind::Io, "it changed while it ran: run it again");
                on_changed_file(failed.err().unwrap_or_else(changed).within(path.display()))
            }
        };
        Ok(Binary::lazy(hash, Box::new(read_same)))
    }

    pub fn bytes(&self) -> &Arc<Vec<u8>> {
        &self.bytes
    }

    pub fn debug(&self) -> &DebugInfo {
        self.debug.get_or_init(|| DebugInfo::new(self.bytes()))
    }
}

/// Reads a `.wasm` or `.wat` file, and returns the module in the binary format.
///
/// # Errors
/// When the file cannot be read, is over 1 GiB, or is text that does not parse.
pub fn read_module(path: &Path) -> Result<Vec<u8>, Error> {
    let file = File::open(path).map_err(cannot_read);
    file.and_then(|file| read(&file)).map_err(|error| error.within(path.display()))
}

fn read(file: &File) -> Result<Vec<u8>, Error> {
    from_text_or_binary(molerun_support::read_at_most(file, MAX_MODULE_SIZE).map_err(cannot_read)?)
}

fn cannot_read(error: std::io::Error) -> Error {
    Error::new(ErrorKind::Io, error.to_string())
}

pub(crate) fn from_text_or_binary(bytes: Vec<u8>) -> Result<Vec<u8>, Error> {
    let is_module = |text: &Cow<'_, str>| text.trim_start().starts_with(['(', ';']);
    let text =
        (!bytes.starts_with(b"\0asm")).then(|| molerun_support::decode(&bytes).ok()).flatten();
    let Some(text) = text.filter(is_module) else { return Ok(bytes) };
    if text.contains("(component") && !text.contains("(module") {
        return Err(molerun_rewriter::Error::Component.into());
    }
    wat::parse_str(&text).map_err(|error| {
        // The first two lines hold the message and the place; the rest quotes the source.
        let error = error.to_string();
        let mut lines = error.lines().map(|line| line.trim().trim_start_matches("--> <anon>:"));
        let (message, place) = (lines.next().unwrap_or_default(), lines.next());
        let place = place.map(|place| format!(" (at line {place})")).unwrap_or_default();
        Error::new(ErrorKind::InvalidModule, format!("invalid text module: {message}{place}"))
    })
}
