//! The imports that the `libc` crate does not declare.

use core::ffi::{c_char, c_int};

/// One IP address that [`resolve`] has found for a host name.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Address {
    pub family: u16,
    /// The port of a resolved network address, as a plain number and not in network byte order.
    pub port: u16,
    /// The IP address. An IPv4 address takes the first four bytes.
    pub bytes: [u8; 16],
}

#[link(wasm_import_module = "molerun_linux")]
unsafe extern "C" {
    /// Writes the program's arguments to `buffer`, one after another and each with a NUL. Returns
    /// their full length, even if they do not fit.
    pub fn args(buffer: *mut c_char, capacity: usize) -> usize;
    /// Writes the program's environment variables to `buffer`, each as `NAME=value` with a NUL, as
    /// [`args`] does for the arguments. Returns their full length, even if they do not fit.
    pub fn environ(buffer: *mut c_char, capacity: usize) -> usize;
    /// Writes the canonical form of a path to `buffer`, with no NUL. Returns its full length, or -1
    /// with `errno` set.
    pub fn realpath(path: *const c_char, buffer: *mut c_char, capacity: usize) -> isize;
    /// Resolves a host name, and writes at most `capacity` addresses to `out`. Returns how many
    /// addresses the name has, or -1 if it is unknown.
    pub fn resolve(name: *const c_char, port: u32, out: *mut Address, capacity: usize) -> isize;
}

// Naming the module keeps this apart from our own `exit`, which runs the handlers first.
#[link(wasm_import_module = "env")]
unsafe extern "C" {
    pub safe fn exit(code: c_int) -> !;
}

unsafe extern "C" {
    pub fn getdents64(descriptor: c_int, buffer: *mut u8, capacity: usize) -> isize;
    pub safe fn sched_yield() -> c_int;
    pub safe fn abort() -> !;
}
