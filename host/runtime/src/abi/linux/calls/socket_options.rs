//! Handlers for `getsockopt` and `setsockopt`.

use std::ops::RangeInclusive;

use molerun_world::{Address, Domain, Errno, SocketType};

use super::call::{Answer, Call, Stop, USER_ID, missing};
use super::constants::*;
use super::layout::{Record, SECOND, Width};
use super::layouts::{linger, timeval, ucred};

/// The numbers of `SO_RCVTIMEO` for a 32-bit and for a 64-bit `time_t`. The `libc` crate names only
/// one of the two.
const RECEIVE_TIMEOUT: [u32; 2] = [20, 66];
const SEND_TIMEOUT: [u32; 2] = [21, 67];
/// The largest buffer that `SO_SNDBUF` or `SO_RCVBUF` may ask for, which is Linux's default. As on
/// Linux, the socket gets twice what was asked.
const MAX_BUFFER: usize = 212_992;
const MIN_BUFFER: usize = 4608;

/// A socket option that can be set and read back but has no effect, since the simulated network has
/// no packets.
struct Inert {
    default: i32,
    /// The values that a socket option accepts. None for an option that is only on or off.
    range: Option<RangeInclusive<i32>>,
}

fn inert(level: u32, name: u32) -> Option<Inert> {
    let (default, range) = match (level, name) {
        (SOL_SOCKET, SO_KEEPALIVE | SO_BROADCAST | SO_OOBINLINE | SO_DONTROUTE)
        | (IPPROTO_TCP, TCP_NODELAY | TCP_CORK) => (0, None),
        (IPPROTO_TCP, TCP_QUICKACK)
        | (IPPROTO_IP, IP_MULTICAST_LOOP)
        | (IPPROTO_IPV6, IPV6_MULTICAST_LOOP) => (1, None),
        (SOL_SOCKET, SO_PRIORITY) => (0, Some(0..=6)),
        (IPPROTO_TCP, TCP_KEEPIDLE) => (7200, Some(1..=32767)),
        (IPPROTO_TCP, TCP_KEEPINTVL) => (75, Some(1..=32767)),
        (IPPROTO_TCP, TCP_KEEPCNT) => (9, Some(1..=127)),
        (IPPROTO_TCP, TCP_MAXSEG) => (536, Some(88..=32767)),
        (IPPROTO_TCP, TCP_USER_TIMEOUT | TCP_NOTSENT_LOWAT) => (0, Some(0..=i32::MAX)),
        (IPPROTO_IP, IP_TTL) => (64, Some(1..=255)),
        (IPPROTO_IPV6, IPV6_UNICAST_HOPS) => (64, Some(0..=255)),
        (IPPROTO_IP, IP_MULTICAST_TTL) | (IPPROTO_IPV6, IPV6_MULTICAST_HOPS) => (1, Some(0..=255)),
        (IPPROTO_IP, IP_TOS) | (IPPROTO_IPV6, IPV6_TCLASS) => (0, Some(0..=255)),
        _ => return None,
    };
    Some(Inert { default, range })
}

/// Returns the level and the name of the option that a `getsockopt` or `setsockopt` call is about.
/// Fails if the socket's type has no such level.
fn option(call: &mut Call<'_>) -> Answer<(u32, u32)> {
    let (level, name) = (call.int(1), call.int(2));
    match (call.system.socket_type(call.fd(0))?, level) {
        (_, SOL_SOCKET) => Ok((level, name)),
        ((Domain::Unix, _), _) => Err(Errno::NotSupported.into()),
        ((Domain::V4, _), IPPROTO_IPV6) | ((_, SocketType::Datagram), IPPROTO_TCP) => {
            Err(Errno::NoProtocolOption.into())
        }
        _ => Ok((level, name)),
    }
}

fn unknown(function: &str, (level, name): (u32, u32)) -> Stop {
    missing(format_args!("`{function}` with the option {name} of level {level}")).into()
}

/// Infers the width of the caller's `time_t` from the length of a socket time-out's `timeval`, which
/// is more reliable than the socket option's number.
fn width_of(length: usize) -> Width {
    if length >= timeval::SIZE.at(Width::Wide) { Width::Wide } else { Width::Narrow }
}

pub fn get(call: &mut Call<'_>) -> Answer {
    let (key @ (level, name), fd, capacity) = (option(call)?, call.fd(0), call.int(3) as usize);
    let (domain, kind) = call.system.socket_type(fd)?;
    let options = call.system.socket_options(fd)?.clone();
    let reply =
        |call: &mut Call<'_>, bytes: &[u8]| call.finish(&bytes[..bytes.len().min(capacity)]);
    let value: u32 = match key {
        (SOL_SOCKET, SO_ERROR) => call.system.take_error(fd)?.map_or(0, |errno| errno as u32),
        (SOL_SOCKET, SO_ACCEPTCONN) => call.system.is_listening(fd)?.into(),
        (SOL_SOCKET, SO_REUSEADDR) => options.reuse_address.into(),
        (SOL_SOCKET, SO_REUSEPORT) => options.reuse_port.into(),
        (SOL_SOCKET, SO_SNDBUF) => options.send_buffer as u32,
        (SOL_SOCKET, SO_RCVBUF) => options.receive_buffer as u32,
        (IPPROTO_IPV6, IPV6_V6ONLY) => options.v6_only.into(),
        (SOL_SOCKET, SO_DOMAIN) => match domain {
            Domain::V4 => AF_INET,
            Domain::V6 => AF_INET6,
            Domain::Unix => AF_UNIX,
        },
        (SOL_SOCKET, SO_TYPE) => match kind {
            SocketType::Stream => SOCK_STREAM,
            SocketType::Datagram => SOCK_DGRAM,
            SocketType::Packets => SOCK_SEQPACKET,
        },
        (SOL_SOCKET, SO_PROTOCOL) => match (domain, kind) {
            (Domain::Unix, _) => 0,
            (_, SocketType::Stream) => IPPROTO_TCP,
            _ => IPPROTO_UDP,
        },
        (SOL_SOCKET, SO_BINDTODEVICE) => return call.finish([]),
        (SOL_SOCKET, SO_LINGER) => {
            let record = call.record(linger::SIZE).with(linger::l_onoff, options.linger.is_some());
            return reply(
                call,
                record.with(linger::l_linger, options.linger.unwrap_or(0)).as_ref(),
            );
        }
        (SOL_SOCKET, SO_PEERCRED) => {
            let peer = call.system.peer_process(fd)?;
            let (process, user) = peer.map_or((0, u32::MAX), |peer| (peer.0, USER_ID));
            let record = call.record(ucred::SIZE).with(ucred::pid, process);
            return reply(call, record.with(ucred::uid, user).with(ucred::gid, user).as_ref());
        }
        (SOL_SOCKET, _) if RECEIVE_TIMEOUT.contains(&name) => {
            return reply(call, encode_timeout(options.receive_timeout, capacity)?.as_ref());
        }
        (SOL_SOCKET, _) if SEND_TIMEOUT.contains(&name) => {
            return reply(call, encode_timeout(options.send_timeout, capacity)?.as_ref());
        }
        _ => {
            let default = inert(level, name).ok_or_else(|| unknown("getsockopt", key))?.default;
            *options.inert.get(&(level as i32, name as i32)).unwrap_or(&default) as u32
        }
    };
    reply(call, &value.to_le_bytes())
}

pub fn set(call: &mut Call<'_>) -> Answer {
    let (key @ (level, name), fd, bytes) = (option(call)?, call.fd(0), &call.inputs[0][..]);
    let value = match (bytes.first_chunk(), bytes) {
        (Some(&word), _) => i32::from_le_bytes(word),
        (None, &[byte, ..]) if level == IPPROTO_IP => byte.into(),
        _ => return Err(Errno::Invalid.into()),
    };
    let buffer = (2 * (value as u32 as usize).min(MAX_BUFFER)).max(MIN_BUFFER);
    let is_bound = matches!(call.system.local_address(fd)?, Address::Ip(at) if at.port() != 0);
    let options = call.system.socket_options(fd)?;
    match key {
        (SOL_SOCKET, SO_REUSEADDR) => options.reuse_address = value != 0,
        (SOL_SOCKET, SO_REUSEPORT) => options.reuse_port = value != 0,
        (SOL_SOCKET, SO_SNDBUF) => options.send_buffer = buffer,
        (SOL_SOCKET, SO_RCVBUF) => options.receive_buffer = buffer,
        (IPPROTO_IPV6, IPV6_V6ONLY) if is_bound => return Err(Errno::Invalid.into()),
        (IPPROTO_IPV6, IPV6_V6ONLY) => options.v6_only = value != 0,
        (SOL_SOCKET, SO_LINGER) => {
            let record = bytes.get(..linger::SIZE.at(Width::Narrow)).ok_or(Errno::Invalid)?;
            options.linger =
                (value != 0).then(|| linger::l_linger.get(record, Width::Narrow) as u32);
        }
        (SOL_SOCKET, _) if RECEIVE_TIMEOUT.contains(&name) => {
            options.receive_timeout = decode_timeout(bytes)?;
        }
        (SOL_SOCKET, _) if SEND_TIMEOUT.contains(&name) => {
            options.send_timeout = decode_timeout(bytes)?
        }
        // No interface can multicast.
        (IPPROTO_IP, IP_ADD_MEMBERSHIP) | (IPPROTO_IPV6, IPV6_ADD_MEMBERSHIP) => {
            return Err(Errno::NoDevice.into());
        }
        _ => {
            let value = match inert(level, name).ok_or_else(|| unknown("setsockopt", key))?.range {
                None => (value != 0).into(),
                Some(range) if range.contains(&value) => value,
                Some(_) => return Err(Errno::Invalid.into()),
            };
            options.inert.insert((level as i32, name as i32), value);
        }
    }
    Ok(0)
}

fn encode_timeout(timeout: Option<u64>, capacity: usize) -> Result<Record, Errno> {
    let (record, timeout) = (Record::new(timeval::SIZE, width_of(capacity)), timeout.unwrap_or(0));
    Ok(record
        .with_seconds(timeval::tv_sec, timeout.into())?
        .with(timeval::tv_usec, timeout % SECOND / 1000))
}

/// Parses the `timeval` of a socket's time-out into nanoseconds. Zero, or a time too long for the
/// clock, means no time-out. A negative time has already passed.
fn decode_timeout(bytes: &[u8]) -> Result<Option<u64>, Errno> {
    let width = width_of(bytes.len());
    let record = bytes.get(..timeval::SIZE.at(width)).ok_or(Errno::Invalid)?;
    let rest = (timeval::tv_usec.get(record, width) as u64).saturating_mul(1000);
    match u64::try_from(timeval::tv_sec.get(record, width)) {
        _ if rest >= SECOND => Err(Errno::Domain),
        Ok(seconds) => Ok(seconds
            .checked_mul(SECOND)
            .and_then(|whole| whole.checked_add(rest))
            .filter(|&time| time > 0)),
        Err(_) => Ok(Some(0)),
    }
}
