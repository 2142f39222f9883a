//! The tests of a module.

use serde::{Deserialize, Serialize};

/// A module's tests.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Suite {
    /// In the order of their names.
    pub tests: Vec<Test>,
    /// The libtest flags that rustdoc built into merged doctests; nothing for any other suite.
    pub doctest_args: Option<Vec<String>>,
    /// Whether the tests are the trials of a `harness = false` program, and not libtest's.
    pub has_own_harness: bool,
    /// The flags that such a harness is given with the name of each trial.
    pub(super) trial_flags: Vec<String>,
}

/// One test.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Test {
    /// Its path in its crate.
    pub name: String,
    /// Whether it is `#[ignore]`d.
    pub ignored: bool,
    /// The reason that `#[ignore]` gives.
    pub ignore_reason: Option<String>,
    /// Whether it is `#[should_panic]`.
    pub should_panic: bool,
    /// The text that its panic must contain.
    pub expected_panic: Option<String>,
    /// Whether it is a `#[bench]`.
    pub is_bench: bool,
    /// Where it is written, as `file:line:column`.
    pub location: Option<String>,
    /// Its function pointer; nothing if libtest has to be asked to run it.
    pub(super) entry: Option<u32>,
}
