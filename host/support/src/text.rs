//! Reads the files that people write, however their editors save them.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read};
use std::mem::MaybeUninit;
use std::path::Path;

use crate::size::show_size;

const MAX_TEXT: u64 = 16 << 20;

/// Reads a file of at most `limit` bytes, so that a wrong path cannot use up the memory.
///
/// # Errors
/// When the file cannot be read, or is larger than the limit.
pub fn read_at_most(file: &File, limit: u64) -> io::Result<Vec<u8>> {
    let (size, mut bytes) = (file.metadata()?.len(), Vec::new());
    if size <= limit {
        bytes.try_reserve_exact(size as usize)?;
        prefer_huge_pages(bytes.spare_capacity_mut());
        // A pipe or a device has no size to go by.
        if file.take(limit + 1).read_to_end(&mut bytes)? as u64 <= limit {
            return Ok(bytes);
        }
    }
    let limit = show_size(limit);
    Err(io::Error::other(format!("larger than the limit of {limit}; is it the right file?")))
}

/// Asks the kernel to back the buffer with huge pages. Otherwise most of the time of reading a large
/// file goes into page faults.
#[cfg(target_os = "linux")]
fn prefer_huge_pages(buffer: &mut [MaybeUninit<u8>]) {
    const HUGE_PAGE: usize = 2 << 20;
    let skipped = buffer.as_ptr().align_offset(HUGE_PAGE);
    if let Some(pages) = buffer.get_mut(skipped..).filter(|rest| rest.len() >= HUGE_PAGE) {
        let length = pages.len() / HUGE_PAGE * HUGE_PAGE;
        // SAFETY: the range is in the buffer, and this advice leaves its contents as they are.
        unsafe { libc::madvise(pages.as_mut_ptr().cast(), length, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn prefer_huge_pages(_: &mut [MaybeUninit<u8>]) {}

/// Decodes UTF-8, or UTF-16 if the bytes start with its byte-order mark.
///
/// # Errors
/// The number of the first line that does not decode.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, usize> {
    let (text, _, has_errors) = encoding_rs::UTF_8.decode(bytes);
    // No format of ours has a NUL, and UTF-16 without its mark is full of them.
    match text.find(|c| c == '\0' || has_errors && c == char::REPLACEMENT_CHARACTER) {
        Some(at) => Err(1 + text[..at].matches('\n').count()),
        None => Ok(text),
    }
}

/// Reads a text file, and turns each of its line ends into `\n`.
///
/// # Errors
/// When the file cannot be read, is over 16 MiB, or is in neither UTF-8 nor UTF-16.
pub fn read_text(path: &Path) -> io::Result<String> {
    let fail = |kind, reason: String| io::Error::new(kind, format!("{}{reason}", path.display()));
    let bytes = File::open(path).and_then(|file| read_at_most(&file, MAX_TEXT));
    let bytes = bytes.map_err(|error| fail(error.kind(), format!(": {error}")))?;
    let text = decode(&bytes).map_err(|line| {
        fail(
            io::ErrorKind::InvalidData,
            format!(":{line}: not UTF-8, or UTF-16 with a byte-order mark; save it as UTF-8"),
        )
    })?;
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// Reads a source file that debug information names. None if it cannot be read or is no regular file,
/// since a pipe would never end.
pub fn read_source(path: &str) -> Option<String> {
    let is_file = std::fs::metadata(path).is_ok_and(|found| found.is_file());
    let bytes = read_at_most(&is_file.then(|| File::open(path))?.ok()?, MAX_TEXT).ok()?;
    Some(String::from_utf8_lossy(&bytes).into_owned())
}
