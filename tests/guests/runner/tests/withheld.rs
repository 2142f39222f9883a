//! Tests that skip their work when a variable or a program is missing, and some that only look alike.

use std::env;
use std::process::Command;

#[test]
fn asks_for_a_variable() {
    assert!(env::var("DATABASE_URL").is_err());
}

#[test]
fn asks_for_a_variable_that_the_host_lacks() {
    assert!(env::var("NO_HOST_HAS_THIS").is_err());
}

#[test]
fn asks_for_a_variable_that_it_is_given() {
    assert_eq!(env::var("GIVEN").unwrap(), "yes");
}

#[test]
fn asks_for_a_variable_that_it_has_changed() {
    // SAFETY: the test has no other thread.
    unsafe { env::remove_var("DATABASE_URL") };
    assert!(env::var("DATABASE_URL").is_err());
}

#[test]
#[should_panic]
fn makes_std_ask_for_its_own_variables() {
    panic!("{:?}", env::temp_dir());
}

#[test]
fn starts_a_program() {
    // The last few that a failure would name must not push the first one out.
    for name in ["cargo", "absent-1", "absent-2", "absent-3", "absent-4"] {
        assert!(Command::new(name).status().is_err());
    }
}
