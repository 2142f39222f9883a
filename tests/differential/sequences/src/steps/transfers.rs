//! Steps that read, write and copy bytes through descriptors of any kind.

use std::ffi::c_int;

use super::Steps;
use crate::call::{Named, buffer, digest, null};
use crate::process::{Kind, Process};

pub const STEPS: Steps = &[(6, read), (6, write), (1, copy)];

const STREAMS: &[Kind] =
    &[Kind::File, Kind::Device, Kind::Pipe, Kind::Socket, Kind::Counter, Kind::Timer];

/// The sizes of transfers. Sockets get only small ones, since Linux tunes their buffers as it goes.
fn lengths(process: &Process, fd: c_int) -> &'static [usize] {
    match process.kind(fd) {
        Some(Kind::Counter | Kind::Timer) => &[8, 8, 8, 8, 0, 7, 16],
        Some(Kind::Socket) => &[0, 1, 10, 100, 1000],
        _ => &[0, 1, 10, 100, 100, 1000, 4096, 4097, 30_000, 70_000],
    }
}

/// Describes a buffer as three parts, of which the middle one is empty.
pub fn parts(bytes: &mut [u8]) -> [libc::iovec; 3] {
    let (first, last) = bytes.split_at_mut(bytes.len() / 3);
    [first, &mut [], last].map(|part| libc::iovec { iov_len: part.len(), iov_base: buffer(part) })
}

fn read(process: &mut Process) {
    let fd = process.descriptor(STREAMS);
    let mut bytes = vec![0; process.pick(lengths(process, fd))];
    let (length, mut parts) = (bytes.len(), parts(&mut bytes));
    let all_parts = Named(parts.as_mut_ptr(), format!("{length} bytes"));
    let count = match process.below(10) {
        0 => call!(pread(fd, buffer(&mut bytes), length, process.offset())),
        1 => call!(preadv(fd, all_parts, 3, process.offset())),
        2 => call!(readv(fd, all_parts, 3)),
        _ => call!(read(fd, buffer(&mut bytes), length)),
    };
    count.into_iter().for_each(|count| show!("{}", digest(&bytes[..count as usize])));
}

fn write(process: &mut Process) {
    let fd = process.descriptor(STREAMS);
    let mut bytes = process.bytes(lengths(process, fd));
    if process.kind(fd) == Some(Kind::Counter) && bytes.len() >= 8 {
        let value = process.pick(&[0, 1, 1, 3, u64::MAX - 1, u64::MAX]);
        bytes[..8].copy_from_slice(&value.to_ne_bytes());
        show!("the value is {value}");
    }
    let (length, mut parts) = (bytes.len(), parts(&mut bytes));
    let all_parts = Named(parts.as_mut_ptr(), format!("{length} bytes"));
    match process.below(10) {
        0 => call!(pwrite(fd, buffer(&mut bytes), length, process.offset())),
        1 => call!(pwritev(fd, all_parts, 3, process.offset())),
        2 => call!(writev(fd, all_parts, 3)),
        _ => call!(write(fd, buffer(&mut bytes), length)),
    };
}

/// Copies between two descriptors within the kernel.
fn copy(process: &mut Process) {
    let (from, to) = (process.descriptor(STREAMS), process.descriptor(STREAMS));
    let length = process.pick(lengths(process, to));
    let mut offsets = [process.offset(), process.offset()];
    let [from_offset, to_offset] = offsets.each_mut().map(|offset| match process.chance(30) {
        true => Named(&raw mut *offset, format!("&{offset}")),
        false => Named(null(), "null".into()),
    });
    match process.below(3) {
        0 => call!(sendfile(to, from, from_offset, length)),
        1 => call!(copy_file_range(from, from_offset, to, to_offset, length, 0u32)),
        _ => call!(splice(from, from_offset, to, to_offset, length, named!(SPLICE_F_NONBLOCK))),
    };
    show!("the offsets are {offsets:?}");
}
