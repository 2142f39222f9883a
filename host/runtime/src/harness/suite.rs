//! The tests of a module, and what a harness must provide to list and to run them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::api::Instance;
use crate::error::{Error, ErrorKind};
use crate::load::Module;
use crate::settings::Settings;

/// A test framework that is compiled into a module.
pub(super) trait Harness: Send + Sync {
    /// Whether the module may contain this test framework, judged without running the module.
    /// `is_test_binary` says whether the module is known to have been built as a test.
    fn recognises(module: &Module, is_test_binary: bool) -> bool
    where
        Self: Sized;

    /// Lists the tests of a module that seems to contain this test framework. None if the module is a
    /// plain program after all.
    fn discover(discovery: &Discovery<'_>) -> Result<Option<Suite>, Error>
    where
        Self: Sized;

    /// Runs one test in a fresh instance. An error means that the test has failed.
    fn run(&self, instance: &mut Instance, test: &Test) -> Result<(), Error>;

    /// Whether a test's output can be shown as it is written. It cannot if the test framework mixes a
    /// report of its own into that output, which is removed afterwards.
    fn can_stream_output(&self) -> bool;

    /// Whether the test framework may take command-line flags that libtest does not, and that molerun
    /// cannot know.
    fn may_have_own_flags(&self) -> bool;

    /// The test flags that were compiled into the module in place of a command line, as rustdoc does
    /// for merged doctests. None if the module reads its command line.
    fn built_in_flags(&self) -> Option<&[String]>;
}

/// What a harness needs in order to list a module's tests, which may take a run of the module.
pub struct Discovery<'a> {
    /// The module whose tests are wanted.
    pub module: &'a Module,
    /// The settings, such as the visible files, that the tests will run with. The list of tests may
    /// depend on those files.
    pub settings: Settings,
    /// Attaches the user's moles to each instance that is run to list the tests, since a static
    /// constructor may call a moled import.
    pub prepare: &'a dyn Fn(&mut Instance) -> Result<(), Error>,
    /// Whether the module is known to have been built as a test. Only then may it be run with
    /// arguments such as `--list`, which a plain program could take for something else.
    pub is_test_binary: bool,
    /// Whether the user has asked to run the ignored tests.
    pub wants_ignored: bool,
}

impl<'a> Discovery<'a> {
    /// A request to list the tests of `module` under the default settings, with no moles.
    pub fn new(module: &'a Module) -> Self {
        let (settings, prepare) = (Settings::new(), &|_: &mut Instance| Ok(()));
        Discovery { module, settings, prepare, is_test_binary: false, wants_ignored: false }
    }
}

/// A module's tests, with the harness that runs them. The default has no tests.
#[derive(Clone, Default)]
pub struct Suite {
    /// The tests, sorted by name.
    pub tests: Vec<Test>,
    harness: Option<Arc<dyn Harness>>,
}

impl Suite {
    pub(super) fn new(tests: Vec<Test>, harness: impl Harness + 'static) -> Suite {
        Suite { tests, harness: Some(Arc::new(harness)) }
    }

    /// Runs one of the suite's tests in an instance that has run nothing yet.
    ///
    /// # Errors
    /// When the test fails.
    pub fn run(&self, instance: &mut Instance, test: &Test) -> Result<(), Error> {
        let no_harness = || {
            Error::new(ErrorKind::UnknownName, format!("the module has no test `{}`", test.name))
        };
        self.harness.as_ref().ok_or_else(no_harness)?.run(instance, test)
    }

    /// Whether a test's output can be shown as it is written. It cannot if the harness mixes a report
    /// of its own into that output, which is removed when the test has ended.
    pub fn can_stream_output(&self) -> bool {
        self.harness.as_ref().is_none_or(|harness| harness.can_stream_output())
    }

    /// Whether the harness may take flags that libtest does not, and that molerun cannot know.
    pub fn may_have_own_flags(&self) -> bool {
        self.harness.as_ref().is_some_and(|harness| harness.may_have_own_flags())
    }

    /// The flags that were compiled into the module in place of a command line, as rustdoc does for
    /// merged doctests. None for a suite that reads its command line.
    pub fn built_in_flags(&self) -> Option<&[String]> {
        self.harness.as_ref()?.built_in_flags()
    }
}

/// One test of a suite.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Test {
    /// The name that filters match and reports show. In Rust it is the test's path in its crate.
    pub name: String,
    /// Whether the test runs only when ignored tests are asked for.
    pub ignored: bool,
    /// The reason that `#[ignore = "..."]` gives.
    pub ignore_reason: Option<String>,
    /// Whether the test passes only if it panics, as with `#[should_panic]`.
    pub should_panic: bool,
    /// The text that the panic's message must contain, from `#[should_panic(expected = "...")]`.
    pub expected_panic: Option<String>,
    /// Whether the test is a benchmark, as with `#[bench]`.
    pub is_bench: bool,
    /// Where the test is written, as `file:line:column`.
    pub location: Option<String>,
    /// The test's function, as an index into the module's Wasm function table. None if the test
    /// framework's own `main` has to be asked to run the test.
    pub(super) entry: Option<u32>,
}
