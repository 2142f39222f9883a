//! Expectations, met and unmet.

mod common;

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use moles::{Sequence, expect};
use vendor::{Account, double, log, save};

#[test]
fn several_for_one_function() {
    expect!(save).with(|id, _| *id == 7).times(2).returning(|_, _| Ok(()));
    expect!(save).with(|_, note| *note == "x").returning(|id, note| Err(format!("{id}{note}")));
    assert_eq!(
        [save(7, "x"), save(1, "x"), save(7, "y"), save(7, "x")],
        [Ok(()), Err("1x".into()), Ok(()), Err("7x".into())]
    );
}

#[test]
fn fixed_results_and_sequences() {
    expect!(double).returns_each([1, 2]);
    let rest = expect!(double).times(..).returns(9);
    assert_eq!((double(0), double(0), double(0), double(0), rest.calls()), (1, 2, 9, 9, 2));
}

#[test]
fn a_spy_calls_the_original_and_logs() {
    expect!(Account::deposit).returning(|account, cents| account.deposit(cents));
    expect!(log);
    let mut account = Account::new("a", 1);
    account.deposit(2);
    log("done");
    assert_eq!(account.cents, 3);
    assert_eq!(
        moles::call_log(),
        [
            r#"vendor::Account::deposit(Account { owner: "a", cents: 1 }, 2)"#,
            r#"vendor::log("done")"#
        ]
    );
}

#[test]
fn instances_names_async_and_foreign_functions() {
    let (a, b) = (Account::new("a", 1), Account::new("b", 2));
    expect!(Account::balance, on = &a).once().returns(10);
    expect!("vendor::Account::fee" as fn(&Account, u32) -> u32).once().returns(5);
    expect!(async Account::refresh).with(|_, source| *source == "s").returns("fresh".to_owned());
    expect!(vendor::abi::sensor as unsafe extern "C" fn(i32) -> f64).returns(0.5);
    assert_eq!((a.balance(), b.balance(), &*a.statement()), (10, 2, "a: 5"));
    // SAFETY: it takes any channel.
    assert_eq!(
        (&*common::block_on(b.refresh("s")), unsafe { vendor::abi::sensor(0) }),
        ("fresh", 0.5)
    );
    assert_eq!(
        moles::call_log()[2],
        r#"vendor::Account::refresh(Account { owner: "b", cents: 2 }, "s")"#
    );
}

#[test]
#[should_panic(expected = "disk full")]
fn a_panic_as_the_result() {
    expect!(save).panics("disk full");
    let _ = save(1, "");
}

/// fails: unmet expectation: `save` (sdk/tests/expectations.rs:
/// fails: expected 2 to 3 calls, got 1
/// fails: vendor::save(1, "only")
#[test]
fn too_few_calls() {
    expect!(save).times(2..4).returns(Ok(()));
    let _ = save(1, "only");
}

/// fails: expected at least 1 call, got 0
/// fails: actual calls: none
#[test]
fn no_calls() -> Result<(), String> {
    expect!(log);
    Ok(())
}

/// fails: unexpected call: vendor::log("b")
/// fails: 1 call, got 1
#[test]
fn too_many_calls() {
    expect!(log).once();
    log("a");
    log("b");
}

/// fails: unexpected call: vendor::double(2)
#[test]
fn other_arguments() {
    expect!(double).with(|x| *x == 1).returns(0);
    double(2);
}

/// fails: unexpected call: vendor::log("secret")
/// fails: no calls, got 0
#[test]
fn never_wins_over_a_later_catch_all() {
    expect!(log).with(|line| line.contains("secret")).never();
    expect!(log);
    log("fine");
    log("secret");
}

/// fails: has no result for vendor::double(1)
#[test]
fn a_missing_result() {
    expect!(double);
    double(1);
}

/// fails: call out of order: vendor::double(1) came before `log`
#[test]
fn a_step_too_early() {
    let order = Sequence::new();
    expect!(log).in_sequence(&order);
    expect!(double).in_sequence(&order).returns(0);
    double(1);
}

/// fails: unexpected call: vendor::log("late")
#[test]
fn a_step_too_late() {
    let order = Sequence::new();
    expect!(log).in_sequence(&order);
    expect!(double).in_sequence(&order).returns(0);
    log("early");
    double(1);
    log("late");
}

/// fails: unmet expectation: `log`
#[test]
fn a_checkpoint_verifies_at_once() {
    expect!(log);
    moles::checkpoint();
    log("too late");
}

#[test]
fn the_matchers_of_spent_expectations_are_not_asked_again() {
    static ASKED: AtomicU32 = AtomicU32::new(0);
    expect!(double).with(|x| *x == u32::MAX).never();
    for row in 0..100 {
        let is_row = move |x: &u32| {
            ASKED.fetch_add(1, Relaxed);
            *x == row
        };
        expect!(double).with(is_row).once().returns(row);
    }
    assert!((0..100).all(|row| double(row) == row));
    assert_eq!(ASKED.load(Relaxed), 100);
}

#[test]
fn a_spent_expectation_can_be_given_more_calls() {
    expect!(double).once().returns(1);
    let second = expect!(double).once().returns(2);
    expect!(double).returns(3);
    assert_eq!([double(0), double(0), double(0)], [1, 2, 3]);
    second.times(2);
    assert_eq!([double(0), double(0)], [2, 3]);
}

/// fails: call out of order: vendor::double(1) came before `save`
#[test]
fn a_step_of_two_sequences_waits_for_both() {
    let (first, second) = (Sequence::new(), Sequence::default());
    expect!(log).in_sequence(&first);
    expect!(save).in_sequence(&second).returns(Ok(()));
    expect!(double).in_sequence(&first).in_sequence(&second).returns(0);
    log("ready");
    double(1);
}
