//! Each test here passes in an ordinary run, and fails under some schedule.
#![cfg(unix)]

use std::collections::HashSet;
use std::io::Write;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::sync::{Condvar, Mutex};
use std::thread;
use std::time::Duration;

fn twice_at_once(work: impl Fn() + Sync) {
    thread::scope(|scope| {
        scope.spawn(&work);
        scope.spawn(&work);
    });
}

/// fails: with 1 interruption it goes like this
/// fails: is interrupted in `Atomic::store` at tests/racing.rs:28
#[test]
fn an_update_is_lost() {
    let count = AtomicU64::new(0);
    twice_at_once(|| {
        let seen = count.load(SeqCst);
        count.store(seen + 1, SeqCst);
    });
    assert_eq!(count.into_inner(), 2);
}

/// fails: deadlock: every thread waits
/// fails: with 1 interruption
/// fails: thread 1 waits at tests/racing.rs:43:29 for a mutex that thread 2 has locked at tests/racing.rs:42
/// fails: thread 2 waits at tests/racing.rs:43:29 for a mutex that thread 1 has locked at tests/racing.rs:42
#[test]
fn locks_are_taken_in_both_orders() {
    let (locks, started) = ([Mutex::new(()), Mutex::new(())], AtomicU32::new(0));
    twice_at_once(|| {
        let one = started.fetch_add(1, SeqCst) as usize;
        let _first = locks[one].lock();
        drop(locks[1 - one].lock());
    });
}

/// fails: deadlock: every thread waits
/// fails: waits in `Condvar::wait` at tests/racing.rs:55
#[test]
fn a_wake_up_is_lost() {
    let (is_done, lock, changed) = (AtomicBool::new(false), Mutex::new(()), Condvar::new());
    thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(SeqCst) {
                drop(changed.wait(lock.lock().unwrap()));
            }
        });
        scope.spawn(|| {
            is_done.store(true, SeqCst);
            changed.notify_all();
        });
    });
}

/// fails: with 1 interruption
/// fails: is interrupted in `
#[test]
fn a_file_is_checked_and_then_made() {
    let (path, makers) = (std::env::temp_dir().join("lock"), AtomicU32::new(0));
    twice_at_once(|| {
        if !path.exists() {
            std::fs::write(&path, "mine").unwrap();
            makers.fetch_add(1, SeqCst);
        }
    });
    assert_eq!(makers.into_inner(), 1);
}

/// fails: thread 1 is interrupted in `Atomic::store` at tests/racing.rs:88
#[test]
fn one_point_among_many_is_found() {
    let (busy, count) = (Mutex::new(0), AtomicU32::new(0));
    let keep_busy = || (0..500).for_each(|_| *busy.lock().unwrap() += 1);
    thread::scope(|scope| {
        scope.spawn(|| {
            keep_busy();
            count.store(1, SeqCst);
            count.store(0, SeqCst);
            keep_busy();
        });
        scope.spawn(|| {
            keep_busy();
            assert_eq!(count.load(SeqCst), 0);
        });
    });
}

/// fails: with 0 interruptions
/// fails: also changes which waiter is woken
#[test]
fn the_first_to_wait_is_taken_to_be_woken() {
    let (woken, changed) = (Mutex::new(Vec::new()), Condvar::new());
    let pause = || thread::sleep(Duration::from_secs(1));
    thread::scope(|scope| {
        for number in 0..2 {
            let (woken, changed) = (&woken, &changed);
            scope.spawn(move || changed.wait(woken.lock().unwrap()).unwrap().push(number));
            pause();
        }
        for _ in 0..2 {
            changed.notify_one();
            pause();
        }
    });
    assert_eq!(woken.into_inner().unwrap(), [0, 1]);
}

/// fails: also changes the entropy
#[test]
fn a_set_is_taken_to_have_an_order() {
    let first = thread::spawn(|| HashSet::<u8>::from_iter(0..10).into_iter().next()).join();
    assert_ne!(first.unwrap(), Some(3));
}

#[repr(C)]
#[derive(Clone, Copy)]
struct Event {
    kinds: u32,
    token: u64,
}

unsafe extern "C" {
    safe fn epoll_create1(flags: i32) -> i32;
    safe fn epoll_ctl(set: i32, operation: i32, fd: i32, event: &Event) -> i32;
    fn epoll_wait(set: i32, events: *mut Event, most: i32, timeout: i32) -> i32;
}

/// fails: also changes the order of ready events
#[test]
fn events_are_taken_to_come_in_order() {
    thread::spawn(|| ()).join().unwrap();
    let (set, mut pairs) = (epoll_create1(0), [(); 2].map(|()| UnixStream::pair().unwrap()));
    for (token, (near, far)) in (0..).zip(&mut pairs) {
        assert_eq!(epoll_ctl(set, 1, near.as_raw_fd(), &Event { kinds: 1, token }), 0);
        far.write_all(b"!").unwrap();
    }
    let mut events = [Event { kinds: 0, token: 9 }; 2];
    // SAFETY: there is room for two.
    assert_eq!(unsafe { epoll_wait(set, events.as_mut_ptr(), 2, 0) }, 2);
    assert_eq!(events.map(|event| event.token), [0, 1]);
}
