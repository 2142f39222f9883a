#![cfg(unix)]

use std::hint::black_box;
use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::thread;

fn on_threads(work: fn()) {
    thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(work))));
}

/// fails: more than 64 MiB of memory
#[test]
fn memory_counts_for_all_threads() {
    on_threads(|| _ = black_box(vec![1_u8; 30 << 20].leak()));
}

/// fails: printed more than 1 KiB
#[test]
fn output_counts_for_all_threads() {
    on_threads(|| println!("{:300}", ""));
}

/// fails: ran out of fuel
#[test]
fn fuel_counts_for_all_threads() {
    on_threads(|| while black_box(true) {});
}

#[test]
fn the_unused_part_of_a_stack_does_not_count() {
    thread::scope(|scope| (0..900).for_each(|_| drop(scope.spawn(sleep))));
}

fn sleep() {
    thread::sleep(std::time::Duration::from_secs(1));
}

fn recurse(depth: u32, at_the_bottom: fn()) {
    if depth == 0 {
        at_the_bottom()
    } else {
        recurse(black_box(depth - 1), at_the_bottom)
    }
    black_box(depth);
}

/// These stacks take under 64 MiB of linear memory, and more with their machine stacks.
/// fails: more than 64 MiB of memory
/// fails: the stacks of its threads
#[test]
fn the_stacks_of_waiting_threads_count() {
    thread::scope(|scope| (0..40).for_each(|_| drop(scope.spawn(|| recurse(30_000, sleep)))));
}

/// fails: the stacks of its threads
#[test]
fn frames_that_have_returned_count() {
    fn fill() {
        black_box(&mut [1_u8; 1 << 20]);
    }
    thread::scope(|scope| (0..100).for_each(|_| drop(scope.spawn(|| (fill(), sleep())))));
}

#[test]
fn the_stacks_of_threads_that_have_ended_are_reused() {
    (0..40).for_each(|_| thread::spawn(|| recurse(30_000, sleep)).join().unwrap());
}

/// fails: more than 64 MiB of memory
/// fails: the buffers of its pipes and sockets
#[test]
fn unread_bytes_count() {
    let (listener, bytes) = (TcpListener::bind("127.0.0.1:0").unwrap(), vec![0; 2 << 20]);
    for _ in 0..40 {
        TcpStream::connect(listener.local_addr().unwrap()).unwrap().write_all(&bytes).unwrap();
    }
}
