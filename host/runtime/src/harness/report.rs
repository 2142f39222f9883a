//! What one run of a test did.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use molerun_world::Output;

use crate::api::Instance;
use crate::catalog::rust::panics::printed_panic;
use crate::error::{Error, ErrorKind};
use crate::features::unmet::{UnmetRequest, unmet_requests};
use crate::load::Module;
use crate::machine::{Component, Restart, Scope};
use crate::settings::Settings;

/// The reason that a test gave for ignoring itself while it ran, which may be empty. A harness sets it.
#[derive(Default)]
pub(super) struct IgnoredWhileRunning(pub Option<String>);

impl Component for IgnoredWhileRunning {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// What one run of a test did.
#[derive(Debug)]
pub struct Report {
    /// `Ok` if the test has passed, and otherwise the error that it failed with.
    pub result: Result<(), Error>,
    /// What the test wrote to standard output and standard error.
    pub output: Output,
    /// How long the test took, in real time.
    pub duration: Duration,
    /// What the test changed in its view of the host's folders.
    pub changes: Vec<molerun_world::FileChange>,
    /// The reason, which may be empty, if the test ignored itself while it ran.
    pub ignored: Option<String>,
    /// The environment variables and the programs that the test asked for and that its simulated
    /// system lacks.
    pub unmet: BTreeSet<UnmetRequest>,
}

impl Report {
    /// Runs a test, given as a closure, in a fresh instance of a module, and reports what it did. If
    /// the loader may restart tests, the closure may be called again with another instance, and only
    /// its last run counts.
    pub fn of(
        module: &Module,
        settings: Settings,
        mut body: impl FnMut(&mut Instance) -> Result<(), Error>,
    ) -> Report {
        let report = module.in_fresh_instance(settings, |instance| {
            let started = Instant::now();
            let result = body(instance);
            let output = instance.guest().world().console.take_output();
            let ignored = instance.guest().state::<IgnoredWhileRunning>().0.take();
            let unmet = unmet_requests(&mut instance.guest());
            let (changes, duration) = (instance.changes(), started.elapsed());
            Report { result, output, duration, changes, ignored, unmet }
        });
        report.unwrap_or_else(|error| {
            let (output, duration, changes, ignored, unmet) = Default::default();
            Report { result: Err(error), output, duration, changes, ignored, unmet }
        })
    }

    /// Where the test failed, as `file:line:column`. None if it passed, or no frame is the user's.
    pub fn location(&self) -> Option<String> {
        let error = self.result.as_ref().err()?;
        let printed = printed_panic(self.output.all()).filter(|_| error.kind() == ErrorKind::Panic);
        let in_own_code = || error.backtrace().iter().find(|frame| !frame.is_library())?.location();
        printed.map(|(location, _)| location).or_else(in_own_code)
    }
}
