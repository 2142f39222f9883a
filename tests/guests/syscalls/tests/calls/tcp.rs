use std::io::{Read, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream, ToSocketAddrs};
use std::os::fd::{AsRawFd, OwnedFd};
use std::thread;
use std::time::{Duration, Instant};

use libc::*;

use crate::support::{
    MOMENT, conditions, connection, errno, option, own, pattern, read_some, set_option, wait_for,
    zeroed,
};

/// Calls `bind` or `connect` with a port of 127.0.0.1.
macro_rules! at_port {
    ($function:ident, $socket:expr, $port:expr) => {{
        let mut address = zeroed::<sockaddr_in>();
        (address.sin_family, address.sin_port) = (AF_INET as _, u16::to_be($port));
        address.sin_addr.s_addr = Ipv4Addr::LOCALHOST.to_bits().to_be();
        c!($function($socket.as_raw_fd(), (&raw const address).cast(), 16))
    }};
}

fn unconnected(flags: i32) -> TcpStream {
    own(c!(socket(AF_INET, SOCK_STREAM | flags, 0)))
}

/// Returns a socket that is bound but does not listen, and its port. The port is taken, and refuses
/// connections.
fn reserved() -> (TcpStream, u16) {
    let socket = unconnected(0);
    at_port!(bind, socket, 0).unwrap();
    let port = socket.local_addr().unwrap().port();
    (socket, port)
}

#[test]
fn both_ends_know_both_addresses() {
    let (client, server) = connection();
    assert_eq!(client.local_addr().unwrap(), server.peer_addr().unwrap());
    assert_eq!(client.peer_addr().unwrap(), server.local_addr().unwrap());
    assert_eq!(client.local_addr().unwrap().ip(), Ipv4Addr::LOCALHOST);
}

#[test]
fn localhost_resolves() {
    let found: Vec<_> = "localhost:80".to_socket_addrs().unwrap().collect();
    assert!(found.contains(&(Ipv4Addr::LOCALHOST, 80).into()));
    assert!(found.iter().all(|address| address.ip().is_loopback()));
}

#[test]
fn a_socket_of_ipv6_reaches_ipv4_at_a_mapped_address() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let mapped = Ipv4Addr::LOCALHOST.to_ipv6_mapped();
    let address = SocketAddr::from((mapped, listener.local_addr().unwrap().port()));
    let client = TcpStream::connect(address).unwrap();
    assert_eq!(
        (client.peer_addr().unwrap(), client.local_addr().unwrap().ip()),
        (address, mapped.into())
    );
    assert_eq!(listener.accept().unwrap().1.ip(), Ipv4Addr::LOCALHOST);
}

#[test]
fn what_cannot_be_done_without_a_connection() {
    let (socket, port) = reserved();
    assert_eq!(errno(TcpStream::connect((Ipv4Addr::LOCALHOST, port))), ECONNREFUSED);
    assert_eq!(errno(TcpListener::bind((Ipv4Addr::LOCALHOST, port))), EADDRINUSE);
    assert_eq!(at_port!(bind, socket, 0), Err(EINVAL));
    assert_eq!(errno(socket.peer_addr()), ENOTCONN);
    assert_eq!(errno(read_some(&socket)), ENOTCONN);
    assert_eq!(errno((&socket).write(b"x")), EPIPE);
    assert_eq!(conditions(&socket), POLLOUT | POLLHUP);
    assert_eq!(errno(socket.shutdown(Shutdown::Both)), ENOTCONN);
    assert_eq!(conditions(&socket), POLLIN | POLLOUT | POLLHUP | POLLRDHUP);
    assert_eq!(errno(TcpListener::from(OwnedFd::from(socket)).accept()), EINVAL);
    assert_eq!(c!(listen(std::io::pipe().unwrap().0.as_raw_fd(), 1)), Err(ENOTSOCK));
}

#[test]
fn a_non_blocking_connect_tells_its_end_later() {
    let ((server, port), refused, client) =
        (reserved(), unconnected(SOCK_NONBLOCK), unconnected(SOCK_NONBLOCK));
    assert_eq!(at_port!(connect, refused, port), Err(EINPROGRESS));
    wait_for(&refused, POLLERR);
    assert_eq!([(); 2].map(|()| option::<i32>(&refused, SOL_SOCKET, SO_ERROR)), [ECONNREFUSED, 0]);
    c!(listen(server.as_raw_fd(), 1)).unwrap();
    assert_eq!(at_port!(connect, client, port), Err(EINPROGRESS));
    wait_for(&client, POLLOUT);
    assert_eq!([(); 2].map(|()| at_port!(connect, client, port)), [Ok(0), Err(EISCONN)]);
    assert_eq!(errno(read_some(&client)), EAGAIN);
}

#[test]
fn sockets_share_a_port_only_if_all_agree() {
    let [first, second, third] = [(); 3].map(|()| unconnected(0));
    for socket in [&first, &second] {
        set_option(socket, SOL_SOCKET, SO_REUSEPORT, 1).unwrap();
    }
    at_port!(bind, first, 0).and(c!(listen(first.as_raw_fd(), 1))).unwrap();
    let port = first.local_addr().unwrap().port();
    at_port!(bind, second, port).and(c!(listen(second.as_raw_fd(), 1))).unwrap();
    set_option(&third, SOL_SOCKET, SO_REUSEADDR, 1).unwrap();
    assert_eq!(at_port!(bind, third, port), Err(EADDRINUSE));
}

#[test]
fn half_of_a_connection_can_end() {
    let (mut client, mut server) = connection();
    client.write_all(b"ask").and_then(|()| client.shutdown(Shutdown::Write)).unwrap();
    assert_eq!(errno(client.write(b"x")), EPIPE);
    wait_for(&server, POLLRDHUP);
    assert_eq!(conditions(&server), POLLIN | POLLOUT | POLLRDHUP);
    assert_eq!(server.peek(&mut [0; 9]).unwrap(), 3);
    assert_eq!([(); 2].map(|()| read_some(&server).unwrap()), ["ask", ""]);
    server.write_all(b"answer").unwrap();
    drop(server);
    assert_eq!([(); 2].map(|()| read_some(&client).unwrap()), ["answer", ""]);
    assert_eq!(conditions(&client), POLLIN | POLLOUT | POLLRDHUP | POLLHUP);
}

#[test]
fn a_write_to_a_closed_peer_succeeds_once() {
    let (mut client, _) = connection();
    assert_eq!(read_some(&client).unwrap(), "");
    client.write_all(b"x").unwrap();
    wait_for(&client, POLLERR);
    assert_eq!(errno(client.write(b"x")), EPIPE);
}

#[test]
fn three_ways_to_reset() {
    let (mut client, server) = connection();
    client.write_all(b"unread").unwrap();
    wait_for(&server, POLLIN);
    drop(server);
    assert_eq!((errno(read_some(&client)), errno(client.write(b"x"))), (ECONNRESET, EPIPE));

    let (client, server) = connection();
    set_option(&server, SOL_SOCKET, SO_LINGER, linger { l_onoff: 1, l_linger: 0 }).unwrap();
    drop(server);
    assert_eq!(errno(read_some(&client)), ECONNRESET);

    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let client = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    wait_for(&listener, POLLIN);
    drop(listener);
    assert_eq!(errno(read_some(&client)), ECONNRESET);
}

#[test]
fn time_outs_end_a_read_and_a_write() {
    let (mut client, _server) = connection();
    client.set_read_timeout(Some(MOMENT)).and(client.set_write_timeout(Some(MOMENT))).unwrap();
    assert_eq!(client.read_timeout().unwrap(), Some(MOMENT));
    let start = Instant::now();
    assert_eq!(errno(read_some(&client)), EAGAIN);
    // A kernel counts in ticks.
    assert!(start.elapsed() >= MOMENT - Duration::from_millis(10));
    assert_eq!(errno(client.write_all(&vec![0; 30 << 20])), EAGAIN);
    client.set_read_timeout(None).unwrap();
    assert_eq!(client.read_timeout().unwrap(), None);
}

#[test]
fn one_write_and_one_read_move_more_than_the_buffers_hold() {
    let ((mut client, mut server), length) = (connection(), 12 << 20);
    let writing = thread::spawn(move || client.write(&pattern(length)).unwrap());
    let mut bytes = vec![0; length];
    let received = c!(recv(server.as_raw_fd(), bytes.as_mut_ptr().cast(), length, MSG_WAITALL));
    assert_eq!((received, writing.join().unwrap()), (Ok(length as i64), length));
    assert!(bytes == pattern(length) && server.read(&mut bytes).unwrap() == 0);
}

#[test]
fn a_shutdown_wakes_those_who_wait() {
    let (listener, (client, _server)) = (TcpListener::bind("127.0.0.1:0").unwrap(), connection());
    thread::scope(|scope| {
        scope.spawn(|| assert_eq!(errno(listener.accept()), EINVAL));
        scope.spawn(|| assert_eq!(read_some(&client).unwrap(), ""));
        thread::sleep(MOMENT);
        c!(shutdown(listener.as_raw_fd(), SHUT_RD)).unwrap();
        client.shutdown(Shutdown::Read).unwrap();
    });
}

#[test]
fn options_are_read_back() {
    let (socket, _server) = connection();
    assert!(!socket.nodelay().unwrap());
    socket.set_nodelay(true).and(socket.set_ttl(42)).unwrap();
    assert_eq!((socket.nodelay().unwrap(), socket.ttl().unwrap()), (true, 42));
    assert_eq!(errno(socket.set_ttl(256)), EINVAL);
    for (level, name, set, got) in [
        (SOL_SOCKET, SO_KEEPALIVE, 7, 1),
        (SOL_SOCKET, SO_RCVBUF, 20_000, 40_000),
        (IPPROTO_TCP, TCP_KEEPIDLE, 30, 30),
    ] {
        set_option(&socket, level, name, set).unwrap();
        assert_eq!(option::<i32>(&socket, level, name), got);
    }
    let facts = [SO_DOMAIN, SO_TYPE, SO_PROTOCOL, SO_ACCEPTCONN];
    assert_eq!(
        facts.map(|name| option::<i32>(&socket, SOL_SOCKET, name)),
        [AF_INET, SOCK_STREAM, IPPROTO_TCP, 0]
    );
    let mut timeout = zeroed::<timeval>();
    timeout.tv_sec = 3;
    set_option(&socket, SOL_SOCKET, SO_SNDTIMEO, timeout).unwrap();
    assert_eq!(option::<timeval>(&socket, SOL_SOCKET, SO_SNDTIMEO).tv_sec, 3);
    assert_eq!(socket.write_timeout().unwrap(), Some(Duration::from_secs(3)));
}
