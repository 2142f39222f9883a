//! The roles of parameters. They say what a call's arguments put in its request, and where its reply goes.

use molerun_rewriter::ValKind;

use super::layout::{Bytes, Field, Width};
use super::layouts::{timespec, timeval};

/// Longer reads and writes are cut short, as any may be.
pub const MAX_TRANSFER: u64 = 64 << 20;
pub const MAX_VECTORS: u64 = 1024;
/// The bytes of an `fd_set`.
pub const DESCRIPTOR_SET: usize = 128;

/// Structs in a row. Only their fields enter a request, so padding never does.
pub struct Shape {
    pub size: Bytes,
    pub fields: &'static [Field],
    pub count: usize,
}

/// The role of none, one or more of a function's parameters.
#[derive(Clone, Copy)]
pub enum Param {
    Int,
    Long,
    /// An `Int` that may be the descriptor of a fake.
    Descriptor,
    /// No parameter, but the number that a more general function takes here.
    Fixed(u32),
    /// One that makes no difference.
    Unused,
    /// The variadic list of `open`, which holds a mode if the flags before it call for one.
    Mode,
    /// An input that ends at a NUL.
    Text,
    /// Address and length of an input.
    Data,
    /// Address and count of the parts of an input.
    Gather,
    /// Address and length of a socket address, which is an input. It is empty for a null pointer.
    Address,
    /// A number for each field.
    In(&'static Shape),
    /// Whether the pointer is not null, and then as `In`.
    Maybe(&'static Shape),
    /// As `Maybe`, and a piece of the reply takes its place.
    Update(&'static Shape),
    /// A piece of the reply.
    Out(&'static Shape),
    /// The same, or null if it is not wanted.
    MaybeOut(&'static Shape),
    /// Address and count of elements of this size, for a piece. The count is a number.
    Array(usize),
    /// The same with the count first.
    CountedArray(usize),
    /// Address and count of the parts of a [`BUFFER`].
    Scatter,
    /// Address for a piece, and address of its capacity, which becomes its length.
    Resized,
    /// The message of `sendmsg`: a `Gather`, an `Address`, and the length of its control data.
    Outgoing,
    /// The message of `recvmsg`: a `Scatter`, and pieces for its sender and its flags.
    Incoming,
    /// Address and count of `pollfd`s: an input, and a piece in its place.
    Polled,
    /// The count and the three sets of `select`: one input, and a piece for each set.
    Sets,
}

/// Address and capacity for a piece of bytes.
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

    /// How many of a request's numbers it gives.
    pub fn numbers(self) -> usize {
        use Param::*;
        match self {
            Unused | Text | Data | Gather | Address | Out(_) | MaybeOut(_) | Polled | Sets => 0,
            In(shape) => shape.numbers(),
            Maybe(shape) | Update(shape) => 1 + shape.numbers(),
            _ => 1,
        }
    }

    /// The greatest length of each piece that it takes, given its first number and the first input.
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

/// Each role with its arguments, of which an `i32` has no more than its 32 bits.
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
