//! No schedule may make a test here fail, or keep it from ending.
#![cfg(unix)]

use std::panic::catch_unwind;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU16, AtomicU64};
use std::sync::mpsc::{channel, sync_channel};
use std::sync::{Arc, Barrier, Mutex, OnceLock, RwLock};
use std::thread;
use std::time::Duration;

#[test]
fn no_thread_is_started() {
    assert_eq!(*Mutex::new(1).lock().unwrap(), 1);
}

#[test]
fn atomics_of_each_width_stay_whole() {
    let (byte, half, wide) = (AtomicU8::new(250), AtomicU16::new(0), AtomicU64::new(0));
    thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                byte.fetch_add(3, SeqCst);
                half.fetch_xor(0x101, SeqCst);
                let mut old = wide.load(SeqCst);
                while let Err(now) = wide.compare_exchange(old, old + (1 << 40), SeqCst, SeqCst) {
                    old = now;
                }
            });
        }
    });
    assert_eq!((byte.into_inner(), half.into_inner(), wide.into_inner()), (3, 0x101, 3 << 40));
}

#[test]
fn locks_keep_their_promises() {
    let (pair, once, barrier) = (RwLock::new((0, 0)), OnceLock::new(), Barrier::new(3));
    thread::scope(|scope| {
        for number in 0..3 {
            let (pair, once, barrier) = (&pair, &once, &barrier);
            scope.spawn(move || {
                let first = *once.get_or_init(|| number);
                let mut held = pair.write().unwrap();
                held.0 += first;
                thread::yield_now();
                held.1 += first;
                drop(held);
                barrier.wait();
                assert_eq!(*pair.read().unwrap(), (3 * first, 3 * first));
            });
        }
    });
}

#[test]
#[expect(clippy::missing_spin_loop, reason = "a loop with no hint must give way too")]
fn spinners_let_the_others_run() {
    let [first, second, third] = [(); 3].map(|()| AtomicBool::new(false));
    thread::scope(|scope| {
        scope.spawn(|| while !first.load(SeqCst) {});
        scope.spawn(|| while !(first.load(SeqCst) & second.load(SeqCst)) {});
        scope.spawn(|| {
            while !third.load(SeqCst) {
                thread::yield_now();
            }
            second.store(true, SeqCst);
        });
        scope.spawn(|| [&third, &first].map(|flag| flag.store(true, SeqCst)));
    });
}

#[test]
fn two_that_wake_each_other_let_a_third_stop_them() {
    let (stops, (sender, receiver)) = (&AtomicBool::new(false), sync_channel(0));
    thread::scope(|scope| {
        scope.spawn(move || while !stops.load(SeqCst) && sender.send(()).is_ok() {});
        scope.spawn(move || receiver.iter().count());
        scope.spawn(|| stops.store(true, SeqCst));
    });
}

#[test]
fn no_time_out_passes_while_a_thread_is_held_back() {
    let (sender, receiver) = channel();
    thread::spawn(move || (0..5).try_for_each(|number| sender.send(number)));
    for number in 0..5 {
        assert_eq!(receiver.recv_timeout(Duration::from_millis(10)), Ok(number));
    }
}

#[test]
fn threads_unwind_side_by_side() {
    let shared = Arc::new(());
    let start = |number: u32| {
        let shared = Arc::clone(&shared);
        let fail = move || {
            let _held = shared;
            std::panic::panic_any(number)
        };
        thread::spawn(|| *catch_unwind(fail).unwrap_err().downcast::<u32>().unwrap())
    };
    assert_eq!([1, 2, 3].map(start).map(|thread| thread.join().unwrap()), [1, 2, 3]);
    assert_eq!(Arc::strong_count(&shared), 1);
}

#[test]
#[should_panic(expected = "on purpose")]
fn a_panic_is_still_expected() {
    std::panic::resume_unwind(thread::spawn(|| panic!("on purpose")).join().unwrap_err());
}
