//! Steps that map memory and files, and use the mappings.

use std::ffi::c_void;

use super::Steps;
use crate::call::{Named, Zeroed, digest, null};
use crate::process::{Kind, Mapping, Process, copy_out_of_reach};

pub const STEPS: Steps =
    &[(6, map), (6, store), (4, load), (2, unmap), (2, sync), (2, protect), (2, advise)];

const PAGE: usize = 4096;

fn protection(process: &mut Process) -> Named<i32> {
    named!(PROT_READ) | some_of!(process, PROT_WRITE 75)
}

fn map(process: &mut Process) {
    let length = process.pick(&[1, 100, PAGE, PAGE, PAGE + 1, 3 * PAGE, 3 * PAGE, 0]);
    let offset = process.pick(&[0i64, 0, 0, 0, 0, 0, 4096, 8192, 1]);
    let (protection, fd) = (protection(process), process.descriptor(&[Kind::File, Kind::Device]));
    let flags = one_of!(process, MAP_SHARED MAP_SHARED MAP_SHARED MAP_SHARED MAP_PRIVATE MAP_PRIVATE 0)
        | some_of!(process, MAP_ANONYMOUS 15, MAP_POPULATE 5, MAP_NORESERVE 5);
    let is_of_file = flags.0 & libc::MAP_ANONYMOUS == 0 && process.kind(fd) == Some(Kind::File);
    // A mapping of `/dev/zero` from an offset, or of a socket, has pages that cannot be touched.
    if !is_of_file && (offset >= 4096 || process.kind(fd) == Some(Kind::Socket)) {
        return;
    }
    let mapped = call!(hidden mmap(null(), length, protection.clone(), flags, fd, offset));
    let Some(start) = mapped else { return };
    let file = is_of_file.then(|| (copy_out_of_reach(fd), offset));
    let start = std::ptr::with_exposed_provenance_mut(start as usize);
    process.mappings.push(Mapping { start, length, protection: protection.0, file });
}

/// Chooses the index of a mapping. None if there is no mapping.
fn choose(process: &mut Process) -> Option<usize> {
    process.index(process.mappings.len())
}

/// Chooses a mapping, and gives its index, its address and its length. The address is seldom misaligned.
fn range(process: &mut Process) -> Option<(usize, Named<*mut c_void>, usize)> {
    let (index, skipped) = (choose(process)?, usize::from(process.chance(5)));
    let Mapping { start, length, .. } = process.mappings[index];
    let start = Named(start.wrapping_add(skipped).cast(), format!("mapping {index} + {skipped}"));
    Some((index, start, length))
}

/// The number of a mapping's bytes that can be touched now. Pages past the file's end raise `SIGBUS`, and
/// what becomes of a store between the file's end and the page's differs among file systems.
fn usable(mapping: &Mapping) -> usize {
    let Some((fd, offset)) = mapping.file else { return mapping.length };
    let mut found = libc::stat::zeroed();
    call!(silent fstat(fd, &mut found));
    mapping.length.min((found.st_size - offset).max(0) as usize)
}

fn store(process: &mut Process) {
    let Some(index) = choose(process) else { return };
    let (at, bytes) = (process.pick(&[0, 3, 4090, 5000]), process.bytes(&[1, 10, 100]));
    let mapping = &process.mappings[index];
    if mapping.protection & libc::PROT_WRITE != 0 && at + bytes.len() <= usable(mapping) {
        println!("store {} bytes at {at} in mapping {index}", bytes.len());
        // SAFETY: the range is mapped for writing and is within its file, and no reference points into it.
        unsafe { mapping.start.add(at).copy_from(bytes.as_ptr(), bytes.len()) };
    }
}

fn load(process: &mut Process) {
    let Some(index) = choose(process) else { return };
    println!("load mapping {index} = {}", contents(&process.mappings[index]));
}

fn contents(mapping: &Mapping) -> String {
    // SAFETY: the range is mapped for reading and is within its file. The other processes of the
    // sequence are waiting, so nothing changes the bytes while they are borrowed.
    digest(unsafe { std::slice::from_raw_parts(mapping.start, usable(mapping)) })
}

fn unmap(process: &mut Process) {
    let Some((index, start, length)) = range(process) else { return };
    if call!(munmap(start, length)).is_some() {
        process.mappings.remove(index);
    }
}

fn sync(process: &mut Process) {
    let Some((_, start, length)) = range(process) else { return };
    call!(msync(
        start,
        length,
        some_of!(process, MS_SYNC 60, MS_ASYNC 20, MS_INVALIDATE 10, 0x40 3)
    ));
}

fn protect(process: &mut Process) {
    let Some((index, start, length)) = range(process) else { return };
    let protection = protection(process);
    if call!(mprotect(start, length, protection.clone())).is_some() {
        process.mappings[index].protection = protection.0;
    }
}

fn advise(process: &mut Process) {
    let Some((_, start, length)) = range(process) else { return };
    let advice = one_of!(process, MADV_NORMAL MADV_RANDOM MADV_SEQUENTIAL MADV_WILLNEED MADV_DONTNEED
        MADV_DONTNEED MADV_DONTFORK MADV_DONTDUMP MADV_WIPEONFORK 77);
    call!(madvise(start, length, advice));
}

pub fn show_state(process: &Process) {
    for (index, mapping) in process.mappings.iter().enumerate() {
        show!("mapping {index} holds {}", contents(mapping));
    }
}
