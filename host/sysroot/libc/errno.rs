//! `errno`, and C's ways of reporting a failure.

use core::cell::Cell;
use core::ffi::c_int;

#[thread_local]
static ERRNO: Cell<c_int> = Cell::new(0);

#[unsafe(no_mangle)]
pub extern "C" fn __errno_location() -> *mut c_int {
    ERRNO.as_ptr()
}

pub fn get() -> c_int {
    ERRNO.get()
}

/// Sets `errno` to `code`, and returns `value`, which is what the calling C function returns on
/// failure.
pub fn fail<T>(code: c_int, value: T) -> T {
    ERRNO.set(code);
    value
}

/// Converts a result to C's convention: 0 for success, or -1 with `errno` set.
pub fn status(result: Result<(), c_int>) -> c_int {
    result.map_or_else(|code| fail(code, -1), |()| 0)
}

/// Converts what a C function returned to a result. A negative number becomes the current `errno`.
pub fn check<T: PartialOrd + Default>(result: T) -> Result<T, c_int> {
    if result < T::default() { Err(get()) } else { Ok(result) }
}
