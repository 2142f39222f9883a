//! Rust's own harness, libtest, in an unchanged test binary.
//!
//! The binary starts as usual, so constructors and std's set-up run. The host intercepts the call of
//! libtest's entry point, and calls one test in its place. That is also how `#[should_panic]` tests
//! run on WASI, where libtest skips them.

mod descriptors;
mod discover;
mod run;
mod thread;

pub use run::{in_place_of_tests, is_fit_for_snapshot};

use super::suite::{Discovery, Harness, Suite, Test};
use crate::api::Instance;
use crate::error::Error;
use crate::load::Module;

pub(super) struct Libtest {
    /// The flags that rustdoc built into merged doctests. None for any other suite.
    doctest_args: Option<Vec<String>>,
}

impl Harness for Libtest {
    fn recognises(module: &Module, _: bool) -> bool {
        module.info().catalog().has_libtest
            && module.info().symbols().exported_function("_start").is_some()
    }

    fn discover(discovery: &Discovery<'_>) -> Result<Option<Suite>, Error> {
        let listing = discover::listing(discovery)?;
        Ok(listing.map(|it| Suite::new(it.tests, Libtest { doctest_args: it.doctest_args })))
    }

    fn run(&self, instance: &mut Instance, test: &Test) -> Result<(), Error> {
        match test.entry {
            Some(pointer) => run::directly(instance, test, pointer, self.doctest_args.is_some()),
            None => run::through_libtest(instance, test),
        }
    }

    fn can_stream_output(&self) -> bool {
        true
    }

    fn may_have_own_flags(&self) -> bool {
        false
    }

    fn built_in_flags(&self) -> Option<&[String]> {
        self.doctest_args.as_deref()
    }
}
