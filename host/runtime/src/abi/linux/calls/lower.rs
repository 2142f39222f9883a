//! Writes the pieces of a reply to the guest memory that a call's arguments point at.

use molerun_world::Errno;

use super::layouts::{iovec, msghdr};
use super::lift::{member, parts, word};
use super::param::{Param, with_args};
use crate::abi::Exchange;
use crate::abi::exchange::Transfer;
use crate::machine::Memory;

pub fn lower(
    params: &'static [Param],
    args: &[u64],
    memory: &mut Memory<'_>,
    exchange: &Exchange,
) -> Result<(), Errno> {
    let (mut lengths, mut output) = (exchange.results.iter(), exchange.output.as_slice());
    let mut piece =
        || lengths.next().and_then(|&length| output.split_off(..length as usize)).ok_or(Errno::Io);
    for (param, [first, second, third, fourth]) in with_args(params, args) {
        match param {
            Param::Update(_)
            | Param::Out(_)
            | Param::MaybeOut(_)
            | Param::Array(_)
            | Param::Polled => {
                put(memory, first, piece()?)?;
            }
            Param::CountedArray(_) => put(memory, second, piece()?)?,
            Param::Scatter => scatter(memory, first, second, piece()?)?,
            Param::Resized => put_resized(memory, first, second, piece()?)?,
            Param::Incoming => {
                let [vector, length, name] =
                    [msghdr::msg_iov, msghdr::msg_iovlen, msghdr::msg_name]
                        .map(|field| member(memory, first, field));
                scatter(memory, vector?, length?, piece()?)?;
                put_resized(memory, name?, first + msghdr::msg_namelen.place(), piece()?)?;
                put(memory, first + msghdr::msg_controllen.place(), &[0; 4])?;
                put(memory, first + msghdr::msg_flags.place(), piece()?)?;
            }
            Param::Sets => {
                for set in [second, third, fourth] {
                    put(memory, set, piece()?)?;
                }
            }
            _ => {}
        }
    }
    Ok(())
}

/// For the explorer's tracking of inputs, returns the guest buffers that a reading system call has
/// filled, or the address of the length of a vectored write's first buffer.
pub fn transfer(
    params: &'static [Param],
    args: &[u64],
    memory: &Memory<'_>,
    exchange: &Exchange,
) -> Transfer {
    let (mut transfer, mut left) =
        (Transfer::default(), exchange.results.first().map_or(0, |&n| n));
    for (param, [first, second, ..]) in with_args(params, args) {
        let buffers = match param {
            Param::Array(_) => Ok(vec![(first, second)]),
            Param::Scatter => parts(memory, first, second),
            Param::Incoming => member(memory, first, msghdr::msg_iov).and_then(|vector| {
                parts(memory, vector, member(memory, first, msghdr::msg_iovlen)?)
            }),
            Param::Gather => {
                transfer.length = Some((first + iovec::iov_len.place()) as u32);
                continue;
            }
            _ => continue,
        };
        for (address, length) in buffers.unwrap_or_default() {
            transfer.stored.push((address as u32, length.min(left) as u32));
            left -= length.min(left);
        }
    }
    transfer
}

/// Writes a system call's output to guest memory, unless `address` is null. A null pointer that is an
/// error has already failed the call, when its arguments were read.
fn put(memory: &mut Memory<'_>, address: u64, bytes: &[u8]) -> Result<(), Errno> {
    if address == 0 || bytes.is_empty() {
        return Ok(());
    }
    memory.put(address, bytes).ok_or(Errno::BadAddress)
}

fn put_resized(
    memory: &mut Memory<'_>,
    at: u64,
    length_at: u64,
    bytes: &[u8],
) -> Result<(), Errno> {
    if at == 0 {
        return Ok(());
    }
    let capacity = word(memory, length_at)? as usize;
    put(memory, at, &bytes[..bytes.len().min(capacity)])?;
    put(memory, length_at, &(bytes.len() as u32).to_le_bytes())
}

fn scatter(
    memory: &mut Memory<'_>,
    vector: u64,
    length: u64,
    mut bytes: &[u8],
) -> Result<(), Errno> {
    for (address, length) in parts(memory, vector, length)? {
        let (part, rest) = bytes.split_at(bytes.len().min(length as usize));
        put(memory, address, part)?;
        bytes = rest;
    }
    Ok(())
}
