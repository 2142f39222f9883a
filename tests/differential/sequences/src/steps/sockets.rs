//! Steps on TCP, UDP and Unix sockets.

use std::ffi::{c_int, c_void};

use super::Steps;
use super::addresses::Address;
use super::transfers::parts;
use crate::call::{Named, Zeroed, buffer, digest, errno_name, null};
use crate::process::{Kind, Process};

pub const OPENING: Steps = &[(3, socket), (2, pair), (3, connection)];

pub const STEPS: Steps = &[
    (3, socket),
    (1, pair),
    (4, bind),
    (3, listen),
    (5, connect),
    (3, accept),
    (7, send),
    (7, receive),
    (3, shutdown),
    (2, names),
    (3, set_option),
    (3, get_option),
];

const LENGTHS: &[usize] = &[0, 1, 10, 10, 100, 1000];

fn choose(process: &mut Process) -> c_int {
    process.descriptor(&[Kind::Socket])
}

fn own_address(fd: c_int) -> Address {
    let mut address = Address::room();
    call!(silent getsockname(fd, address.pointer(), &mut address.length));
    address
}

/// Chooses where a socket connects or sends to: half the time, the address of one of the others.
fn destination(process: &mut Process, fd: c_int) -> Address {
    let other = own_address(choose(process));
    if process.chance(50) && other.family() != libc::AF_UNSPEC {
        return other;
    }
    Address::choose(process, own_address(fd).family())
}

fn socket(process: &mut Process) {
    let family = one_of!(process, AF_INET AF_INET AF_INET AF_INET6 AF_UNIX AF_UNIX);
    let kind = match process.chance(5) {
        true => one_of!(process, SOCK_SEQPACKET SOCK_SEQPACKET 0 77),
        false => one_of!(process, SOCK_STREAM SOCK_DGRAM),
    };
    let protocol =
        if process.chance(5) { one_of!(process, IPPROTO_TCP IPPROTO_UDP) } else { named!(0) };
    let flags = named!(SOCK_NONBLOCK) | some_of!(process, SOCK_CLOEXEC 30);
    let fd = call!(socket(family, kind | flags, protocol));
    process.opened(fd, Kind::Socket);
}

fn pair(process: &mut Process) {
    let family = if process.chance(3) { named!(AF_INET) } else { named!(AF_UNIX) };
    let kind = one_of!(process, SOCK_STREAM SOCK_STREAM SOCK_DGRAM SOCK_DGRAM SOCK_SEQPACKET);
    let mut ends = [0; 2];
    if call!(socketpair(family, kind | named!(SOCK_NONBLOCK), 0, ends.as_mut_ptr())).is_some() {
        show!("{ends:?}");
        process.descriptors.extend(ends.map(|fd| (fd, Kind::Socket)));
    }
}

/// Makes a listener, a client that connects to it, and mostly the server's end too.
fn connection(process: &mut Process) {
    let family = one_of!(process, AF_INET AF_INET AF_INET6 AF_UNIX);
    let [listener, client] = [(); 2].map(|()| {
        let fd = call!(socket(family.clone(), named!(SOCK_STREAM) | named!(SOCK_NONBLOCK), 0));
        process.opened(fd, Kind::Socket);
        fd.unwrap() as c_int
    });
    let mut address = Address::choose(process, family.0);
    call!(bind(listener, address.argument(), address.length));
    call!(listen(listener, 64));
    let mut address = own_address(listener);
    call!(connect(client, address.argument(), address.length));
    if process.chance(80) {
        let fd = call!(accept4(listener, null(), null(), named!(SOCK_NONBLOCK)));
        process.opened(fd, Kind::Socket);
    }
}

fn bind(process: &mut Process) {
    let fd = choose(process);
    let mut address = Address::choose(process, own_address(fd).family());
    call!(bind(fd, address.argument(), address.length));
}

/// The backlog is never small, since a client of a full TCP listener tries again by the clock.
fn listen(process: &mut Process) {
    call!(listen(choose(process), process.pick(&[64, -1])));
}

fn connect(process: &mut Process) {
    let fd = choose(process);
    let mut address = destination(process, fd);
    call!(connect(fd, address.argument(), address.length));
}

fn accept(process: &mut Process) {
    let mut peer = Address::room();
    let flags = named!(SOCK_NONBLOCK) | some_of!(process, SOCK_CLOEXEC 30, 1 2);
    let fd = call!(accept4(choose(process), peer.pointer(), &mut peer.length, flags));
    fd.into_iter().for_each(|_| show!("from {}", peer.describe()));
    process.opened(fd, Kind::Socket);
}

fn send(process: &mut Process) {
    let (fd, mut bytes) = (choose(process), process.bytes(LENGTHS));
    let flags = some_of!(process, MSG_NOSIGNAL 70, MSG_DONTWAIT 20, MSG_EOR 2);
    let (mut address, length) = (destination(process, fd), bytes.len());
    match process.below(4) {
        0 => {
            call!(sendto(fd, buffer(&mut bytes), length, flags, address.argument(), address.length))
        }
        1 => {
            let (mut message, mut parts) = (libc::msghdr::zeroed(), parts(&mut bytes));
            (message.msg_iov, message.msg_iovlen) = (parts.as_mut_ptr(), parts.len() as _);
            call!(sendmsg(fd, Named(&raw mut message, format!("{length} bytes")), flags))
        }
        _ => call!(send(fd, buffer(&mut bytes), length, flags)),
    };
}

fn receive(process: &mut Process) {
    let (fd, mut bytes) = (choose(process), vec![0; process.pick(LENGTHS)]);
    let flags = some_of!(process, MSG_PEEK 25, MSG_DONTWAIT 20, MSG_WAITALL 10, MSG_TRUNC 5);
    let (mut from, mut message, mut parts) =
        (Address::room(), libc::msghdr::zeroed(), parts(&mut bytes));
    (message.msg_name, message.msg_namelen) = (from.pointer().cast(), from.length);
    (message.msg_iov, message.msg_iovlen) = (parts.as_mut_ptr(), parts.len() as _);
    let length = bytes.len();
    let count = match process.chance(50) {
        true => {
            call!(recvfrom(fd, buffer(&mut bytes), length, flags, from.pointer(), &mut from.length))
        }
        false => call!(recvmsg(fd, Named(&raw mut message, format!("{length} bytes")), flags))
            .inspect(|_| from.length = message.msg_namelen),
    };
    if count.is_some() {
        let flags = flag_names!(message.msg_flags, MSG_TRUNC MSG_CTRUNC MSG_EOR);
        show!("{} from {}, with the flags {flags}", digest(&bytes), from.describe());
    }
}

fn shutdown(process: &mut Process) {
    call!(shutdown(
        choose(process),
        one_of!(process, SHUT_RD SHUT_RD SHUT_WR SHUT_WR SHUT_WR SHUT_RDWR 7)
    ));
}

fn names(process: &mut Process) {
    let (fd, mut address) = (choose(process), Address::room());
    let found = match process.chance(50) {
        true => call!(getsockname(fd, address.pointer(), &mut address.length)),
        false => call!(getpeername(fd, address.pointer(), &mut address.length)),
    };
    found.into_iter().for_each(|_| show!("{}", address.describe()));
}

/// Chooses the level and the name of an option whose value is an `int`.
fn option(process: &mut Process) -> (Named<c_int>, Named<c_int>) {
    match process.below(10) {
        0..5 => (
            named!(SOL_SOCKET),
            one_of!(process, SO_REUSEADDR SO_REUSEADDR SO_KEEPALIVE SO_BROADCAST SO_TYPE SO_DOMAIN
                SO_PROTOCOL SO_ACCEPTCONN SO_ERROR SO_ERROR SO_ERROR),
        ),
        5..8 => (
            named!(IPPROTO_TCP),
            one_of!(process, TCP_NODELAY TCP_KEEPIDLE TCP_KEEPINTVL TCP_KEEPCNT),
        ),
        8 => (named!(IPPROTO_IP), one_of!(process, IP_TTL IP_MULTICAST_TTL IP_MULTICAST_LOOP)),
        _ => (named!(IPPROTO_IPV6), one_of!(process, IPV6_V6ONLY IPV6_V6ONLY IPV6_UNICAST_HOPS)),
    }
}

fn set_option(process: &mut Process) {
    let fd = choose(process);
    if process.chance(15) {
        let mut linger = libc::linger { l_onoff: process.pick(&[1, 1, 0]), l_linger: 0 };
        let value =
            Named((&raw mut linger).cast::<c_void>(), format!("{} for 0 s", linger.l_onoff));
        call!(setsockopt(
            fd,
            named!(SOL_SOCKET),
            named!(SO_LINGER),
            value,
            size_of_val(&linger) as u32
        ));
        return;
    }
    let ((level, name), mut value) =
        (option(process), process.pick(&[1, 1, 1, 0, 100, -1, 100_000]));
    let length = if process.chance(4) { process.pick(&[0u32, 1]) } else { 4 };
    call!(setsockopt(
        fd,
        level,
        name,
        Named((&raw mut value).cast::<c_void>(), format!("&{value}")),
        length
    ));
}

fn get_option(process: &mut Process) {
    let (fd, (level, name), mut value, mut length) = (choose(process), option(process), 0, 4u32);
    let is_error = name.1 == "SO_ERROR";
    if call!(getsockopt(fd, level, name, (&raw mut value).cast::<c_void>(), &mut length)).is_some()
    {
        show!("{} in {length} bytes", if is_error { errno_name(value) } else { value.to_string() });
    }
}
