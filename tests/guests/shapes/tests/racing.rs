//! For `--schedules`: each passes in an ordinary run.
#![cfg(unix)]

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use moles::mole;

static STORED: AtomicU32 = AtomicU32::new(0);

fn read_balance() -> u32 {
    unreachable!("it has a mole")
}

fn write_balance(_: u32) {
    unreachable!("it has a mole")
}

fn twice_at_once(work: impl Fn() + Sync) {
    thread::scope(|scope| {
        scope.spawn(&work);
        scope.spawn(&work);
    });
}

/// fails: with 1 interruption
#[test]
fn an_update_is_lost_between_two_moles() {
    mole!(read_balance, || STORED.load(SeqCst));
    mole!(write_balance, |balance| STORED.store(balance, SeqCst));
    twice_at_once(|| write_balance(read_balance() + 1));
    assert_eq!(STORED.load(SeqCst), 2);
}

/// A mole needs no atomic for its state, so the call itself must be a switch point.
///
/// fails: with 1 interruption
#[test]
fn an_update_is_lost_between_moles_with_plain_state() {
    let stored = std::rc::Rc::new(std::cell::Cell::new(0));
    let (read, written) = (stored.clone(), stored.clone());
    mole!(read_balance, move || read.get());
    mole!(write_balance, move |balance| written.set(balance));
    twice_at_once(|| write_balance(read_balance() + 1));
    assert_eq!(stored.get(), 2);
}

/// Both threads may be in a closure that only reads its captures.
///
/// fails: with 1 interruption
#[test]
fn an_update_is_lost_inside_a_mole() {
    let fee = std::hint::black_box(0);
    mole!(write_balance, move |more| STORED.store(STORED.load(SeqCst) + more - fee, SeqCst));
    twice_at_once(|| write_balance(1));
    assert_eq!(STORED.load(SeqCst), 2);
}
