//! `molerun test`: `cargo test` for WebAssembly, with molerun as the runner.

use std::ffi::OsString;

use anyhow::Result;

use super::under_cargo;
use crate::cargo::runner_options::RunnerOptions;
use crate::cargo::{Cargo, mistyped};
use crate::options::{Layers, Options};
use crate::report::exit::BAD_INPUT;
use crate::run::AttachmentPlan;
use crate::run::schedules::Request;

/// The names of molerun's options that a test binary with `harness = false` may also have as its own.
/// After the `--` of `molerun test`, these reach that binary unchanged.
const OF_ANY_HARNESS: &[&str] = &["format", "seed"];

#[derive(clap::Args)]
#[command(override_usage = "molerun test [OPTIONS] [CARGO ARGS]... [-- LIBTEST ARGS]...")]
pub struct Args {
    #[command(flatten)]
    options: Options,
    /// What `cargo test` takes, and after `--` what a test binary takes
    #[arg(value_name = "ARGS", allow_hyphen_values = true)]
    args: Vec<OsString>,
}

pub fn run(mut given: Vec<OsString>, args: &[OsString]) -> Result<i32> {
    let layers = Layers::of::<Options>();
    let (more, mut cargo_args) = layers.split(args, false);
    given.extend(more);
    let here = std::env::current_dir()?;
    let separator = cargo_args.iter().position(|arg| arg == "--");
    let test_args = separator.map(|at| cargo_args.split_off(at + 1)).unwrap_or_default();
    let (more, test_args) = layers.split_but(OF_ANY_HARNESS, &test_args, false);
    given.extend(more);
    let (suite_options, others) = layers.split(&test_args, false);
    let for_runners = RunnerOptions {
        options: layers.anchored(&given, &here),
        suite_options: layers.anchored(&suite_options, &here),
        test_args,
        through_cargo: others.len(),
        ..RunnerOptions::default()
    };
    cargo_args.extend(others);
    // A mistake in the options should not wait for the build. What follows the `--` may be for a
    // test without a harness, so it is left for a suite to complain of.
    let all = [&given[..], &suite_options].concat();
    let options: Options = layers.resolve(&all).or_else(|_| layers.resolve(&given))?;
    Request::of(&options)?;
    let plan = AttachmentPlan::read(&options.attachments)?;

    mistyped::refuse(&layers, &cargo_args)?;
    let cargo = Cargo::cached(cargo_args, &options)?;
    let (builder, flags) = under_cargo::prepare(&cargo, &options, &plan, &given)?;
    let command = builder.command("test", &[], flags)?;
    Ok(match under_cargo::run_tests(command, &builder, &options, for_runners)? {
        // cargo's code for bad usage.
        1 => BAD_INPUT.into(),
        code => code,
    })
}
