//! Each way for a test to end. The comments are checked by `check_verdicts`.

use std::process::ExitCode;
use std::sync::atomic::{AtomicU32, Ordering};

static COUNTER: AtomicU32 = AtomicU32::new(0);

#[test]
fn is_alone() {
    assert_eq!(COUNTER.fetch_add(1, Ordering::Relaxed), 0);
}

#[test]
fn is_alone_too() {
    assert_eq!(COUNTER.fetch_add(1, Ordering::Relaxed), 0);
}

static CONSTRUCTED: AtomicU32 = AtomicU32::new(0);

#[used]
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn() = {
    extern "C" fn construct() {
        CONSTRUCTED.fetch_add(1, Ordering::Relaxed);
    }
    construct
};

#[test]
fn constructors_have_run_once() {
    assert_eq!(CONSTRUCTED.load(Ordering::Relaxed), 1);
}

/// fails: index out of bounds: the len is 0 but the index is 0
/// fails: panicked at runner/src/lib.rs:8:5
/// fails: 0: runner::first
/// fails: lib.rs:8:5
/// fails: 1: verdicts::panics
#[test]
fn panics() {
    runner::first(&[]);
}

#[test]
fn returns_ok() -> Result<(), std::num::ParseIntError> {
    runner::parse("1").map(drop)
}

/// fails: Error: ParseIntError { kind: InvalidDigit }
#[test]
fn returns_err() -> Result<(), std::num::ParseIntError> {
    runner::parse("x").map(drop)
}

/// fails: the test returned an error
#[test]
fn returns_a_failing_code() -> ExitCode {
    ExitCode::FAILURE
}

#[test]
#[should_panic(expected = "code 7")]
fn panics_as_expected() {
    panic!("error code {}", runner::first(&[7]));
}

#[test]
#[should_panic(expected = "quiet")]
fn panics_under_a_silent_hook() {
    std::panic::set_hook(Box::new(|_| {}));
    panic!("quiet");
}

#[test]
#[should_panic(expected = "owned")]
fn panics_with_a_string() {
    std::panic::panic_any("owned".to_owned());
}

#[test]
#[should_panic]
fn panics_with_a_number() {
    std::panic::panic_any(5_u8);
}

/// fails: found non-string value
#[test]
#[should_panic(expected = "Box")]
fn a_number_is_not_the_expected_text() {
    std::panic::panic_any(5_u8);
}

/// fails: panic did not contain expected string
#[test]
#[should_panic(expected = "printed")]
fn printing_is_not_panicking_with() {
    eprintln!("thread 'main' panicked at x.rs:1:1:\nprinted");
    panic!("other");
}

/// fails: test did not panic as expected at runner/tests/verdicts.rs:
#[test]
#[should_panic]
fn does_not_panic() {}

/// fails: only a panic satisfies #[should_panic]
#[test]
#[should_panic]
fn an_abort_is_no_panic() {
    std::process::abort();
}

/// fails: out of bounds memory access
#[test]
#[should_panic]
fn a_fault_is_no_panic() {
    // SAFETY: it is not; the access traps.
    unsafe { std::ptr::without_provenance::<u8>(0xf000_0000).read_volatile() };
}

/// fails: `exit(0)` before it had finished
#[test]
fn exits() {
    std::process::exit(0);
}

/// fails: `exit(101)` before it had finished
#[test]
#[should_panic]
fn an_exit_is_no_panic() {
    std::process::exit(101);
}

#[test]
#[ignore]
fn is_ignored() {
    unreachable!()
}
