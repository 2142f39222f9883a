use std::net::{Shutdown, SocketAddr};

use super::{BLOCKING, fails, fill, in_empty_world, take};
use crate::*;

fn ip(text: &str) -> Address {
    Address::Ip(text.parse().unwrap())
}

fn socket_for(system: &mut System<'_>, kind: SocketType, address: &str) -> Fd {
    let domain = if address.starts_with('[') { Domain::V6 } else { Domain::V4 };
    system.socket(domain, kind, BLOCKING).unwrap()
}

fn bound(system: &mut System<'_>, kind: SocketType, address: &str) -> SystemResult<Fd> {
    let fd = socket_for(system, kind, address);
    system.bind(fd, &ip(address)).map(|()| fd)
}

fn listen(system: &mut System<'_>, address: &str, backlog: usize) -> Fd {
    let fd = bound(system, SocketType::Stream, address).unwrap();
    system.listen(fd, backlog).map(|()| fd).unwrap()
}

fn connect(system: &mut System<'_>, address: &str) -> SystemResult<Fd> {
    let fd = socket_for(system, SocketType::Stream, address);
    system.connect(fd, &ip(address)).map(|()| fd)
}

/// Makes a TCP connection on the simulated loopback, and returns the descriptors of the client's end
/// and the server's end.
fn connection(system: &mut System<'_>) -> (Fd, Fd) {
    let listener = listen(system, "127.0.0.1:80", 1);
    (connect(system, "127.0.0.1:80").unwrap(), system.accept(listener, BLOCKING).unwrap().0)
}

#[test]
fn half_of_a_connection_can_end() {
    in_empty_world(|system| {
        let (client, server) = connection(system);
        system.write(client, None, b"ask").unwrap();
        system.shutdown(client, Shutdown::Write).unwrap();
        assert_eq!(system.write(client, None, b"x"), fails(Errno::BrokenPipe));
        assert_eq!(system.readiness(server), Ok(Ready::READ | Ready::WRITE | Ready::READ_HANG_UP));
        assert_eq!([(); 2].map(|()| take(system, server, 9).unwrap()), ["ask", ""]);
        system.write(server, None, b"answer").unwrap();
        assert_eq!(take(system, client, 9).unwrap(), "answer");
    });
}

#[test]
fn closing_on_unread_bytes_resets_and_otherwise_the_second_write_fails() {
    in_empty_world(|system| {
        let (client, server) = connection(system);
        system.write(client, None, b"unread").unwrap();
        system.close(server).unwrap();
        assert_eq!(take(system, client, 1), fails(Errno::ConnectionReset));
    });
    in_empty_world(|system| {
        let (client, server) = connection(system);
        system.close(server).unwrap();
        assert_eq!(system.write(client, None, b"x"), Ok(1));
        assert_eq!(system.write(client, None, b"x"), fails(Errno::BrokenPipe));
    });
}

#[test]
fn reading_makes_room_and_wakes_the_writer() {
    in_empty_world(|system| {
        let (client, server) = connection(system);
        assert!((1 << 20..4 << 20).contains(&fill(system, client)));
        assert_eq!(system.readiness(client), Ok(Ready::NONE));
        let before = system.world.activity();
        take(system, server, 5).unwrap();
        assert_ne!(system.world.activity(), before);
        assert_eq!(fill(system, client), 5);
    });
}

#[test]
fn clients_beyond_the_backlog_wait_their_turn() {
    in_empty_world(|system| {
        let (listener, address) = (listen(system, "127.0.0.1:80", 0), ip("127.0.0.1:80"));
        connect(system, "127.0.0.1:80").unwrap();
        let late = [(); 2].map(|()| socket_for(system, SocketType::Stream, ""));
        assert_eq!(late.map(|fd| system.connect(fd, &address)), [Err(SystemError::WouldBlock); 2]);
        let before = system.world.activity();
        assert_eq!(system.connect(late[0], &address), Err(SystemError::WouldBlock));
        assert_eq!(system.world.activity(), before);
        system.accept(listener, BLOCKING).unwrap();
        assert_eq!(system.connect(late[0], &address), Ok(()));
        system.close(listener).unwrap();
        assert_eq!(system.connect(late[1], &address), fails(Errno::ConnectionRefused));
        assert_eq!(take(system, late[0], 1), fails(Errno::ConnectionReset));
    });
}

#[test]
fn a_wildcard_of_ipv6_takes_ipv4_too() {
    in_empty_world(|system| {
        let listener = listen(system, "[::]:80", 1);
        assert_eq!(bound(system, SocketType::Stream, "127.0.0.1:80"), fails(Errno::AddressInUse));
        connect(system, "127.0.0.1:80").unwrap();
        assert_eq!(system.accept(listener, BLOCKING).unwrap().1, ip("[::ffff:127.0.0.1]:32768"));
        system.socket_options(listener).unwrap().v6_only = true;
        assert_eq!(connect(system, "127.0.0.1:80"), fails(Errno::ConnectionRefused));
    });
}

#[test]
fn only_loopback_and_routes_lead_anywhere() {
    in_empty_world(|system| {
        let listener = listen(system, "[::1]:8080", 9);
        for name in ["API.example.com:80", "192.0.2.1:443", "localhost:5432"] {
            system.world.route(name, "[::]:8080".parse().unwrap()).unwrap();
        }
        let [made_up] = system.world.resolve("api.example.com.", 0)[..] else { panic!() };
        for address in [&format!("{made_up}:80"), "192.0.2.1:443", "127.0.0.1:5432"] {
            let client = connect(system, address).unwrap();
            assert_eq!(system.peer_address(client), Ok(ip(address)));
            system.accept(listener, BLOCKING).unwrap();
        }
        assert_eq!(system.world.unreachable_hosts(), [""; 0]);
        assert_eq!(connect(system, &format!("{made_up}:81")), fails(Errno::NetworkUnreachable));
        assert_eq!(connect(system, "192.0.2.2:443"), fails(Errno::NetworkUnreachable));
        assert!(system.world.resolve("other.example.com", 0).is_empty());
        let noted = ["api.example.com:81", "192.0.2.2:443", "other.example.com"];
        assert_eq!(system.world.unreachable_hosts(), noted);
    });
}

#[test]
fn a_route_needs_a_host_with_a_port_and_a_local_target() {
    in_empty_world(|system| {
        let local = SocketAddr::from(([127, 0, 0, 1], 80));
        for name in ["example.com", "http://example.com:80", "example.com:0", ":80", "::1:80"] {
            assert!(system.world.route(name, local).unwrap_err().contains(name));
        }
        assert!(system.world.route("example.com:80", "192.0.2.1:80".parse().unwrap()).is_err());
    });
}

#[test]
fn the_answer_to_a_routed_datagram_comes_from_where_it_was_sent() {
    in_empty_world(|system| {
        let server = bound(system, SocketType::Datagram, "[::1]:5353").unwrap();
        let client = socket_for(system, SocketType::Datagram, "");
        system.world.route("192.0.2.1:53", "[::1]:5353".parse().unwrap()).unwrap();
        system.connect(client, &ip("192.0.2.1:53")).unwrap();
        system.send(client, b"question", None).unwrap();
        let asked = system.receive(server, 1, false, &mut Vec::new()).unwrap();
        system.send(server, b"", asked.from.as_ref()).unwrap();
        let answer = system.receive(client, 9, false, &mut Vec::new()).unwrap();
        assert_eq!((asked.length, answer.from), (8, Some(ip("192.0.2.1:53"))));
    });
}

#[test]
fn a_unix_socket_is_found_through_its_node() {
    in_empty_world(|system| {
        let path = |text: &str| Address::Path(text.into());
        let [listener, client] =
            [(); 2].map(|()| system.socket(Domain::Unix, SocketType::Stream, BLOCKING).unwrap());
        assert_eq!(system.connect(client, &path("old")), fails(Errno::NotFound));
        system.bind(listener, &path("old")).unwrap();
        assert_eq!(system.connect(client, &path("old")), fails(Errno::ConnectionRefused));
        system.listen(listener, 1).unwrap();
        system.rename(At(Base::Current, b"old"), At(Base::Current, b"new")).unwrap();
        assert_eq!(system.bind(client, &path("new")), fails(Errno::AddressInUse));
        system.connect(client, &path("new")).unwrap();
        assert_eq!(system.peer_address(client), Ok(path("old")));
    });
}
