#!/usr/bin/env bash
# How the scheduler's costs grow with the number of threads that only wait.

# waiting_threads: tests in which SIZE threads wait, while the work of the others grows with SIZE.
waiting_threads() {
    cat <<'RUST'
#![cfg(test)]
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

fn size() -> u64 {
    std::env::var("SIZE").unwrap().parse().unwrap()
}
#[test]
fn sleeping() {
    let naps = |n| thread::spawn(move || (0..500).for_each(|_| thread::sleep(Duration::from_secs(n))));
    (1..=size()).map(naps).collect::<Vec<_>>().into_iter().for_each(|thread| thread.join().unwrap());
}
#[test]
fn idle() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut clients = Vec::new();
    for _ in 0..size() {
        clients.push(TcpStream::connect(listener.local_addr().unwrap()).unwrap());
        let (mut peer, mut byte) = (listener.accept().unwrap().0, [0]);
        thread::spawn(move || while peer.read_exact(&mut byte).and_then(|()| peer.write_all(&byte)).is_ok() {});
    }
    for _ in 0..20 * size() {
        clients[0].write_all(b"x").unwrap();
        clients[0].read_exact(&mut [0]).unwrap();
    }
}
RUST
}

enter_sleeping_threads() {
    enter_generated waiting-threads waiting_threads
    contender "$1" "$(passed 1)" "$MOLERUN" test --lib --env "SIZE=$2" sleeping
}

enter_idle_connections() {
    enter_generated waiting-threads waiting_threads
    contender "$1" "$(passed 1)" "$MOLERUN" test --lib --env "SIZE=$2" idle
}

row_growth-sleeping-threads() {
    echo "threads that each sleep 500 times"
    grows 100 enter_sleeping_threads
}

row_growth-idle-connections() {
    echo "idle connections with a thread each, and 20 echoes on another for each of them"
    grows 50 enter_idle_connections
}
