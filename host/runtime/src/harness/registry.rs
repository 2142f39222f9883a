//! The harnesses that molerun knows, in the order in which they are tried.

use super::custom::CustomHarness;
use super::libtest::Libtest;
use super::suite::{Discovery, Harness, Suite};
use crate::error::Error;
use crate::load::Module;

/// The functions of a [`Harness`] that are called before there is a value of it.
struct Finder {
    recognises: fn(&Module, bool) -> bool,
    discover: fn(&Discovery<'_>) -> Result<Option<Suite>, Error>,
}

const fn finder<H: Harness>() -> Finder {
    Finder { recognises: H::recognises, discover: H::discover }
}

const HARNESSES: [Finder; 2] = [finder::<Libtest>(), finder::<CustomHarness>()];

impl Suite {
    /// Whether [`Suite::discover`] could find tests in the module. This runs none of its code.
    pub fn may_be_in(module: &Module, is_test_binary: bool) -> bool {
        HARNESSES.iter().any(|harness| (harness.recognises)(module, is_test_binary))
    }

    /// The module's tests, as the first harness that finds any lists them. None if it is a plain program.
    ///
    /// # Errors
    /// When the module has a harness, and fails before the harness can list its tests.
    pub fn discover(discovery: &Discovery<'_>) -> Result<Option<Suite>, Error> {
        for harness in &HARNESSES {
            if (harness.recognises)(discovery.module, discovery.is_test_binary)
                && let Some(suite) = (harness.discover)(discovery)?
            {
                tracing::debug!(tests = suite.tests.len(), "found a suite");
                return Ok(Some(suite));
            }
        }
        Ok(None)
    }
}
