//! Moves a WASI call's data between guest memory and an [`Exchange`].

use molerun_rewriter::{Signature, ValKind};
use molerun_world::Errno;

use super::errno;
use crate::abi::exchange::{Exchange, Transfer};
use crate::machine::Memory;

/// How many buffers of a WASI vectored read or write are used. The rest are ignored, so the call
/// returns a short count.
const MAX_VECTORS: u64 = 1024;
/// The most bytes that one WASI read or write transfers. A longer one returns a short count.
const MAX_TRANSFER: u64 = 64 << 20;
/// The most bytes of a file path that a WASI call copies from the guest. The simulated file system
/// refuses far shorter paths.
const MAX_PATH: u64 = 1 << 20;
/// How many subscriptions of one call of WASI's `poll_oneoff` are used. The rest are ignored.
const MAX_SUBSCRIPTIONS: u64 = 1 << 16;
/// The size in bytes of one `subscription` struct of WASI's `poll_oneoff`.
pub(super) const SUBSCRIPTION: usize = 48;

/// How one or more parameters of a WASI function are copied from guest memory for the host, or
/// receive the host's output. The `Out` variants are pointers that the function writes through.
#[derive(Clone, Copy)]
pub(super) enum Param {
    Int,
    Long,
    /// A WASI function's address and length of data, such as a file path, which the host receives as
    /// a byte argument.
    Bytes,
    /// A WASI function's address and count of `iovec`s. The host receives their buffers, joined, as
    /// one byte argument.
    Gather,
    /// The three parameters of `poll_oneoff`: the address of the subscriptions, the address for the
    /// events, and their count.
    Subscriptions,
    OutInt,
    OutLong,
    OutStruct,
    /// A WASI function's address and capacity of an output buffer. The host receives the capacity as
    /// a numeric argument.
    OutBuffer,
    /// A WASI function's address and count of `iovec`s, whose buffers it fills with its output. The
    /// host receives their total capacity as a numeric argument.
    Scatter,
    /// As in `args_get`, the address for an array of pointers, and the address for the
    /// NUL-terminated strings that those point at.
    OutStrings,
}

impl Param {
    fn registers(self) -> &'static [ValKind] {
        match self {
            Param::Long => &[ValKind::I64],
            Param::Int | Param::OutInt | Param::OutLong | Param::OutStruct => &[ValKind::I32],
            Param::Subscriptions => &[ValKind::I32; 3],
            _ => &[ValKind::I32; 2],
        }
    }
}

/// Describes how each parameter of one WASI function is read from guest memory or written to it.
#[derive(Clone, Copy)]
pub(super) struct Params(pub(super) &'static [Param]);

impl Params {
    pub(super) fn signature(&self, returns: bool) -> Signature {
        Signature {
            params: self.0.iter().flat_map(|param| param.registers()).copied().collect(),
            results: if returns { vec![ValKind::I32] } else { Vec::new() },
        }
    }

    /// Copies a WASI call's arguments, and the data that they point at, from guest memory into
    /// `exchange`, the address-free record of the call.
    pub fn lift(&self, args: &[u64], memory: &Memory<'_>, exchange: &mut Exchange) {
        exchange.clear();
        if self.try_lift(args, memory, exchange).is_none() {
            exchange.fail(errno::code(Errno::BadAddress));
        }
    }

    /// Writes a WASI call's reply from `exchange` to the guest memory that `args` point at, and
    /// returns the call's error code.
    pub fn lower(&self, args: &[u64], memory: &mut Memory<'_>, exchange: &Exchange) -> u16 {
        match exchange.errno {
            0 if self.try_lower(args, memory, exchange).is_none() => errno::code(Errno::BadAddress),
            errno => errno,
        }
    }

    /// Whether the recorded reply in `exchange` has the parts that a WASI function with these
    /// parameters gives, and fits the caller's buffer.
    pub fn could_reply(&self, exchange: &Exchange) -> bool {
        let results =
            self.0.iter().filter(|param| matches!(param, Param::OutInt | Param::OutLong)).count();
        let mut numbers = self
            .0
            .iter()
            .filter(|p| matches!(p, Param::Int | Param::Long | Param::OutBuffer | Param::Scatter));
        let buffer = numbers.position(|param| matches!(param, Param::OutBuffer | Param::Scatter));
        let capacity =
            buffer.and_then(|index| exchange.numbers.get(index).copied()).unwrap_or(u64::MAX);
        exchange.errno != 0
            || exchange.results.len() == results && exchange.output.len() as u64 <= capacity
    }

    /// Returns the guest addresses that a WASI read or write has used, for the explorer's tracking of
    /// inputs. Call it after [`Params::lower`] has written the reply to guest memory.
    pub fn transfer(&self, args: &[u64], memory: &Memory<'_>, exchange: &Exchange) -> Transfer {
        let (mut transfer, mut left) = (Transfer::default(), exchange.output.len() as u64);
        for (param, args) in self.with_args(args) {
            match param {
                Param::Gather => transfer.length = Some((args[0] as u32).wrapping_add(4)),
                Param::OutInt => transfer.count = transfer.count.or(Some(args[0] as u32)),
                Param::Scatter => {
                    let vectors = (0..args[1].min(MAX_VECTORS))
                        .map_while(|index| vector(memory, args[0], index));
                    for (address, length) in vectors {
                        transfer.stored.push((address as u32, length.min(left) as u32));
                        left -= length.min(left);
                    }
                }
                _ => {}
            }
        }
        transfer
    }

    fn with_args<'a>(&self, mut args: &'a [u64]) -> impl Iterator<Item = (Param, &'a [u64])> {
        self.0
            .iter()
            .map_while(move |&param| Some((param, args.split_off(..param.registers().len())?)))
    }

    fn try_lift(&self, args: &[u64], memory: &Memory<'_>, exchange: &mut Exchange) -> Option<()> {
        let mut inputs = exchange.inputs.iter_mut();
        for (param, args) in self.with_args(args) {
            match param {
                Param::Int | Param::Long => exchange.numbers.push(args[0]),
                // A path that is cut here is still far too long.
                Param::Bytes => inputs.next()?.extend(memory.get(args[0], args[1].min(MAX_PATH))?),
                Param::Gather => {
                    let input = inputs.next()?;
                    for index in 0..args[1].min(MAX_VECTORS) {
                        let (address, length) = vector(memory, args[0], index)?;
                        input.extend(
                            memory.get(address, length.min(MAX_TRANSFER - input.len() as u64))?,
                        );
                    }
                }
                Param::Subscriptions => {
                    let input = inputs.next()?;
                    let count = args[2].min(MAX_SUBSCRIPTIONS);
                    input.extend(memory.get(args[0], count * SUBSCRIPTION as u64)?);
                    input.as_chunks_mut().0.iter_mut().for_each(clear_padding);
                }
                Param::OutBuffer => {
                    exchange.numbers.push(memory.get(args[0], args[1])?.len() as u64)
                }
                Param::Scatter => {
                    let mut capacity = 0;
                    for index in 0..args[1].min(MAX_VECTORS) {
                        let (address, length) = vector(memory, args[0], index)?;
                        capacity += memory.get(address, length)?.len() as u64;
                    }
                    exchange.numbers.push(capacity.min(MAX_TRANSFER));
                }
                Param::OutInt | Param::OutLong | Param::OutStruct | Param::OutStrings => {}
            }
        }
        Some(())
    }

    fn try_lower(&self, args: &[u64], memory: &mut Memory<'_>, exchange: &Exchange) -> Option<()> {
        let (mut results, mut output) = (exchange.results.iter(), exchange.output.as_slice());
        for (param, args) in self.with_args(args) {
            match param {
                Param::Int | Param::Long | Param::Bytes | Param::Gather => {}
                Param::OutInt => memory.put(args[0], &results.next()?.to_le_bytes()[..4])?,
                Param::OutLong => memory.put(args[0], &results.next()?.to_le_bytes())?,
                Param::OutStruct | Param::OutBuffer => memory.put(args[0], output)?,
                Param::Subscriptions => memory.put(args[1], output)?,
                Param::Scatter => {
                    for index in 0..args[1].min(MAX_VECTORS) {
                        let (address, length) = vector(memory, args[0], index)?;
                        memory
                            .put(address, output.split_off(..output.len().min(length as usize))?)?;
                    }
                }
                Param::OutStrings => {
                    memory.put(args[1], output)?;
                    let mut string = args[1];
                    for (text, index) in output.split_inclusive(|&byte| byte == 0).zip(0..) {
                        memory.put(args[0] + 4 * index, &(string as u32).to_le_bytes())?;
                        string += text.len() as u64;
                    }
                }
            }
        }
        Some(())
    }
}

/// Returns the address and the length in one element of an array of `iovec`s.
fn vector(memory: &Memory<'_>, vectors: u64, index: u64) -> Option<(u64, u64)> {
    let pair = u64::from_le_bytes(memory.get(vectors + 8 * index, 8)?.try_into().ok()?);
    Some((pair & 0xffff_ffff, pair >> 32))
}

/// Zeroes the padding of a `subscription` struct of WASI's `poll_oneoff`. Padding holds whatever was
/// on the guest's stack, which must not make a replayed call differ from its recording.
fn clear_padding(subscription: &mut [u8; SUBSCRIPTION]) {
    let is_clock = subscription[8] == 0;
    subscription[9..16].fill(0);
    subscription[20..24].fill(0);
    subscription[if is_clock { 42 } else { 24 }..].fill(0);
}
