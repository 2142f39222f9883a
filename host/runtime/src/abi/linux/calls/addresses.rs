//! Converts socket addresses between C's `sockaddr` structs and the world's [`Address`].

use std::net::{IpAddr, SocketAddr};

use molerun_world::{Address, Errno};

use super::constants::{AF_INET, AF_INET6, AF_UNIX, AF_UNSPEC};
use super::layout::{Bytes, Field, Record, Width};
use super::layouts::{sockaddr_in, sockaddr_in6, sockaddr_un};

/// The offset of `sun_path` in a `sockaddr_un`, which is also the size of the family field that
/// starts every `sockaddr`.
const PATH: usize = sockaddr_un::sun_path.offset.0[0];
/// The size of a `sockaddr_in6` without its last field, the scope. Linux still accepts an address
/// of that size.
const SHORTEST_V6: usize = 24;

fn family(bytes: &[u8]) -> Option<u32> {
    bytes.first_chunk().map(|&family| u16::from_le_bytes(family).into())
}

fn size(bytes: Bytes) -> usize {
    bytes.at(Width::Narrow)
}

fn part<const N: usize>(bytes: &[u8], field: Field) -> Result<[u8; N], Errno> {
    bytes.get(field.place() as usize..).and_then(<[u8]>::first_chunk).copied().ok_or(Errno::Invalid)
}

/// Zeroes or cuts off the unused bytes of a `sockaddr`. They hold whatever was on the guest's
/// stack, which must not make a replayed call differ from its recording.
pub fn clear_unused(bytes: &mut Vec<u8>) {
    match family(bytes) {
        Some(AF_INET) => {
            bytes.truncate(size(sockaddr_in::SIZE));
            bytes
                .iter_mut()
                .skip(sockaddr_in::sin_zero.place() as usize)
                .for_each(|byte| *byte = 0);
        }
        Some(AF_INET6) => bytes.truncate(SHORTEST_V6),
        // An abstract name starts with a NUL, and all its bytes count.
        Some(AF_UNIX) => match bytes[PATH..].iter().position(|&byte| byte == 0) {
            Some(0) | None => {}
            Some(end) => bytes.truncate(PATH + end),
        },
        _ => bytes.truncate(PATH),
    }
}

/// Parses a `sockaddr`. Returns None for `AF_UNSPEC`, which stands for no address.
pub fn decode(bytes: &[u8]) -> Result<Option<Address>, Errno> {
    let ip = |ip: IpAddr, port| Address::Ip(SocketAddr::new(ip, u16::from_be_bytes(port)));
    Ok(Some(match family(bytes).ok_or(Errno::Invalid)? {
        AF_UNSPEC => return Ok(None),
        AF_INET if bytes.len() < size(sockaddr_in::SIZE) => return Err(Errno::Invalid),
        AF_INET => {
            ip(part::<4>(bytes, sockaddr_in::sin_addr)?.into(), part(bytes, sockaddr_in::sin_port)?)
        }
        AF_INET6 => ip(
            part::<16>(bytes, sockaddr_in6::sin6_addr)?.into(),
            part(bytes, sockaddr_in6::sin6_port)?,
        ),
        AF_UNIX if bytes.len() > size(sockaddr_un::SIZE) => return Err(Errno::Invalid),
        AF_UNIX => match &bytes[PATH..] {
            [] => Address::Unnamed,
            [0, name @ ..] => Address::Abstract(name.to_vec()),
            path => Address::Path(path.to_vec()),
        },
        _ => return Err(Errno::FamilyNotSupported),
    }))
}

pub fn encode(address: &Address) -> Vec<u8> {
    let unix = (AF_UNIX as u16).to_le_bytes();
    let record = match address {
        Address::Unnamed => return unix.to_vec(),
        Address::Path(path) => return [&unix[..], path, &[0]].concat(),
        Address::Abstract(name) => return [&unix[..], &[0], name].concat(),
        Address::Ip(SocketAddr::V4(address)) => Record::new(sockaddr_in::SIZE, Width::Narrow)
            .with(sockaddr_in::sin_family, AF_INET)
            .with_bytes(sockaddr_in::sin_port, &address.port().to_be_bytes())
            .with_bytes(sockaddr_in::sin_addr, &address.ip().octets()),
        Address::Ip(SocketAddr::V6(address)) => Record::new(sockaddr_in6::SIZE, Width::Narrow)
            .with(sockaddr_in6::sin6_family, AF_INET6)
            .with_bytes(sockaddr_in6::sin6_port, &address.port().to_be_bytes())
            .with_bytes(sockaddr_in6::sin6_addr, &address.ip().octets()),
    };
    record.as_ref().to_vec()
}
