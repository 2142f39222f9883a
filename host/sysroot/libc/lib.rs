//! The part of the C library that lives in the guest: the functions that return pointers or need no
//! world. Each C function that is not defined here becomes an import, which the host answers.
//!
//! The types are those of std's own `libc` crate. Threads run one at a time, but a thread can be
//! preempted in any loop, so shared state is behind a [`lock::Lock`].
//!
//! # Safety
//! An `unsafe extern` function has the contract of the C function of its name, and its body relies
//! on only that. Every other `unsafe fn` says what it requires. "A C string" means a pointer to
//! bytes that end in a NUL and that nothing changes while they are in use.

#![no_std]
// Or LLVM would turn the body of `calloc` or `strcpy` into a call of itself.
#![no_builtins]
#![feature(asm_experimental_arch, link_llvm_intrinsics, rustc_private, thread_local)]
#![allow(internal_features, unsafe_op_in_unsafe_fn)]

extern crate dlmalloc;
extern crate libc;
extern crate molerun_libm as libm;

mod calendar;
mod dirent;
mod environment;
mod errno;
mod heap;
mod host;
mod keys;
mod lock;
mod math;
mod messages;
mod mman;
mod netdb;
mod start;
mod string;
mod sync;
mod unwind;
mod users;

const _: () = assert!(
    size_of::<libc::time_t>() == 8,
    "this compiler's `libc` crate has no 64-bit `time_t` for musl"
);
