#![cfg(unix)]

use std::cell::Cell;
use std::hint::black_box;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Barrier, Condvar, Mutex};
use std::thread::{self, Builder};
use std::time::{Duration, Instant};

const HOUR: Duration = Duration::from_secs(3600);

#[test]
fn locks_and_atomics_lose_nothing_to_preemption() {
    let (locked, wide, narrow) = (Mutex::new(0), AtomicU64::new(0), AtomicU8::new(0));
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                for _ in 0..3000 {
                    let mut held = locked.lock().unwrap();
                    let before = *held;
                    (0..3).for_each(|n| _ = black_box(vec![n]));
                    *held = before + 1;
                    drop(held);
                    wide.fetch_add(1 << 32, SeqCst);
                    narrow.fetch_add(1, SeqCst);
                }
            });
        }
    });
    assert_eq!(locked.into_inner().unwrap(), 12_000);
    assert_eq!((wide.into_inner(), narrow.into_inner()), (12_000 << 32, 224));
}

#[test]
fn each_thread_has_its_own_locals_and_drops_them() {
    static DROPPED: AtomicU32 = AtomicU32::new(0);
    #[repr(align(256))]
    struct Local(Cell<u32>);
    impl Drop for Local {
        fn drop(&mut self) {
            DROPPED.fetch_add(self.0.get(), SeqCst);
        }
    }
    thread_local!(static LOCAL: Local = const { Local(Cell::new(5)) });
    LOCAL.with(|local| local.0.set(1000));
    // The later ones have the memory of the earlier.
    for _ in 0..3 {
        let bump =
            || LOCAL.with(|local| (local.0.replace(10), std::ptr::from_ref(local).addr() % 256));
        assert_eq!(thread::spawn(bump).join().unwrap(), (5, 0));
    }
    assert_eq!((DROPPED.load(SeqCst), LOCAL.with(|local| local.0.get())), (30, 1000));
}

#[test]
fn threads_have_names_and_four_processors() {
    assert_eq!(thread::current().name(), Some("threads_have_names_and_four_processors"));
    let named = Builder::new().name("worker".into());
    let name = named.spawn(|| thread::current().name().map(str::to_owned)).unwrap().join();
    assert_eq!(name.unwrap().as_deref(), Some("worker"));
    assert_eq!(thread::available_parallelism().unwrap().get(), 4);
}

#[test]
fn time_jumps_when_all_wait() {
    let (start, (sender, receiver)) = (Instant::now(), mpsc::channel());
    for hours in [3, 1, 2] {
        let sender = sender.clone();
        thread::spawn(move || {
            thread::sleep(hours * HOUR);
            sender.send(hours)
        });
    }
    assert_eq!(receiver.iter().take(3).collect::<Vec<_>>(), [1, 2, 3]);
    assert_eq!(receiver.recv_timeout(HOUR), Err(RecvTimeoutError::Timeout));
    let lock = Mutex::new(());
    assert!(Condvar::new().wait_timeout(lock.lock().unwrap(), HOUR).unwrap().1.timed_out());
    assert_eq!(start.elapsed().as_secs(), 5 * 3600);
}

#[test]
fn spinning_lets_others_run_and_time_pass() {
    static DONE: AtomicBool = AtomicBool::new(false);
    thread::spawn(|| {
        thread::sleep(Duration::from_millis(20));
        DONE.store(true, SeqCst);
    });
    while !DONE.load(SeqCst) {
        std::hint::spin_loop();
    }
}

#[test]
fn the_clock_jumps_while_threads_only_spin() {
    let (is_done, lock, started) = (AtomicBool::new(false), Mutex::new(()), Instant::now());
    thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(SeqCst) {
                (0..3).for_each(|_| drop(lock.lock()));
            }
        });
        scope.spawn(|| {
            while !is_done.load(SeqCst) {
                thread::yield_now();
            }
        });
        thread::sleep(HOUR);
        is_done.store(true, SeqCst);
    });
    assert_eq!(started.elapsed().as_secs(), HOUR.as_secs());
}

#[test]
fn the_clock_does_not_jump_while_a_thread_gets_somewhere() {
    static TURN: AtomicU32 = AtomicU32::new(0);
    fn play(first: u32) {
        for turn in (first..60).step_by(2) {
            while TURN.load(SeqCst) != turn {
                std::hint::spin_loop();
            }
            TURN.store(turn + 1, SeqCst);
        }
    }
    let works: [fn(); 4] = [
        || (0..200_000).for_each(|_| _ = TURN.load(SeqCst)),
        // The library's loop keeps all that it has in locals.
        || assert!(vec![1u8; 2 << 20] == vec![1u8; 2 << 20]),
        || thread::scope(|scope| drop([0, 1].map(|first| scope.spawn(move || play(first))))),
        || {
            let started = Instant::now();
            while started.elapsed().as_millis() < 20 {}
        },
    ];
    for work in works {
        let (sender, receiver) = mpsc::channel();
        thread::spawn(move || {
            work();
            sender.send(())
        });
        assert_eq!(receiver.recv_timeout(HOUR), Ok(()));
    }
}

#[test]
fn threads_that_are_left_end_with_the_test() {
    thread::spawn(|| while black_box(true) {});
    thread::spawn(thread::park);
    thread::sleep(Duration::from_millis(1));
    thread::spawn(|| std::process::abort());
}

#[test]
fn a_thousand_threads_meet() {
    let barrier = Barrier::new(1000);
    let leaders = thread::scope(|scope| {
        let all: Vec<_> = (0..1000).map(|_| scope.spawn(|| barrier.wait().is_leader())).collect();
        all.into_iter().map(|thread| u32::from(thread.join().unwrap())).sum::<u32>()
    });
    assert_eq!(leaders, 1);
}

/// fails: more than 1024 threads at once
#[test]
fn threads_are_limited() {
    for _ in 0..1024 {
        Builder::new().stack_size(1 << 16).spawn(|| thread::sleep(HOUR)).unwrap();
    }
}

fn take_both(first: &Mutex<()>, second: &Mutex<()>) {
    let _first = first.lock();
    thread::sleep(HOUR);
    drop(second.lock());
}

/// fails: deadlock: every thread waits
/// fails: the main thread waits for thread 1 ('left') to end
/// fails: thread 1 ('left') waits for a lock
/// fails: thread 2 ('right') waits for a lock
/// fails: scheduling::take_both
#[test]
fn a_deadlock_shows_each_thread() {
    static LOCKS: [Mutex<()>; 2] = [Mutex::new(()), Mutex::new(())];
    let start = |name: &str, first: usize| {
        Builder::new().name(name.into()).spawn(move || take_both(&LOCKS[first], &LOCKS[1 - first]))
    };
    let (left, _right) = (start("left", 0), start("right", 1));
    left.unwrap().join().unwrap();
}

fn recurse(depth: u64) -> u64 {
    let frame = black_box([depth; 512]);
    if depth == u64::MAX { 0 } else { recurse(depth + 1) + frame[7] }
}

/// fails: stack overflow: a thread used up its stack of 256 KiB
/// fails: this happened on thread 1 ('deep')
#[test]
fn a_thread_overflows_its_own_stack() {
    let deep = Builder::new().name("deep".into()).stack_size(256 << 10);
    let _ = deep.spawn(|| recurse(0)).unwrap().join();
}

/// fails: it called `exit(0)` before it had finished
#[test]
fn an_exit_on_another_thread_is_no_pass() {
    let _ = thread::spawn(|| std::process::exit(0)).join();
}

unsafe extern "C" {
    safe fn raise(signal: i32) -> i32;
    safe fn signal(signal: i32, handler: extern "C" fn(i32)) -> usize;
    safe fn vendor_init() -> i32;
}

#[test]
fn a_signal_reaches_its_handler() {
    static SEEN: AtomicU32 = AtomicU32::new(0);
    extern "C" fn handler(signal: i32) {
        SEEN.store(signal as u32, SeqCst);
    }
    assert_eq!((signal(10, handler), raise(10), SEEN.load(SeqCst)), (0, 0, 10));
}

/// fails: it was killed by the signal 15
#[test]
fn a_signal_without_a_handler_kills() {
    raise(15);
}

/// fails: it called the C function `vendor_init`
/// fails: --mole 'env.vendor_init=0'
#[test]
fn a_missing_function_fails_by_name() {
    vendor_init();
}

/// fails: it tried to reach `api.example.com
#[test]
fn a_failure_names_the_host() {
    std::net::TcpStream::connect("api.example.com:80").unwrap();
}

#[test]
fn a_sleeper_wakes_after_its_deadline() {
    let pause = Duration::from_millis(50);
    let deadline = Instant::now() + pause;
    thread::sleep(pause);
    assert!(Instant::now() > deadline);

    let deadline = Instant::now() + pause;
    thread::park_timeout(pause);
    assert!(Instant::now() > deadline);
}
