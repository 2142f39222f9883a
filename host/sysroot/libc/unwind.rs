//! The unwinder: a panic is a WebAssembly exception. A guest cannot see its frames, so a backtrace
//! has none.

use core::ffi::{c_int, c_void};
use core::ptr::null_mut;

// LLVM throws and catches with this tag, and leaves its definition to the C library.
core::arch::global_asm!(
    ".globl __cpp_exception",
    ".tagtype __cpp_exception i32",
    "__cpp_exception:"
);
const CPP_EXCEPTION: i32 = 0;

const FOREIGN_EXCEPTION_CAUGHT: c_int = 1;
const END_OF_STACK: c_int = 5;

unsafe extern "C-unwind" {
    #[link_name = "llvm.wasm.throw"]
    fn throw(tag: i32, exception: *mut u8) -> !;
}

/// The first fields of the unwinder's `_Unwind_Exception`, which are all that molerun's C library
/// reads.
#[repr(C)]
struct Exception {
    class: u64,
    cleanup: Option<unsafe extern "C" fn(c_int, *mut Exception)>,
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn _Unwind_RaiseException(exception: *mut Exception) -> c_int {
    throw(CPP_EXCEPTION, exception.cast())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn _Unwind_DeleteException(exception: *mut Exception) {
    if let Some(cleanup) = (*exception).cleanup {
        cleanup(FOREIGN_EXCEPTION_CAUGHT, exception);
    }
}

#[unsafe(no_mangle)]
extern "C" fn _Unwind_Backtrace(_visit: *const c_void, _argument: *mut c_void) -> c_int {
    END_OF_STACK
}

// A backtrace has no frames, so these three are never called. std needs them only to link.

#[unsafe(no_mangle)]
extern "C" fn _Unwind_GetIP(_frame: *mut c_void) -> usize {
    0
}

#[unsafe(no_mangle)]
extern "C" fn _Unwind_GetCFA(_frame: *mut c_void) -> usize {
    0
}

#[unsafe(no_mangle)]
extern "C" fn _Unwind_FindEnclosingFunction(_address: *mut c_void) -> *mut c_void {
    null_mut()
}

/// Visits nothing and returns 0, since a WebAssembly module has no ELF objects.
#[unsafe(no_mangle)]
extern "C" fn dl_iterate_phdr(_visit: *const c_void, _argument: *mut c_void) -> c_int {
    0
}
