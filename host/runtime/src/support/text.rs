//! Files that people write, as their editors save them.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read};
use std::mem::MaybeUninit;
use std::path::Path;

use super::size::show_size;
use crate::error::{Error, ErrorKind};

const MAX_TEXT: u64 = 16 << 20;

/// Reads a file of at most `limit` bytes, so that a wrong path cannot use up the memory.
pub(crate) fn read_at_most(file: &File, limit: u64) -> io::Result<Vec<u8>> {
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

/// Otherwise most of the time of reading a large file goes into faults on the buffer's pages.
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

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark. The error is a line number.
pub(crate) fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, usize> {
    let line_after = |text: &[u8]| 1 + text.iter().filter(|&&byte| byte == b'\n').count();
    let (unit, bytes): (fn([u8; 2]) -> u16, _) = match bytes {
        [0xff, 0xfe, rest @ ..] => (u16::from_le_bytes, rest),
        [0xfe, 0xff, rest @ ..] => (u16::from_be_bytes, rest),
        // Each of our formats starts with ASCII, which UTF-16 pads with a zero.
        [1..=0x7f, 0, ..] => (u16::from_le_bytes, bytes),
        [0, 1..=0x7f, ..] => (u16::from_be_bytes, bytes),
        _ => {
            let bytes = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes);
            let text =
                str::from_utf8(bytes).map_err(|error| line_after(&bytes[..error.valid_up_to()]));
            return text.map(Cow::Borrowed);
        }
    };
    let (pairs, odd) = bytes.as_chunks();
    let mut text = String::new();
    for decoded in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(decoded.map_err(|_| line_after(text.as_bytes()))?);
    }
    if odd.is_empty() { Ok(text.into()) } else { Err(line_after(text.as_bytes())) }
}

/// Reads a text file, and gives it `\n` for line ends.
///
/// # Errors
/// When it cannot be read, is over 16 MiB, or is in neither UTF-8 nor UTF-16.
pub fn read_text(path: &Path) -> Result<String, Error> {
    let fail = |reason: String| Error::new(ErrorKind::Io, format!("{}{reason}", path.display()));
    let bytes = File::open(path).and_then(|file| read_at_most(&file, MAX_TEXT));
    let bytes = bytes.map_err(|error| fail(format!(": {error}")))?;
    let text = decode(&bytes)
        .map_err(|line| fail(format!(":{line}: not UTF-8 or UTF-16; save it as UTF-8")))?;
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// A source file that debug information names, which may be anything: a pipe would never end.
pub fn read_source(path: &str) -> Option<String> {
    let is_file = std::fs::metadata(path).is_ok_and(|found| found.is_file());
    let bytes = read_at_most(&is_file.then(|| File::open(path))?.ok()?, MAX_TEXT).ok()?;
    Some(String::from_utf8_lossy(&bytes).into_owned())
}
