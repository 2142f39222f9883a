//! `string.h`. `compiler_builtins` has `memcpy`, `memmove`, `memset`, `memcmp`, `bcmp` and
//! `strlen`.

use core::ffi::{CStr, c_char, c_int, c_void};
use core::ptr::{self, null_mut};
use core::slice;

use crate::heap::malloc;

/// Returns the bytes of a C string, without its NUL.
///
/// # Safety
///
/// `text` must be a C string that outlives `'a`.
pub unsafe fn bytes<'a>(text: *const c_char) -> &'a [u8] {
    CStr::from_ptr(text).to_bytes()
}

/// Returns a range of memory as a slice. Unlike `slice::from_raw_parts`, it accepts null with a
/// length of 0, as C does.
///
/// # Safety
///
/// Unless `length` is 0, `start` must be valid for reading that many bytes during `'a`.
unsafe fn region<'a>(start: *const c_void, length: usize) -> &'a [u8] {
    if length == 0 { &[] } else { slice::from_raw_parts(start.cast(), length) }
}

/// Writes `text` and a NUL at `to`, and returns the address of the NUL.
///
/// # Safety
///
/// `to` must be valid for writing `text.len() + 1` bytes, which must not overlap `text`.
pub unsafe fn put(to: *mut c_char, text: &[u8]) -> *mut c_char {
    ptr::copy_nonoverlapping(text.as_ptr(), to.cast(), text.len());
    *to.add(text.len()) = 0;
    to.add(text.len())
}

/// Copies bytes to the heap as a C string. Returns null if there is no room.
pub fn duplicate(text: &[u8]) -> *mut c_char {
    let copy = malloc(text.len() + 1).cast::<c_char>();
    if !copy.is_null() {
        // SAFETY: `copy` is not null, and is a new allocation with room for the text and the NUL.
        unsafe { put(copy, text) };
    }
    copy
}

fn at<T>(start: *const T, index: Option<usize>) -> *mut T {
    index.map_or(null_mut(), |index| start.wrapping_byte_add(index).cast_mut())
}

fn find(haystack: &[u8], needle: &[u8]) -> Option<usize> {
    if needle.is_empty() {
        Some(0)
    } else {
        haystack.windows(needle.len()).position(|window| window == needle)
    }
}

/// Compares two C strings up to a limit, as `strncmp` does, after passing each byte through a
/// function such as lower-casing.
///
/// # Safety
///
/// Each string must be readable up to its NUL or for `limit` bytes, whichever comes first.
unsafe fn compare(
    left: *const c_char,
    right: *const c_char,
    limit: usize,
    fold: impl Fn(u8) -> u8,
) -> c_int {
    for index in 0..limit {
        let (left, right) = (fold(*left.add(index) as u8), fold(*right.add(index) as u8));
        if left != right || left == 0 {
            return c_int::from(left) - c_int::from(right);
        }
    }
    0
}

#[unsafe(no_mangle)]
unsafe extern "C" fn memchr(start: *const c_void, byte: c_int, length: usize) -> *mut c_void {
    // The length may overstate the memory if the byte comes first, so no slice is made.
    at(start, (0..length).find(|&index| *start.cast::<u8>().add(index) == byte as u8))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn memrchr(start: *const c_void, byte: c_int, length: usize) -> *mut c_void {
    at(start, region(start, length).iter().rposition(|&other| other == byte as u8))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn memmem(
    start: *const c_void,
    length: usize,
    needle: *const c_void,
    size: usize,
) -> *mut c_void {
    at(start, find(region(start, length), region(needle, size)))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn mempcpy(to: *mut u8, from: *const u8, length: usize) -> *mut u8 {
    ptr::copy_nonoverlapping(from, to, length);
    to.add(length)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn explicit_bzero(start: *mut u8, length: usize) {
    start.write_bytes(0, length);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn strnlen(text: *const c_char, limit: usize) -> usize {
    (0..limit).find(|&index| *text.add(index) == 0).unwrap_or(limit)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn strcmp(left: *const c_char, right: *const c_char) -> c_int {
    strncmp(left, right, usize::MAX)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn strcoll(left: *const c_char, right: *const c_char) -> c_int {
    strcmp(left, right)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn strncmp(left: *const c_char, right: *const c_char, limit: usize) -> c_int {
    compare(left, right, limit, |byte| byte)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn strcasecmp(left: *const c_char, right: *const c_char) -> c_int {
    strncasecmp(left, right, usize::MAX)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn strncasecmp(left: *const c_char, right: *const c_char, limit: usize) -> c_int {
    compare(left, right, limit, |byte| byte.to_ascii_lowercase())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn strchr(text: *const c_char, byte: c_int) -> *mut c_char {
    memchr(text.cast(), byte, bytes(text).len() + 1).cast()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn strrchr(text: *const c_char, byte: c_int) -> *mut c_char {
    memrchr(text.cast(), byte, bytes(text).len() + 1).cast()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn strstr(text: *const c_char, needle: *const c_char) -> *mut c_char {
    at(text, find(bytes(text), bytes(needle)))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn strspn(text: *const c_char, set: *const c_char) -> usize {
    let set = bytes(set);
    bytes(text).iter().take_while(|byte| set.contains(byte)).count()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn strcspn(text: *const c_char, set: *const c_char) -> usize {
    let set = bytes(set);
    bytes(text).iter().take_while(|byte| !set.contains(byte)).count()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn strpbrk(text: *const c_char, set: *const c_char) -> *mut c_char {
    at(text, Some(strcspn(text, set)).filter(|&index| *text.add(index) != 0))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stpcpy(to: *mut c_char, from: *const c_char) -> *mut c_char {
    put(to, bytes(from))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn strcpy(to: *mut c_char, from: *const c_char) -> *mut c_char {
    put(to, bytes(from));
    to
}

#[unsafe(no_mangle)]
unsafe extern "C" fn strncpy(to: *mut c_char, from: *const c_char, size: usize) -> *mut c_char {
    let length = strnlen(from, size);
    mempcpy(to.cast(), from.cast(), length).write_bytes(0, size - length);
    to
}

#[unsafe(no_mangle)]
unsafe extern "C" fn strcat(to: *mut c_char, from: *const c_char) -> *mut c_char {
    strncat(to, from, usize::MAX)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn strncat(to: *mut c_char, from: *const c_char, limit: usize) -> *mut c_char {
    put(to.add(bytes(to).len()), region(from.cast(), strnlen(from, limit)));
    to
}

#[unsafe(no_mangle)]
unsafe extern "C" fn strdup(text: *const c_char) -> *mut c_char {
    duplicate(bytes(text))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn strndup(text: *const c_char, limit: usize) -> *mut c_char {
    duplicate(region(text.cast(), strnlen(text, limit)))
}
