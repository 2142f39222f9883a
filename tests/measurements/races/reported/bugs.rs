//! For each bug that was reported in a published crate, a use of it that its documentation allows.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::thread;

/// It polls without being woken, as `select!` and `join!` do when another of their futures is.
fn block_on<T>(future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    loop {
        match future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(value) => return value,
            Poll::Pending => thread::yield_now(),
        }
    }
}

/// <https://github.com/crossbeam-rs/crossbeam/issues/971>
#[test]
fn crossbeam_channel_drops_its_receiver_during_the_first_send() {
    let (sender, receiver) = crossbeam_channel::unbounded();
    thread::scope(|scope| {
        scope.spawn(|| sender.send(1));
        sender.send(2).unwrap();
        drop(receiver);
    });
}

/// <https://github.com/crossbeam-rs/crossbeam/issues/523>
#[test]
fn crossbeam_queue_has_a_length_while_it_changes() {
    let queue = crossbeam_queue::SegQueue::new();
    thread::scope(|scope| {
        scope.spawn(|| {
            for number in 0..100 {
                queue.push(number);
                assert_eq!(queue.pop(), Ok(number));
            }
        });
        (0..100).for_each(|_| assert!(queue.len() <= 1));
    });
}

/// <https://github.com/zesterer/flume/issues/120>
#[test]
fn flume_delivers_the_message_of_a_sender_that_is_gone() {
    let (sender, receiver) = flume::unbounded();
    thread::spawn(move || sender.send(1));
    assert_eq!(block_on(receiver.recv_async()), Ok(1));
}

/// <https://github.com/rust-lang/futures-rs/pull/2304>
#[test]
fn futures_channel_drops_messages_with_its_receiver() {
    let ((mut sender, receiver), message) = (futures_channel::mpsc::channel(1), Arc::new(()));
    thread::scope(|scope| {
        scope.spawn(|| drop(sender.try_send(Arc::clone(&message))));
        drop(receiver);
    });
    assert_eq!(Arc::strong_count(&message), 1);
}

/// <https://github.com/seanmonstar/spmc/issues/5>
#[test]
fn spmc_wakes_all_receivers_when_its_sender_is_gone() {
    let (sender, receiver) = spmc::channel();
    let start = |receiver: spmc::Receiver<u8>| {
        thread::spawn(move || std::iter::from_fn(|| receiver.recv().ok()).count())
    };
    let threads = [receiver.clone(), receiver].map(start);
    sender.send(1).unwrap();
    drop(sender);
    assert_eq!(threads.map(|thread| thread.join().unwrap()).iter().sum::<usize>(), 1);
}
