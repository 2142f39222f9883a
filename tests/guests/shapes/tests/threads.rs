//! Moles, fakes, expectations and stubs belong to the process, and their closures take turns.
#![cfg(unix)]

use std::cell::RefCell;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::rc::Rc;
use std::sync::mpsc::channel;
use std::thread;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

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

/// fails: deadlock
/// fails: waits for an earlier one, since its closure changes its own state
#[test]
fn a_future_that_waits_for_the_next_of_its_mole_is_named() {
    async fn receive() -> u32 {
        0
    }
    let mut calls = 0;
    mole!(receive, async move || {
        calls += 1;
        std::future::pending::<()>().await;
        calls
    });
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    runtime.block_on(async { tokio::join!(receive(), receive()) });
}

#[test]
fn a_second_thread_waits_for_a_running_mole() {
    let events = Rc::new(RefCell::new(String::new()));
    let log = Rc::clone(&events);
    let tax = mole!(with_tax, move |_| {
        log.borrow_mut().push('(');
        thread::sleep(SECOND);
        log.borrow_mut().push(')');
        7
    });
    assert_eq!((on_threads(3, with_tax), tax.calls()), (vec![7; 3], 3));
    assert_eq!(*events.borrow(), "()()()");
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
fn a_scope_waits_for_the_thread_in_its_mole_and_turns_the_next_away() {
    let mut finished = 0;
    let workers = moles::scope(|s| {
        mole!(in s, with_tax, |_| {
            thread::sleep(10 * SECOND);
            finished += 1;
            1
        });
        let workers = [(); 2].map(|()| thread::spawn(|| with_tax(10)));
        thread::sleep(SECOND);
        workers
    });
    assert_eq!(finished, 1);
    let mut results = workers.map(|worker| worker.join().unwrap());
    results.sort_unstable();
    assert_eq!(results, [1, 12]);
}

#[test]
fn a_panic_on_one_thread_gives_the_turn_to_the_next() {
    mole!(with_tax, |cents| 6 / cents);
    assert!(thread::spawn(|| with_tax(0)).join().is_err());
    assert_eq!(with_tax(2), 3);
}

/// fails: for another thread to leave a mole
#[test]
fn a_mole_that_waits_for_its_own_next_call() {
    mole!(with_tax, |_| thread::spawn(|| with_tax(0)).join().unwrap());
    with_tax(0);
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

#[test]
fn the_calls_of_a_stub_take_turns() {
    let mut last = 0;
    let counter = CounterStub::new().on_next(move || {
        let next = last + 1;
        thread::sleep(SECOND);
        last = next;
        next
    });
    assert_eq!(on_threads(3, |_| counter.next()).into_iter().max(), Some(3));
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
