//! Parameterized tests that have no saved case, and so run with one input.

use std::hint::black_box;
use std::num::NonZeroU8;
use std::sync::atomic::{AtomicU8, Ordering::SeqCst};

use moles::{assume, choose, observe};

/// fails: input n = 0
#[moles::explore]
fn a_property_that_never_holds(n: u8) {
    assert_ne!(n, black_box(n));
}

#[moles::explore]
fn a_property_that_holds(text: &str) {
    observe("length", &text.len());
    assert_eq!(text.repeat(choose::<bool>("twice").into()), "");
}

#[moles::explore(allow_panic = "on purpose")]
fn an_allowed_panic(_n: u8) {
    panic!("on purpose");
}

/// fails: the test returned an error: 0
#[moles::explore]
async fn an_async_error(n: u8) -> Result<(), u8> {
    Err(n)
}

/// fails: past the assumptions
#[moles::explore]
fn the_simplest_input_is_rejected(n: u32, text: &str, items: Vec<i8>) {
    assume!(n > 100 && text.len() > 3 && !items.is_empty());
    panic!("past the assumptions");
}

/// fails: made by the factory
#[moles::explore]
fn a_factory_refuses_zero(#[choose(factory = NonZeroU8::new)] _n: NonZeroU8) {
    panic!("made by the factory");
}

/// fails: it rejected all 256 inputs
/// fails: run `molerun explore`
#[moles::explore]
fn only_a_solver_finds_its_input(n: u64) {
    assume!(n == 0x1234_5678_9abc);
}

#[moles::explore]
#[ignore]
fn an_ignored_property(n: u8) {
    assert_ne!(n, black_box(n));
}

/// It fails only under another schedule than the ordinary one.
#[moles::explore]
fn a_race(_n: u8) {
    let count = AtomicU8::new(0);
    std::thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| count.store(count.load(SeqCst) + 1, SeqCst));
        }
    });
    assert_eq!(count.into_inner(), 2);
}
