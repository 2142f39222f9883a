//! Finds the subject of saved cases in a module.

use molerun_host::tooling::prelude::*;
use molerun_host::tooling::testing::Suite;
use molerun_host::{Error, ErrorKind, Module};

use super::entry::Subject;
use super::functions::Functions;
use super::setup::{Kind, Setup};

impl Subject {
    /// Finds the test, function or program that saved cases belong to, from the name and the setup
    /// that are saved with them.
    ///
    /// # Errors
    /// When the Wasm module no longer has that test or function.
    pub fn saved(module: &Module, suite: &Suite, name: &str, setup: &Setup) -> Result<Self, Error> {
        let found = match setup.kind {
            Kind::Test => Subject::test(module, suite, name, setup.clone()),
            Kind::Program => Subject::program(module, name, setup.clone()),
            Kind::Function => Functions::new(module, setup.clone()).and_then(|all| all.named(name)),
        };
        found.map(|subject| subject.with_digests()).map_err(|error| match error.kind() {
            ErrorKind::Unsupported | ErrorKind::Unmoleable => error,
            _ => Error::stale(error.message()),
        })
    }
}
