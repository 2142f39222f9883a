//! What `molerun test` and `molerun cargo` share: a run of cargo, with molerun as its runner.

use std::ffi::OsString;
use std::path::Path;
use std::process::Command;
use std::time::SystemTime;

use anyhow::{Context, Result};

use crate::cargo::runner::{self, Handed};
use crate::cargo::target::Flags;
use crate::cargo::{Builder, Cargo, advice, platform, slow_tools};
use crate::cases;
use crate::options::Options;
use crate::report::exit::{BAD_INPUT, FAILED};
use crate::report::terminal;
use crate::run::{AttachmentPlan, coverage, reporting};

/// The builder for a workspace's platform, and the flags that its tests need.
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

/// `shared` is a folder for the runners' notes, if the binaries are tests.
pub fn name_runner(
    command: &mut Command,
    builder: &Builder<'_>,
    mut handed: Handed,
    shared: Option<&Path>,
) -> Result<()> {
    handed.configured_variables = Some(builder.cargo.config.variables());
    // Cargo does not hand its own `--color` on.
    match builder.cargo.color().as_deref() {
        Some("never") => command.env("NO_COLOR", "1"),
        Some("always") => command.env("CLICOLOR_FORCE", "1").env_remove("NO_COLOR"),
        _ => command,
    };
    builder.name_runner(command, &handed, shared)
}

/// Runs cargo, reports what no single test binary can know, and returns the exit code.
pub fn run_tests(
    mut command: Command,
    builder: &Builder<'_>,
    options: &Options,
    handed: Handed,
) -> Result<i32> {
    let shared = tempfile::tempdir().context("cannot make a temporary folder")?;
    name_runner(&mut command, builder, handed, Some(shared.path()))?;
    let started = SystemTime::now();
    let status =
        slow_tools::relaying(shared.path(), || command.status()).context("cannot run cargo")?;
    reporting::finish(shared.path())?;
    if !status.success() {
        advice::give(builder, shared.path(), started);
    }
    // A build that fails leaves the last report as it is.
    if let Some(report) =
        coverage::gather(shared.path())?.or_else(|| status.success().then(Default::default))
    {
        coverage::publish_workspace(&options.coverage, report, builder.cargo)?;
    }
    let orphans = cases::workspace::orphans(builder.cargo, options.cases.as_deref());
    let absent = runner::absent_everywhere(shared.path())?;
    orphans.iter().chain(&absent).for_each(|complaint| terminal::error(complaint));
    Ok(match status.code() {
        Some(0) if !absent.is_empty() => BAD_INPUT.into(),
        Some(0) if !orphans.is_empty() => FAILED,
        code => code.unwrap_or(FAILED),
    })
}
