#![cfg(unix)]

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;

/// Each of 100 connections has a thread that echoes. Only the first and the last are used.
#[test]
fn echoes_among_idle_connections() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let connect = |_| {
        let client = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let (mut peer, mut byte) = (listener.accept().unwrap().0, [0]);
        thread::spawn(move || {
            while peer.read_exact(&mut byte).and_then(|()| peer.write_all(&byte)).is_ok() {}
        });
        client
    };
    let clients: Vec<_> = (0..100).map(connect).collect();
    for (sent, mut client) in (0..200).zip([&clients[0], &clients[99]].into_iter().cycle()) {
        let mut echoed = [0];
        client.write_all(&[sent]).unwrap();
        client.read_exact(&mut echoed).unwrap();
        assert_eq!(echoed, [sent]);
    }
}
