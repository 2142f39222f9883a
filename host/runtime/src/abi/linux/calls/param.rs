//! The roles of a C function's parameters. A role says what an argument adds to the request's
//! `numbers` or `inputs`, and which piece of the reply is written through it.

use molerun_rewriter::ValKind;

use super::layout::{Bytes, Field, Width};
use super::layouts::{timespec, timeval};

/// The most bytes that one read or write moves. A longer call is short, as POSIX allows.
pub const MAX_TRANSFER: u64 = 64 << 20;
/// The most `iovec`s that one call may have, which is Linux's `IOV_MAX`.
pub const MAX_VECTORS: u64 = 1024;
/// The bytes of an `fd_set`.
pub const DESCRIPTOR_SET: usize = 128;

/// The layout of what a pointer parameter points at: `count` structs one after another. Only the
/// listed fields enter a request, so padding never does.
pub struct Shape {
    pub size: Bytes,
    pub fields: &'static [Field],
    pub count: usize,
}

/// How a parameter of a C function enters the request or receives the reply. Some roles cover
/// several parameters, such as a pointer and its length.
#[derive(Clone, Copy)]
pub enum Param {
    /// A 32-bit argument, which becomes one of the request's numbers.
    Int,
    /// A 64-bit argument, which becomes one of the request's numbers.
    Long,
    /// An `Int` that is a descriptor. If it is the function's first parameter, the descriptor may
    /// be a fake's.
    Descriptor,
    /// No parameter of the C function, but a constant among the request's numbers. It lets `stat`
    /// share the handler of `fstatat`.
    Fixed(u32),
    /// A 32-bit argument that the handler does not need, and that is left out of the request.
    Unused,
    /// The variadic arguments of `open`. Its number is the mode if the flags before it create a
    /// file, and otherwise 0.
    Mode,
    /// A pointer to a NUL-terminated string, which becomes one of the request's inputs.
    Text,
    /// A pointer and a length, whose bytes become one of the request's inputs.
    Data,
    /// A pointer to `iovec`s and their count. Their buffers together become one of the request's
    /// inputs.
    Gather,
    /// A pointer to a `sockaddr` and its length, which become one of the request's inputs. That
    /// input is empty for a null pointer.
    Address,
    /// A pointer to a struct that the call reads. Each field becomes one of the request's numbers.
    In(&'static Shape),
    /// Like `In`, for a pointer that may be null. A number before the fields is 0 for null and
    /// otherwise 1.
    Maybe(&'static Shape),
    /// Like `Maybe`, and a piece of the reply is then written over the struct.
    Update(&'static Shape),
    /// A pointer to a struct that receives a piece of the reply.
    Out(&'static Shape),
    /// Like `Out`, for a pointer that may be null. The piece is then discarded.
    MaybeOut(&'static Shape),
    /// A pointer to elements of this size and their count, which receive a piece of the reply. The
    /// count is one of the request's numbers.
    Array(usize),
    /// Like `Array`, for a function that takes the count before the pointer.
    CountedArray(usize),
    /// A pointer to `iovec`s and their count, which receive a piece of the reply. Their total
    /// capacity is one of the request's numbers.
    Scatter,
    /// A pointer that receives a piece of the reply, and a pointer to its capacity, as in
    /// `getsockname`. The capacity is one of the request's numbers, and is overwritten with the
    /// piece's length.
    Resized,
    /// The `msghdr` of `sendmsg`. Its data and its address become the two inputs, and the length of
    /// its control data becomes a number.
    Outgoing,
    /// The `msghdr` of `recvmsg`. Its capacity becomes a number, and it receives three pieces: the
    /// data, the sender and the flags.
    Incoming,
    /// A pointer to `pollfd`s and their count. The array becomes an input, and a piece of the reply
    /// is written over it.
    Polled,
    /// The count and the three `fd_set`s of `select`. The sets together become one input, and each
    /// receives a piece of the reply.
    Sets,
}

/// A pointer to a buffer of bytes and its capacity. The buffer receives a piece of the reply.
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
    /// Returns the WebAssembly types of the parameters that this role covers.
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

    /// Returns how many of the request's numbers this role adds.
    pub fn numbers(self) -> usize {
        use Param::*;
        match self {
            Unused | Text | Data | Gather | Address | Out(_) | MaybeOut(_) | Polled | Sets => 0,
            In(shape) => shape.numbers(),
            Maybe(shape) | Update(shape) => 1 + shape.numbers(),
            _ => 1,
        }
    }

    /// Returns the greatest length of each piece of the reply that this role receives. `number` is
    /// the role's first number, and `input` is the request's first input.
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

/// Pairs each role with its own arguments. The upper half of a 32-bit argument is cleared.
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
