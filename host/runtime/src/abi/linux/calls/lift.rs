//! Builds a request from a call's arguments and the guest memory that they point at.

use molerun_world::{Errno, Fd, MAX_PATH};

use super::addresses;
use super::constants::{O_CREAT, O_TMPFILE};
use super::layout::{Field, Width};
use super::layouts::{iovec, msghdr, pollfd};
use super::param::{DESCRIPTOR_SET, MAX_TRANSFER, MAX_VECTORS, Param, Shape, with_args};
use crate::abi::Exchange;
use crate::machine::Memory;

/// Copies a Linux system call's arguments, and the data that they point at, out of guest memory into
/// an address-free request. Output pointers are checked too, so that a call which must fail with
/// `EFAULT` has no effect.
pub fn lift(
    (params, width): (&'static [Param], Width),
    args: &[u64],
    memory: &Memory<'_>,
    exchange: &mut Exchange,
) -> Result<(), Errno> {
    let (numbers, mut inputs) = (&mut exchange.numbers, exchange.inputs.iter_mut());
    let mut input = || inputs.next().expect("no function has more than two inputs");
    for (param, args @ [first, second, ..]) in with_args(params, args) {
        match param {
            Param::Int | Param::Long | Param::Descriptor => numbers.push(first),
            Param::Fixed(number) => numbers.push(number.into()),
            Param::Unused => {}
            Param::Mode => {
                let flags = numbers.last().map_or(0, |&flags| flags as u32);
                let creates = flags & O_CREAT != 0 || flags & O_TMPFILE == O_TMPFILE;
                numbers.push(if creates { word(memory, first)? } else { 0 });
            }
            Param::Text => input().extend(text(memory, first)?),
            Param::Data => input().extend(get(memory, first, count(second)?.min(MAX_TRANSFER))?),
            Param::Gather => gather(memory, first, second, input())?,
            Param::Address => address(memory, first, second, input())?,
            Param::In(shape) => fields(memory, first, shape, width, numbers)?,
            Param::Maybe(shape) | Param::Update(shape) => {
                numbers.push((first != 0).into());
                match first {
                    0 => numbers.extend(std::iter::repeat_n(0, shape.numbers())),
                    _ => fields(memory, first, shape, width, numbers)?,
                }
            }
            Param::MaybeOut(_) if first == 0 => {}
            Param::Out(shape) | Param::MaybeOut(shape) => check(memory, first, shape.bytes(width))?,
            Param::Array(size) => numbers.push(array(memory, first, second, size)?),
            Param::CountedArray(size) => numbers.push(array(memory, second, first, size)?),
            Param::Scatter => numbers.push(capacity(memory, first, second)?),
            Param::Resized if first == 0 => numbers.push(0),
            Param::Resized => numbers.push(array(memory, first, word(memory, second)?, 1)?),
            Param::Outgoing => {
                let field = |field| member(memory, first, field);
                gather(memory, field(msghdr::msg_iov)?, field(msghdr::msg_iovlen)?, input())?;
                address(memory, field(msghdr::msg_name)?, field(msghdr::msg_namelen)?, input())?;
                numbers.push(field(msghdr::msg_controllen)?);
            }
            Param::Incoming => {
                let field = |field| member(memory, first, field);
                check(memory, first, msghdr::SIZE.at(width) as u64)?;
                numbers.push(capacity(
                    memory,
                    field(msghdr::msg_iov)?,
                    field(msghdr::msg_iovlen)?,
                )?);
            }
            Param::Polled => polled(memory, first, second, input())?,
            Param::Sets => sets(memory, args, input())?,
        }
    }
    Ok(())
}

/// Fails with `EFAULT` unless a range is inside guest memory. Address 0 is inside, but a null
/// pointer is refused, as on Linux.
fn check(memory: &Memory<'_>, address: u64, length: u64) -> Result<(), Errno> {
    let is_inside = address != 0 && address + length <= memory.bytes.len() as u64;
    if is_inside || length == 0 { Ok(()) } else { Err(Errno::BadAddress) }
}

pub fn get<'m>(memory: &'m Memory<'_>, address: u64, length: u64) -> Result<&'m [u8], Errno> {
    check(memory, address, length)?;
    if length == 0 { Ok(&[]) } else { memory.get(address, length).ok_or(Errno::BadAddress) }
}

pub fn word(memory: &Memory<'_>, address: u64) -> Result<u64, Errno> {
    let bytes = get(memory, address, 4)?.first_chunk().ok_or(Errno::BadAddress)?;
    Ok(u32::from_le_bytes(*bytes).into())
}

/// Reads a 32-bit field, such as a pointer or a size, of the struct at `address`.
pub fn member(memory: &Memory<'_>, address: u64, field: Field) -> Result<u64, Errno> {
    check(memory, address, 1)?;
    word(memory, address + field.place())
}

/// Reads an array of `length` `iovec`s, and returns the address and the length of each buffer.
pub fn parts(memory: &Memory<'_>, vector: u64, length: u64) -> Result<Vec<(u64, u64)>, Errno> {
    if length > MAX_VECTORS {
        return Err(Errno::Invalid);
    }
    let part = |index: u64| {
        let at = vector + index * iovec::SIZE.at(Width::Narrow) as u64;
        Ok((member(memory, at, iovec::iov_base)?, count(member(memory, at, iovec::iov_len)?)?))
    };
    (0..length).map(part).collect()
}

fn count(count: u64) -> Result<u64, Errno> {
    if (count as i32) < 0 { Err(Errno::Invalid) } else { Ok(count) }
}

fn array(memory: &Memory<'_>, address: u64, length: u64, size: usize) -> Result<u64, Errno> {
    check(memory, address, count(length)? * size as u64).map(|()| length)
}

fn text<'m>(memory: &'m Memory<'_>, address: u64) -> Result<&'m [u8], Errno> {
    check(memory, address, 1)?;
    let rest = &memory.bytes[address as usize..];
    let length = match rest.iter().take(MAX_PATH).position(|&byte| byte == 0) {
        Some(length) => length,
        None if rest.len() < MAX_PATH => return Err(Errno::BadAddress),
        None => return Err(Errno::NameTooLong),
    };
    Ok(&get(memory, address, length as u64 + 1)?[..length])
}

fn gather(memory: &Memory<'_>, vector: u64, length: u64, input: &mut Vec<u8>) -> Result<(), Errno> {
    for (address, length) in parts(memory, vector, length)? {
        input.extend(get(memory, address, length.min(MAX_TRANSFER - input.len() as u64))?);
    }
    Ok(())
}

fn capacity(memory: &Memory<'_>, vector: u64, length: u64) -> Result<u64, Errno> {
    let parts = parts(memory, vector, length)?;
    parts.into_iter().map(|(address, length)| array(memory, address, length, 1)).sum()
}

fn address(memory: &Memory<'_>, at: u64, length: u64, input: &mut Vec<u8>) -> Result<(), Errno> {
    if at != 0 {
        if length > 128 {
            return Err(Errno::Invalid);
        }
        input.extend(get(memory, at, length)?);
        addresses::clear_unused(input);
    }
    Ok(())
}

fn fields(
    memory: &Memory<'_>,
    address: u64,
    shape: &Shape,
    width: Width,
    numbers: &mut Vec<u64>,
) -> Result<(), Errno> {
    for record in get(memory, address, shape.bytes(width))?.chunks(shape.size.at(width)) {
        numbers.extend(shape.fields.iter().map(|field| field.get(record, width) as u64));
    }
    Ok(())
}

fn polled(
    memory: &Memory<'_>,
    address: u64,
    length: u64,
    input: &mut Vec<u8>,
) -> Result<(), Errno> {
    if length > Fd::LIMIT.0.into() {
        return Err(Errno::Invalid);
    }
    let size = pollfd::SIZE.at(Width::Narrow);
    input.extend(get(memory, address, length * size as u64)?);
    input.chunks_mut(size).for_each(|entry| entry[pollfd::revents.place() as usize..].fill(0));
    Ok(())
}

/// Copies the three `fd_set`s of `select` from guest memory to one byte buffer. Each takes enough
/// words for `nfds` bits, and the bits from `nfds` on are cleared.
fn sets(
    memory: &Memory<'_>,
    [limit, sets @ ..]: [u64; 4],
    input: &mut Vec<u8>,
) -> Result<(), Errno> {
    let limit = (count(limit)? as usize).min(8 * DESCRIPTOR_SET);
    let size = 4 * limit.div_ceil(32);
    for address in sets {
        let start = input.len();
        input.extend(get(memory, address, if address == 0 { 0 } else { size as u64 })?);
        input.resize(start + size, 0);
        (limit..8 * size).for_each(|bit| input[start + bit / 8] &= !(1 << (bit % 8)));
    }
    Ok(())
}
