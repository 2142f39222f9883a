//! A panic passes through moles, fakes and scopes, and leaves them in order.
#![cfg(unix)]

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::{Command, ExitStatus, Output};
use std::rc::Rc;
use std::task::{Context, Waker};
use std::thread;
use std::time::Duration;

use moles::{expect, fake, mole};
use store::{Parcel, with_tax};

fn panic_of<T>(body: impl FnOnce() -> T) -> String {
    let Err(payload) = catch_unwind(AssertUnwindSafe(body)) else { panic!("it did not panic") };
    let literal = payload.downcast_ref::<&str>().map(|text| (*text).to_owned());
    literal.unwrap_or_else(|| *payload.downcast().unwrap())
}

#[test]
fn a_mole_is_called_again_and_dropped_after_its_panic() {
    let held = Rc::new(());
    let captured = Rc::clone(&held);
    let tax = mole!(with_tax, move |cents| {
        assert!(cents > 0, "nothing to tax");
        Rc::strong_count(&captured) as u32
    });
    assert_eq!((&*panic_of(|| with_tax(0)), with_tax(1), tax.calls()), ("nothing to tax", 2, 2));
    tax.detach();
    assert_eq!(Rc::strong_count(&held), 1);
}

#[test]
fn moles_are_on_again_after_without_moles() {
    mole!(with_tax, |_| 1);
    panic_of(|| moles::without_moles(|| moles::without_moles(|| panic!())));
    assert_eq!(with_tax(10), 1);
}

#[test]
fn a_scope_ends_its_moles() {
    mole!(with_tax, |_| 1);
    let mut calls = 0;
    panic_of(|| {
        moles::scope(|s| {
            mole!(in s, with_tax, |_| {
                calls += 1;
                panic!("in the scope")
            });
            with_tax(0)
        })
    });
    assert_eq!((with_tax(0), calls), (1, 1));
}

/// fails: a future of a scoped mole outlives its scope
#[test]
fn a_future_that_outlives_its_scope_cannot_be_caught() {
    let mut future = Box::pin(store::stock(1));
    panic_of(|| {
        moles::scope(|s| {
            mole!(in s, store::stock, async |_| std::future::pending().await);
            let _ = future.as_mut().poll(&mut Context::from_waker(Waker::noop()));
        })
    });
}

#[test]
fn the_panic_of_a_strict_fake_is_caught() {
    let parcel = fake::<Parcel>();
    assert!(panic_of(|| parcel.post()).starts_with("`store::Parcel::post` is not implemented"));
    mole!(Parcel::post, on = &parcel, |_| Ok(1));
    assert_eq!(parcel.post(), Ok(1));
}

#[test]
fn an_unnamed_argument_is_dropped_on_the_way() {
    let held = Rc::new(());
    mole!("store::atomically" as fn(u8, _) -> Result<u32, String>, |_, _| panic!("locked"));
    assert_eq!(panic_of(|| store::charge_holding(Rc::clone(&held))), "locked");
    assert_eq!(Rc::strong_count(&held), 1);
}

#[tokio::test]
async fn a_task_reports_the_panic_of_an_async_mole() {
    mole!(store::stock, async |item| 6 / item);
    mole!(store::price, async |item| 6 / item);
    assert!(tokio::spawn(store::stock(0)).await.unwrap_err().is_panic());
    assert!(tokio::spawn(store::price(0)).await.unwrap_err().is_panic());
    assert_eq!((store::stock(2).await, store::price(3).await), (3, 2));
}

/// Runs `work` on a thread that nothing joins.
fn in_background<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) {
    thread::spawn(work);
    thread::sleep(Duration::from_secs(1));
}

/// fails: a thread or a task swallowed the panic of a mole, a stub or a fake: must not be called
/// fails: inject it with `expect!(..).panics(..)`
#[test]
fn a_detached_thread_cannot_swallow_a_moles_panic() {
    mole!(with_tax, |_| panic!("must not be called"));
    in_background(|| with_tax(1));
}

/// fails: swallowed the panic of a mole, a stub or a fake: assertion `left == right` failed
#[test]
fn nor_can_a_join_whose_result_is_thrown_away() {
    expect!(with_tax).returning(|cents| {
        assert_eq!(cents, 2);
        0
    });
    let _ = thread::spawn(|| with_tax(1)).join();
}

/// fails: swallowed the panic of a mole
#[test]
fn nor_one_whose_result_is_dropped() {
    let name = "a value to drop while unwinding".to_owned();
    mole!(with_tax, |_| panic!("must not be called"));
    drop(thread::spawn(|| with_tax(1)).join());
    drop(name);
}

fn tick() {}

/// std has an optimised copy of its own of the code that drops the result of such a thread.
///
/// fails: swallowed the panic of a mole
#[test]
fn nor_a_thread_that_returns_nothing() {
    mole!(tick, || panic!("must not be called"));
    in_background(tick);
}

/// fails: swallowed the panic of a mole
#[test]
fn nor_a_join_of_one_that_ends_in_ok() {
    mole!(tick, || panic!("must not be called"));
    thread::spawn(tick).join().ok();
}

/// fails: swallowed the panic of a mole
#[test]
fn nor_a_thread_that_catches_the_panic_and_resumes_it() {
    mole!(tick, || panic!("must not be called"));
    in_background(|| catch_unwind(tick).map_err(std::panic::resume_unwind));
}

/// fails: swallowed the panic of a mole
#[test]
fn nor_a_handle_that_outlives_the_test() {
    mole!(with_tax, |_| panic!("must not be called"));
    std::mem::forget(thread::spawn(|| with_tax(1)));
    thread::sleep(Duration::from_secs(1));
}

/// fails: swallowed the panic of a mole, a stub or a fake: attempt to divide by zero
#[tokio::test]
async fn nor_a_task_that_nothing_awaits() {
    mole!(store::stock, async |item| 6 / item);
    tokio::spawn(store::stock(0));
    tokio::task::yield_now().await;
}

/// fails: swallowed the panic of a mole
#[tokio::test]
async fn nor_a_task_whose_result_is_thrown_away() {
    mole!(tick, || panic!("must not be called"));
    let _ = tokio::spawn(async { tick() }).await;
}

/// fails: swallowed the panic of a mole
#[tokio::test]
async fn nor_an_await_that_ends_in_ok() {
    mole!(tick, || panic!("must not be called"));
    tokio::spawn(async { tick() }).await.ok();
}

/// fails: swallowed the panic of a mole, a stub or a fake: assertion
#[tokio::test]
async fn nor_a_set_of_tasks_that_is_only_drained() {
    mole!(store::stock, async |item| {
        assert_eq!(item, 2);
        0
    });
    let mut tasks = tokio::task::JoinSet::new();
    tasks.spawn(store::stock(1));
    while tasks.join_next().await.is_some() {}
}

#[tokio::test]
async fn the_panic_of_a_task_that_the_test_looks_at_is_not_swallowed() {
    mole!(tick, || panic!("no time"));
    assert!(tokio::spawn(async { tick() }).await.is_err());
    let Err(_) = tokio::spawn(async { tick() }).await else { panic!("it did not panic") };
    mole!(tick, || assert_eq!(with_tax(0), 1));
    assert!(tokio::spawn(async { tick() }).await.unwrap_err().is_panic());
}

#[test]
fn nor_are_the_like_panics_of_other_workers() {
    mole!(tick, || panic!("no time"));
    let workers = [thread::spawn(tick), thread::spawn(tick)];
    thread::sleep(Duration::from_secs(1));
    assert!(workers.into_iter().try_for_each(|worker| worker.join()).is_err());
}

/// fails: swallowed the panic of a mole, a stub or a fake: `store::Parcel::post` is not implemented
#[test]
fn the_panic_of_a_strict_fake_is_not_swallowed() {
    in_background(|| fake::<Parcel>().post());
}

#[moles::stub]
trait Scale {
    fn weigh(&self) -> u32;
}

/// fails: swallowed the panic of a mole, a stub or a fake: `Scale::weigh` is not implemented
#[test]
fn nor_is_that_of_a_strict_stub() {
    in_background(|| ScaleStub::new().weigh());
}

#[test]
fn a_panic_that_the_test_looks_at_is_not_swallowed() {
    mole!(with_tax, |_| panic!("no rate"));
    let spawn = || thread::spawn(|| with_tax(1));
    assert!(spawn().join().is_err());
    let Err(_) = spawn().join() else { panic!("it did not panic") };
    spawn().join().unwrap_err();
    let _ = catch_unwind(|| with_tax(1));
    in_background(|| catch_unwind(|| with_tax(1)).is_err());
    in_background(|| panic_of(|| with_tax(1)));
    mole!(tick, || panic!("no time"));
    let (joined, _name) = (thread::spawn(tick).join(), String::new());
    assert!(joined.is_err());
    assert!(panic_of(|| spawn().join().unwrap()).contains("unwrap"));
}

#[test]
#[should_panic(expected = "a scoped thread panicked")]
fn nor_is_one_that_a_scope_passes_on() {
    mole!(with_tax, |_| panic!("no rate"));
    thread::scope(|threads| drop(threads.spawn(|| with_tax(1))));
}

#[test]
fn an_injected_panic_and_one_of_the_original_may_be_swallowed() {
    fn share(among: u32) -> u32 {
        6 / among
    }
    expect!(with_tax).once().panics("no rate");
    in_background(|| with_tax(1));
    let spy = mole!(share, share);
    in_background(|| share(0));
    assert_eq!(spy.calls(), 1);
}

#[test]
fn a_panic_that_is_expected_can_be_caught_each_time() {
    expect!(with_tax).times(2).panics("no rate");
    assert_eq!([panic_of(|| with_tax(1)), panic_of(|| with_tax(2))], ["no rate"; 2]);
}

/// fails: an expectation was broken, and its panic was caught: unexpected call: store::with_tax(1)
#[test]
fn a_broken_expectation_is_not_forgotten() {
    expect!(with_tax).never();
    panic_of(|| with_tax(1));
}

/// fails: its panic was caught: unexpected call: `store::keep::<u32>`
#[test]
fn nor_is_one_on_another_instantiation() {
    expect!(store::keep::<u8>).never();
    panic_of(|| store::keep(1_u32));
}

/// fails: unmet expectation: `with_tax`
#[test]
#[should_panic]
fn should_panic_verifies_expectations() {
    expect!(with_tax).returns(1);
    panic!("too early");
}

/// fails: counts only if `expected` names it: unexpected call: store::with_tax(1)
#[test]
#[should_panic]
fn a_broken_expectation_is_not_the_panic_that_is_wanted() {
    expect!(with_tax).never();
    with_tax(1);
}

#[test]
#[should_panic(expected = "unexpected call")]
fn unless_it_is_named() {
    expect!(with_tax).never();
    with_tax(1);
}

#[test]
#[should_panic(expected = "afterwards")]
fn should_panic_passes_when_they_are_met() {
    expect!(with_tax).once().returns(1);
    with_tax(0);
    panic!("afterwards");
}

#[test]
fn a_fake_exit_status_is_not_a_real_one() {
    let failed = fake::<ExitStatus>();
    mole!(ExitStatus::success, on = &failed, |_| false);
    let mut statuses = [failed, ExitStatus::default()].into_iter();
    mole!(Command::output, move |_| {
        Ok(Output { status: statuses.next().unwrap(), stdout: Vec::new(), stderr: Vec::new() })
    });
    assert_eq!((store::printer_works(), store::printer_works()), (false, true));
}

/// fails: minimal failing input: 417
#[test]
fn proptest_shrinks_through_a_mole() {
    use proptest::test_runner::{Config, TestRunner};

    mole!(with_tax, |cents| {
        assert!(with_tax(cents) < 500);
        0
    });
    let mut runner = TestRunner::new(Config { failure_persistence: None, ..Config::default() });
    let outcome = runner.run(&(0..1000_u32), |cents| {
        with_tax(cents);
        Ok(())
    });
    outcome.unwrap_or_else(|error| panic!("{error}"));
}
