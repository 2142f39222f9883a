//! Handlers for sockets and for resolving host names. No call reaches the host's network.

use std::net::{IpAddr, Ipv4Addr, Shutdown};

use molerun_world::{Address, Domain, Errno, Ready, Received, SocketType, SystemError};

use super::addresses::{decode, encode};
use super::call::{Answer, Call, Direction, missing, status};
use super::constants::*;
use super::io;
use super::param::MAX_TRANSFER;

const CREATION_FLAGS: u32 = O_CLOEXEC | O_NONBLOCK;
/// The size in bytes of one address that the host's name resolver gives the guest's `getaddrinfo`: a
/// family, a port and sixteen bytes.
pub const RESOLVED: usize = 20;

pub fn resolve(call: &mut Call<'_>) -> Answer {
    let (name, port) = (String::from_utf8_lossy(&call.inputs[0]), call.int(0) as u16);
    let found = call.system.world.resolve(&name, port);
    for ip in found.iter().take(call.numbers[1] as usize) {
        let (family, mut bytes) = match ip {
            IpAddr::V4(ip) => (AF_INET, ip.octets().to_vec()),
            IpAddr::V6(ip) => (AF_INET6, ip.octets().to_vec()),
        };
        bytes.resize(16, 0);
        call.output.extend([family as u16, port].map(u16::to_le_bytes).as_flattened());
        call.output.extend(bytes);
    }
    call.reply([]);
    if found.is_empty() { Err(Errno::NotFound.into()) } else { Ok(found.len() as u64) }
}

/// Parses the domain, type and protocol of `socket` or `socketpair`. Also returns the type argument
/// itself, which holds the flags.
fn requested(call: &Call<'_>) -> Result<(Domain, SocketType, u32), Errno> {
    let domain = match call.int(0) {
        AF_INET => Domain::V4,
        AF_INET6 => Domain::V6,
        AF_UNIX => Domain::Unix,
        _ => return Err(Errno::FamilyNotSupported),
    };
    let flags = call.flags(1, CREATION_FLAGS | 0xf)?;
    let (kind, protocol) = match flags & !CREATION_FLAGS {
        SOCK_STREAM => (SocketType::Stream, IPPROTO_TCP),
        SOCK_DGRAM => (SocketType::Datagram, IPPROTO_UDP),
        SOCK_SEQPACKET => (SocketType::Packets, 0),
        SOCK_RAW => return Err(Errno::NotPermitted),
        _ => return Err(Errno::SocketTypeNotSupported),
    };
    let fits = call.int(2) == 0 || call.int(2) == protocol && domain != Domain::Unix;
    if fits { Ok((domain, kind, flags)) } else { Err(Errno::ProtocolNotSupported) }
}

pub fn socket(call: &mut Call<'_>) -> Answer {
    let (domain, kind, flags) = requested(call)?;
    let fd = call.system.socket(domain, kind, status(flags))?;
    call.opened(fd, flags)
}

pub fn socket_pair(call: &mut Call<'_>) -> Answer {
    let (Domain::Unix, kind, flags) = requested(call)? else {
        return Err(Errno::NotSupported.into());
    };
    let pair = call.system.socket_pair(kind, status(flags))?;
    call.opened_pair(pair, flags)
}

pub fn bind(call: &mut Call<'_>) -> Answer {
    let address = decode(&call.inputs[0])?.ok_or(Errno::FamilyNotSupported)?;
    Ok(call.system.bind(call.fd(0), &address).map(|()| 0)?)
}

pub fn listen(call: &mut Call<'_>) -> Answer {
    Ok(call.system.listen(call.fd(0), call.int(1) as usize).map(|()| 0)?)
}

pub fn accept(call: &mut Call<'_>) -> Answer {
    let flags = call.flags(2, CREATION_FLAGS)?;
    let result = call.system.accept(call.fd(0), status(flags));
    let (fd, client) = call.or_wait(result, call.fd(0), Direction::In)?;
    call.reply(encode(&client));
    call.opened(fd, flags)
}

pub fn connect(call: &mut Call<'_>) -> Answer {
    let fd = call.fd(0);
    let Some(address) = decode(&call.inputs[0])? else {
        return Ok(call.system.disconnect(fd).map(|()| 0)?);
    };
    match call.system.connect(fd, &address) {
        Err(SystemError::WouldBlock) => {
            call.wait_on(fd, Direction::Out)?;
            Err(if matches!(address, Address::Ip(_)) { Errno::InProgress } else { Errno::Again }
                .into())
        }
        result => Ok(result.map(|()| 0)?),
    }
}

pub fn shutdown(call: &mut Call<'_>) -> Answer {
    let how = match call.int(1) {
        SHUT_RD => Shutdown::Read,
        SHUT_WR => Shutdown::Write,
        SHUT_RDWR => Shutdown::Both,
        _ => return Err(Errno::Invalid.into()),
    };
    Ok(call.system.shutdown(call.fd(0), how).map(|()| 0)?)
}

pub fn local_address(call: &mut Call<'_>) -> Answer {
    let address = call.system.local_address(call.fd(0))?;
    call.finish(encode(&address))
}

pub fn peer_address(call: &mut Call<'_>) -> Answer {
    let address = call.system.peer_address(call.fd(0))?;
    call.finish(encode(&address))
}

fn check_flags(verb: &str, flags: u32, known: u32) -> Answer<()> {
    match flags & !(known | MSG_DONTWAIT | MSG_NOSIGNAL) {
        0 => Ok(()),
        other => Err(missing(format_args!("`{verb}` with the flags {other:#x}")).into()),
    }
}

pub fn send_message(call: &mut Call<'_>) -> Answer {
    if call.int(1) != 0 {
        return Err(missing("`sendmsg` with control messages").into());
    }
    send(call, call.int(2))
}

pub fn send(call: &mut Call<'_>, flags: u32) -> Answer {
    let is_stream = call.system.socket_type(call.fd(0))?.1 == SocketType::Stream;
    check_flags("send", flags, MSG_EOR | if is_stream { MSG_MORE } else { 0 })?;
    let to = if call.inputs[1].is_empty() { None } else { decode(&call.inputs[1])? };
    io::write_all(call, flags & MSG_DONTWAIT == 0, |system, fd, data| {
        system.send(fd, data, to.as_ref())
    })
}

/// Handles `recv`, `recvfrom` and `recvmsg`. `PIECES` is how many of these outputs the C function
/// has, in order: the data, its sender, and the message's flags.
pub fn receive<const PIECES: usize>(call: &mut Call<'_>) -> Answer {
    let (fd, capacity, flags) =
        (call.fd(0), call.numbers[1].min(MAX_TRANSFER) as usize, call.int(2));
    let is_stream = call.system.socket_type(fd)?.1 == SocketType::Stream;
    check_flags("recv", flags, MSG_PEEK | MSG_WAITALL | MSG_TRUNC | MSG_CMSG_CLOEXEC)?;
    let (peek, may_wait) = (flags & MSG_PEEK != 0, flags & MSG_DONTWAIT == 0);
    if peek {
        call.output.clear();
    }
    let before = call.output.len();
    let received = match call.system.receive(fd, capacity - before, peek, call.output) {
        Err(SystemError::WouldBlock) => {
            if may_wait {
                call.wait_on(fd, Direction::In)?;
            }
            (before > 0).then(Received::default).ok_or(Errno::Again)?
        }
        Err(SystemError::Errno(_)) if before > 0 => Received::default(),
        result => result?,
    };
    let wants_more = flags & MSG_WAITALL != 0 && is_stream && call.output.len() < capacity;
    if wants_more && may_wait && (call.system.readiness(fd)? & Ready::READ_HANG_UP).is_empty() {
        call.wait_on(fd, Direction::In)?;
    }
    let count = call.reply([]);
    let is_cut = received.length as u64 > count;
    finish_receiving::<PIECES>(call, received.from.as_ref(), if is_cut { MSG_TRUNC } else { 0 });
    Ok(if is_cut && flags & MSG_TRUNC != 0 { received.length as u64 } else { count })
}

fn finish_receiving<const PIECES: usize>(call: &mut Call<'_>, from: Option<&Address>, flags: u32) {
    let rest = [from.map(encode).unwrap_or_default(), flags.to_le_bytes().to_vec()];
    for piece in &rest[..PIECES - 1] {
        call.reply(piece);
    }
}

fn fake_peer() -> Address {
    Address::Ip((Ipv4Addr::LOCALHOST, 0).into())
}

pub fn fake_address(call: &mut Call<'_>) -> Answer {
    call.finish(encode(&fake_peer()))
}

/// Handles `accept` on a listener value that molerun has made up. It returns the listener's own
/// descriptor as the connection, which so reads the same stream.
pub fn accept_fake(call: &mut Call<'_>) -> Answer {
    fake_address(call).map(|_| call.numbers[0])
}

pub fn send_fake(call: &mut Call<'_>) -> Answer {
    io::write(call, None)
}

pub fn receive_fake<const PIECES: usize>(call: &mut Call<'_>) -> Answer {
    let count = io::read(call, None)?;
    finish_receiving::<PIECES>(call, Some(&fake_peer()), 0);
    Ok(count)
}
