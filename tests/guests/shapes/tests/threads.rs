//! Moles, fakes, expectations and stubs belong to the process, and threads share their closures.
#![cfg(unix)]

use std::cell::RefCell;
use std::collections::HashMap;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::channel;
use std::sync::{Arc, Barrier, Mutex};
use std::thread;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use moles::{Behavior, behave, expect, fake, mole};
use store::{Parcel, with_tax};

const SECOND: Duration = Duration::from_secs(1);

fn on_threads<T: Send>(count: u32, body: impl Fn(u32) -> T + Sync) -> Vec<T> {
    thread::scope(|threads| {
        let body = &body;
        let spawned: Vec<_> = (0..count).map(|index| threads.spawn(move || body(index))).collect();
        spawned.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

/// How many seconds three calls take that start together.
fn seconds_for_three<T: Send>(call: impl Fn(u32) -> T + Sync) -> u64 {
    let start = Instant::now();
    on_threads(3, call);
    start.elapsed().as_secs()
}

#[test]
fn the_calls_of_a_closure_without_captures_overlap() {
    static NOW: AtomicU32 = AtomicU32::new(0);
    mole!(with_tax, |_| {
        let at_once = NOW.fetch_add(1, SeqCst) + 1;
        thread::sleep(SECOND);
        NOW.fetch_sub(1, SeqCst);
        at_once
    });
    assert_eq!(on_threads(8, with_tax).into_iter().max(), Some(8));
}

#[test]
fn so_do_those_of_a_closure_that_only_reads_its_captures() {
    let (delay, rates, name, step) = (SECOND, [1, 2, 3].to_vec(), "rate".to_owned(), Box::new(2));
    mole!(with_tax, move |index| {
        thread::sleep(delay);
        println!("{name} {}", rates.iter().map(|rate| rate * *step).sum::<u32>());
        assert_eq!(name, "rate");
        rates[index as usize]
    });
    assert_eq!(seconds_for_three(with_tax), 1);
}

#[test]
fn so_do_those_of_a_closure_that_clones_and_looks_up_its_captures() {
    #[derive(Clone, Debug)]
    struct Rate {
        name: String,
        delay: Duration,
    }
    let rates = HashMap::from([(1, Rate { name: "vat".to_owned(), delay: SECOND })]);
    let (fallback, path, start) = (rates[&1].clone(), PathBuf::from("rates"), Instant::now());
    mole!(with_tax, move |index| {
        let mut names = vec![fallback.name.clone()];
        let label = |rate: &Rate| format!("{rate:?} {fallback:?} {}", path.display());
        let rate = rates.get(&index).unwrap_or(&fallback);
        names.push(label(rate));
        thread::sleep(rate.delay);
        (names.len() as u64 + start.elapsed().as_secs()) as u32
    });
    assert_eq!(on_threads(3, with_tax), [3; 3]);
}

#[test]
fn so_do_those_of_a_closure_with_locks_atomics_and_channels() {
    let (log, count, (sender, sent)) = (Mutex::new(Vec::new()), AtomicU32::new(0), channel());
    let all = Arc::new(Barrier::new(3));
    mole!(with_tax, move |cents| {
        log.lock().unwrap().push(cents);
        count.fetch_add(1, SeqCst);
        sender.send(cents).unwrap();
        all.wait();
        count.load(SeqCst)
    });
    assert_eq!((on_threads(3, with_tax), sent.try_iter().count()), (vec![3; 3], 3));
}

#[test]
fn so_do_those_of_a_closure_that_calls_another() {
    fn replace(inner: impl Fn(u32) -> u32 + Send + Sync + 'static) {
        mole!(with_tax, move |cents| inner(cents) + 1);
    }
    let delay = SECOND;
    let slow = move |cents| {
        thread::sleep(delay);
        cents
    };
    replace(slow);
    assert_eq!(seconds_for_three(with_tax), 1);
    replace(Box::new(slow) as Box<dyn Fn(u32) -> u32 + Send + Sync>);
    assert_eq!(seconds_for_three(with_tax), 1);
}

#[test]
fn so_do_those_of_a_scoped_mole_an_expectation_and_a_stub() {
    let delay = SECOND;
    let pause = move || {
        thread::sleep(delay);
        1
    };
    moles::scope(|s| {
        mole!(in s, with_tax, |_| pause());
        assert_eq!(seconds_for_three(with_tax), 1);
    });
    expect!(with_tax).with(move |_| pause() == 1).times(3).returning(move |_| pause());
    assert_eq!(seconds_for_three(with_tax), 2);
    let counter = CounterStub::new().on_next(pause);
    assert_eq!(seconds_for_three(|_| counter.next()), 1);
}

#[test]
fn so_do_the_polls_of_an_async_mole() {
    let delay = SECOND;
    mole!(store::stock, async move |item| {
        thread::sleep(delay);
        item
    });
    let runtime = || tokio::runtime::Builder::new_current_thread().build().unwrap();
    assert_eq!(seconds_for_three(|item| runtime().block_on(store::stock(item))), 1);
}

#[test]
fn a_spy_does_not_hide_a_lost_update() {
    static TOTAL: AtomicU32 = AtomicU32::new(0);
    fn add(more: u32) {
        let seen = TOTAL.load(SeqCst);
        thread::sleep(SECOND);
        TOTAL.store(seen + more, SeqCst);
    }
    expect!(add).times(2).returning(add);
    on_threads(2, |_| add(1));
    assert_eq!(TOTAL.load(SeqCst), 1);
}

#[test]
fn a_closure_with_plain_state_admits_one_thread_at_a_time() {
    let mut total = Vec::new();
    mole!(with_tax, move |_| {
        // Long enough to be preempted, perhaps while another thread holds the allocator's lock.
        let before = total.len() as u32;
        (0..3000).for_each(|count| total.push(count.to_string()));
        total.len() as u32 - before
    });
    let allocate = || (0..3000).map(|count| count.to_string()).collect::<Vec<_>>();
    assert_eq!(on_threads(3, |cents| (allocate(), with_tax(cents)).1), [3000; 3]);
}

/// Also run under many schedules, each of which may interrupt the closure at the atomic.
#[test]
fn no_schedule_puts_two_threads_into_such_a_closure() {
    static STORED: AtomicU32 = AtomicU32::new(0);
    let mut calls = 0;
    mole!(with_tax, move |_| {
        calls += 1;
        STORED.store(STORED.load(SeqCst) + calls, SeqCst);
        calls
    });
    on_threads(3, with_tax);
    assert_eq!(STORED.load(SeqCst), 6);
}

/// fails: shapes/tests/threads.rs:
/// fails: holds up another thread while it waits
/// fails: because it changes a variable that it captures. To share it, keep its state in an atomic
#[test]
fn such_a_closure_must_not_sleep_while_another_thread_waits() {
    let mut calls = 0;
    mole!(with_tax, move |_| {
        thread::sleep(SECOND);
        calls += 1;
        calls
    });
    on_threads(2, with_tax);
}

/// fails: holds up another thread while it waits
/// fails: because it changes a variable that it captures
#[test]
fn nor_block_on_a_barrier() {
    let (mut seen, both) = (Box::new([0; 2]), Barrier::new(2));
    expect!(with_tax).returning(move |index| {
        both.wait();
        seen[index as usize] = 1;
        0
    });
    on_threads(2, with_tax);
}

/// fails: holds up another thread while it calls the original
#[test]
fn nor_be_in_the_original() {
    fn work(_: u32) -> u32 {
        (0..100_000).fold(0, |sum, step| sum ^ step)
    }
    let mut seen = Vec::new();
    mole!(work, move |index| {
        seen.push(index);
        work(index)
    });
    on_threads(2, work);
}

/// fails: because it changes a variable that it captures
#[test]
fn a_change_through_an_inner_closure_counts() {
    let (mut first, mut second, mut third) = (0, 0, 0);
    mole!(with_tax, move |cents| {
        thread::sleep(SECOND);
        (0..cents).for_each(|step| (first, second, third) = (step, first, second));
        third
    });
    on_threads(2, with_tax);
}

/// fails: because it changes a variable that it captures
#[test]
fn so_does_a_change_by_a_captured_closure() {
    let mut replies = [1, 2].into_iter();
    let mut next = move || replies.next().unwrap();
    mole!(with_tax, move |_| {
        thread::sleep(SECOND);
        next()
    });
    on_threads(2, with_tax);
}

/// fails: because it changes a variable that it captures
#[test]
fn so_does_a_change_of_a_borrowed_variable() {
    let mut log = String::new();
    moles::scope(|s| {
        mole!(in s, with_tax, |cents| {
            thread::sleep(SECOND);
            let mut note = || log += &cents.to_string();
            note();
            0
        });
        on_threads(2, with_tax);
    });
}

/// fails: which is not `Sync`. To share it
#[test]
fn a_closure_with_a_cell_cannot_be_shared() {
    let events = Rc::new(RefCell::new(String::new()));
    mole!(with_tax, move |_| {
        events.borrow_mut().push('(');
        thread::sleep(SECOND);
        7
    });
    on_threads(2, with_tax);
}

#[test]
fn a_mole_that_is_attached_later_reaches_a_running_thread() {
    let (go, wait) = channel();
    let worker = thread::spawn(move || wait.recv().map(with_tax));
    thread::sleep(SECOND);
    mole!(with_tax, |_| 1);
    go.send(10).unwrap();
    assert_eq!(worker.join().unwrap(), Ok(1));
}

#[test]
fn without_moles_is_for_its_own_thread() {
    mole!(with_tax, |_| 1);
    assert_eq!(moles::without_moles(|| (with_tax(10), on_threads(1, with_tax))), (12, vec![1]));
}

#[test]
fn a_scope_waits_for_the_threads_in_its_mole() {
    let finished = AtomicU32::new(0);
    let workers = moles::scope(|s| {
        mole!(in s, with_tax, |seconds| {
            thread::sleep(seconds * SECOND);
            finished.fetch_add(1, SeqCst) + 1
        });
        let workers = [10, 20].map(|seconds| thread::spawn(move || with_tax(seconds)));
        thread::sleep(SECOND);
        workers
    });
    assert_eq!((finished.load(SeqCst), with_tax(10)), (2, 12));
    assert_eq!(workers.map(|worker| worker.join().unwrap()), [1, 2]);
}

#[test]
fn a_panic_on_one_thread_lets_the_next_in() {
    let mut calls = 0;
    mole!(with_tax, move |cents| {
        calls += 1;
        3 * calls / cents
    });
    assert!(thread::spawn(|| with_tax(0)).join().is_err());
    assert_eq!(with_tax(2), 3);
}

#[test]
fn a_mole_can_wait_for_its_own_next_call() {
    mole!(with_tax, |n| if n == 0 { 7 } else { thread::spawn(|| with_tax(0)).join().unwrap() });
    assert_eq!(with_tax(1), 7);
}

#[test]
fn expectations_count_the_calls_of_all_threads() {
    expect!(with_tax).with(|cents| cents % 2 == 0).times(200).returns(0);
    expect!(with_tax).times(200).returns(1);
    expect!(store::countdown).times(400).returning(|n| n);
    let sums = on_threads(4, |_| (0..100).map(|n| with_tax(store::countdown(n))).sum::<u32>());
    assert_eq!((sums, moles::call_log().len()), (vec![50; 4], 800));
}

/// fails: unmet expectation: `with_tax`
#[test]
fn an_expectation_outlives_the_thread_that_set_it() {
    on_threads(1, |_| _ = expect!(with_tax));
}

/// fails: its panic was caught: unexpected call: store::with_tax(1)
#[test]
fn a_thread_cannot_swallow_a_broken_expectation() {
    expect!(with_tax).never();
    let _ = thread::spawn(|| with_tax(1)).join();
}

#[test]
fn a_fake_and_its_behaviour_go_to_another_thread() {
    let parcel = fake::<Parcel>();
    behave(&parcel, Behavior::DefaultValue);
    mole!(Parcel::post, on = &parcel, |_| Ok(200));
    assert_eq!(thread::spawn(move || parcel.insured(1).post()).join().unwrap(), Ok(200));
}

#[moles::stub]
trait Counter: Sync {
    fn next(&self) -> u32;
}

/// fails: holds up another thread while it waits
#[test]
fn a_stub_with_plain_state_must_not_hold_up_a_thread() {
    let mut last = 0;
    let counter = CounterStub::new().on_next(move || {
        let next = last + 1;
        thread::sleep(SECOND);
        last = next;
        next
    });
    on_threads(3, |_| counter.next());
}

#[test]
fn what_another_thread_prints_is_captured() {
    let seen = moles::process::capture(|| on_threads(1, store::print_total));
    assert_eq!(seen.stdout, "total 0\n");
}

#[test]
fn a_route_leads_a_host_to_the_tests_server() {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    moles::net::route("shop.example:80", server.local_addr().unwrap());
    thread::spawn(move || server.accept().unwrap().0.write_all(b"open"));
    let mut reply = String::new();
    TcpStream::connect("shop.example:80").unwrap().read_to_string(&mut reply).unwrap();
    assert_eq!(reply, "open");
}

/// fails: cannot route `shop.example`: `shop.example` is not a host and a port
#[test]
fn a_route_needs_a_port() {
    moles::net::route("shop.example", ([127, 0, 0, 1], 80).into());
}

#[test]
fn a_mole_takes_the_calls_that_std_makes_of_itself() {
    mole!(SystemTime::now, || UNIX_EPOCH + SECOND);
    assert_eq!(UNIX_EPOCH.elapsed().unwrap(), SECOND);
}
