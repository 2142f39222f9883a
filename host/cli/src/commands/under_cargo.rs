//! What `molerun test` and `molerun cargo` share: a run of cargo, with molerun as its runner.

use std::ffi::OsString;
use std::process::Command;
use std::time::SystemTime;

use anyhow::{Context, Result};

use super::gathered::Gathered;
use crate::cargo::messages::Inbox;
use crate::cargo::runner_options::RunnerOptions;
use crate::cargo::target::Flags;
use crate::cargo::{Builder, Cargo, advice, platform, slow_tools};
use crate::cases;
use crate::options::Options;
use crate::report::exit::{BAD_INPUT, FAILED};
use crate::report::{print_joined_junit, terminal};
use crate::run::{AttachmentPlan, coverage};

/// Prepares a cargo build of a workspace's tests: chooses the platform (simulated Linux or WASI), the
/// toolchain, and the compiler flags that moles, coverage and the explorer's saved cases need.
pub fn prepare<'a>(
    cargo: &'a Cargo,
    options: &Options,
    plan: &AttachmentPlan<'_>,
    given: &[OsString],
) -> Result<(Builder<'a>, Flags)> {
    let folder = options.cases.as_deref();
    let builder = platform::choose(cargo, options, given, plan.platform())?;
    let keep_unused = options.coverage.is_wanted() || cases::workspace::are_driven(cargo, folder);
    let keep_calls = keep_unused || cargo.uses_sdk() || !plan.moleable().is_empty();
    Ok((builder, Flags { keep_calls, keep_unused }))
}

/// Makes a cargo command run its binaries through molerun, and passes on cargo's `--color`. If the
/// binaries are tests, the parameter `inbox` receives the messages of the molerun processes that run
/// them.
pub fn name_runner(
    command: &mut Command,
    builder: &Builder<'_>,
    mut for_runners: RunnerOptions,
    inbox: Option<&Inbox>,
) -> Result<()> {
    for_runners.configured_variables = Some(builder.cargo.config.variables());
    // Cargo does not hand its own `--color` on.
    match builder.cargo.color().as_deref() {
        Some("never") => command.env("NO_COLOR", "1"),
        Some("always") => command.env("CLICOLOR_FORCE", "1").env_remove("NO_COLOR"),
        _ => command,
    };
    builder.name_runner(command, &for_runners, inbox)
}

/// Runs a cargo command that runs tests through molerun, and returns the exit code. Afterwards it
/// reports what spans all test binaries, such as the merged coverage and JUnit reports.
pub fn run_tests(
    mut command: Command,
    builder: &Builder<'_>,
    options: &Options,
    for_runners: RunnerOptions,
) -> Result<i32> {
    let inbox = Inbox::new()?;
    name_runner(&mut command, builder, for_runners, Some(&inbox))?;
    let started = SystemTime::now();
    let status = slow_tools::relaying(&inbox, || command.status()).context("cannot run cargo")?;
    let Gathered { notes, junit, coverage, missing_names: absent } = Gathered::from(&inbox)?;
    notes.iter().for_each(|note| terminal::note(note));
    print_joined_junit(&junit)?;
    if !status.success() {
        advice::give(builder, &inbox, started);
    }
    // A build that fails leaves the last report as it is.
    if let Some(report) = coverage.or_else(|| status.success().then(Default::default)) {
        coverage::publish_workspace(&options.coverage, report, builder.cargo)?;
    }
    let orphans = cases::workspace::orphans(builder.cargo, options.cases.as_deref());
    orphans.iter().chain(&absent).for_each(|complaint| terminal::error(complaint));
    Ok(match status.code() {
        Some(0) if !absent.is_empty() => BAD_INPUT.into(),
        Some(0) if !orphans.is_empty() => FAILED,
        code => code.unwrap_or(FAILED),
    })
}
