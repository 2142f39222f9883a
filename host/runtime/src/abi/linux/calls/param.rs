//! The roles of a C function's parameters. A role says what an argument adds to the request's
//! `numbers` or `inputs`, and which piece of the reply is written through it.

use molerun_rewriter::ValKind;

use super::layout::{Bytes, Field, Width};
use super::layouts::{timespec, timeval};

/// The most bytes that one read or write system call transfers. A longer one returns a short count,
/// as POSIX allows.
pub const MAX_TRANSFER: u64 = 64 << 20;
/// The most `iovec`s that one system call may have, which is Linux's `IOV_MAX`.
pub const MAX_VECTORS: u64 = 1024;
/// The size in bytes of an `fd_set`, the set of descriptors that `select` takes.
pub const DESCRIPTOR_SET: usize = 128;

/// The layout of what a C function's pointer parameter points at: `count` structs one after another.
/// Only the listed fields are read from guest memory, so padding never enters a recording of the
/// call.
pub struct Shape {
    pub size: Bytes,
    pub fields: &'static [Field],
    pub count: usize,
}

/// How a parameter of a C library function is copied from guest memory for the host, or receives the
/// host's output. Some variants cover several parameters, such as a pointer and its length.
#[derive(Clone, Copy)]
pub enum Param {
    /// A 32-bit parameter of a C function, which the host receives as one numeric argument.
    Int,
    /// A 64-bit parameter of a C function, which the host receives as one numeric argument.
    Long,
    /// A C function's 32-bit parameter that is a file descriptor. If it is the first parameter, it
    /// may belong to a file or socket value that molerun has made up.
    Descriptor,
    /// A constant that the host receives as a numeric argument, although the C function has no such
    /// parameter. It lets `stat` share the implementation of `fstatat`.
    Fixed(u32),
    /// A 32-bit parameter of a C function that the host does not need, and so neither receives nor
    /// records.
    Unused,
    /// The variadic arguments of `open`. The host receives one numeric argument: the mode if the
    /// flags before it create a file, and otherwise 0.
    Mode,
    /// A C function's pointer to a NUL-terminated string, which the host receives as a byte argument.
    Text,
    /// A C function's pointer and length parameters, whose data the host receives as a byte argument.
    Data,
    /// A C function's pointer to `iovec`s and their count. The host receives their buffers, joined,
    /// as one byte argument.
    Gather,
    /// A C function's pointer to a `sockaddr` and its length. The host receives the address as a byte
    /// argument, which is empty for a null pointer.
    Address,
    /// A pointer to a struct that a C function reads. The host receives each field as a numeric
    /// argument.
    In(&'static Shape),
    /// A pointer, which may be null, to a struct that a C function reads. The host receives 0 for
    /// null or else 1, and then each field, as numeric arguments.
    Maybe(&'static Shape),
    /// A pointer, which may be null, to a struct that a C function reads and then overwrites. The
    /// host receives 0 for null or else 1, and then each field, as numeric arguments.
    Update(&'static Shape),
    /// A pointer to a struct that a C function fills with its output.
    Out(&'static Shape),
    /// A pointer to a struct that a C function fills with its output. It may be null, and that output
    /// is then discarded.
    MaybeOut(&'static Shape),
    /// A C function's pointer to an output array, whose elements have this size, and the array's
    /// length. The host receives the length as a numeric argument.
    Array(usize),
    /// A C function's output array, whose elements have this size, given as a length and then a
    /// pointer. The host receives the length as a numeric argument.
    CountedArray(usize),
    /// A C function's pointer to `iovec`s and their count, whose buffers it fills with its output.
    /// The host receives their total capacity as a numeric argument.
    Scatter,
    /// A C function's output pointer and a pointer to its capacity, as in `getsockname`. The host
    /// receives the capacity as a numeric argument, and overwrites it with the output's length.
    Resized,
    /// The `msghdr` parameter of `sendmsg`. The host receives its data and its address as two byte
    /// arguments, and the length of its control data as a numeric argument.
    Outgoing,
    /// The `msghdr` parameter of `recvmsg`. The host receives its capacity as a numeric argument, and
    /// writes three outputs through it: the data, the sender and the flags.
    Incoming,
    /// The `pollfd` array of `poll` and its length. The host receives the array as a byte argument,
    /// and overwrites it with the results.
    Polled,
    /// The count and the three `fd_set`s of `select`. The host receives the sets together as one byte
    /// argument, and overwrites each with its result.
    Sets,
}

/// Describes a C function's pointer to an output buffer of bytes, followed by that buffer's capacity.
pub const BUFFER: Param = Param::Array(1);

pub const INT: Shape = Shape::of(Bytes(&[4]), &[whole(&[4])]);
pub const TWO_INTS: Shape = Shape { count: 2, ..INT };
pub const OFFSET: Shape = Shape::of(Bytes(&[8]), &[whole(&[8])]);
pub const TIME: Shape = Shape::of(Bytes(&[4, 8]), &[whole(&[4, 8])]);
pub const TIMESPEC: Shape = Shape::of(timespec::SIZE, &[timespec::tv_sec, timespec::tv_nsec]);
pub const TWO_TIMESPECS: Shape = Shape { count: 2, ..TIMESPEC };
pub const TIMEVAL: Shape = Shape::of(timeval::SIZE, &[timeval::tv_sec, timeval::tv_usec]);
pub const TWO_TIMEVALS: Shape = Shape { count: 2, ..TIMEVAL };

const fn whole(size: &'static [usize]) -> Field {
    Field { offset: Bytes(&[0]), size: Bytes(size) }
}

impl Shape {
    pub const fn of(size: Bytes, fields: &'static [Field]) -> Shape {
        Shape { size, fields, count: 1 }
    }

    pub fn bytes(&self, width: Width) -> u64 {
        (self.size.at(width) * self.count) as u64
    }

    pub fn numbers(&self) -> usize {
        self.fields.len() * self.count
    }
}

impl Param {
    /// Returns the WebAssembly types of the C parameters that this `Param` stands for, such as two
    /// `i32`s for a pointer and its length.
    pub fn registers(self) -> &'static [ValKind] {
        use Param::*;
        match self {
            Fixed(_) => &[],
            Long => &[ValKind::I64],
            Data | Gather | Address | Array(_) | CountedArray(_) | Scatter | Resized | Polled => {
                &[ValKind::I32; 2]
            }
            Sets => &[ValKind::I32; 4],
            _ => &[ValKind::I32],
        }
    }

    /// Returns how many numeric arguments the host receives for this parameter of a C function.
    pub fn numbers(self) -> usize {
        use Param::*;
        match self {
            Unused | Text | Data | Gather | Address | Out(_) | MaybeOut(_) | Polled | Sets => 0,
            In(shape) => shape.numbers(),
            Maybe(shape) | Update(shape) => 1 + shape.numbers(),
            _ => 1,
        }
    }

    /// Returns the greatest length of each output that a C function may write through this parameter,
    /// to validate a recorded reply. `number` is the parameter's first numeric argument, and `input`
    /// is the call's first byte argument.
    pub fn capacities(self, number: u64, input: &[u8], width: Width) -> Vec<u64> {
        use Param::*;
        const ADDRESS: u64 = 128;
        match self {
            Update(shape) | Out(shape) | MaybeOut(shape) => vec![shape.bytes(width)],
            Array(size) | CountedArray(size) => vec![number.saturating_mul(size as u64)],
            Scatter => vec![number],
            Resized => vec![ADDRESS],
            Incoming => vec![number, ADDRESS, 4],
            Polled => vec![input.len() as u64],
            Sets => vec![input.len() as u64 / 3; 3],
            _ => Vec::new(),
        }
    }
}

/// Pairs each parameter description of a C function with the WebAssembly arguments that it covers.
/// The upper half of a 32-bit argument is cleared.
pub fn with_args(
    params: &'static [Param],
    mut args: &[u64],
) -> impl Iterator<Item = (Param, [u64; 4])> {
    params.iter().map_while(move |&param| {
        let mut own = [0; 4];
        let mask = if matches!(param, Param::Long) { u64::MAX } else { u32::MAX.into() };
        for (own, arg) in own.iter_mut().zip(args.split_off(..param.registers().len())?) {
            *own = arg & mask;
        }
        Some((param, own))
    })
}
