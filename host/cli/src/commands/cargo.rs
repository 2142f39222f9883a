//! `molerun cargo`: any command of cargo's, with the target, the flags and the runner set.

use std::ffi::OsString;

use anyhow::{Result, ensure};

use super::under_cargo;
use crate::cargo::runner_options::RunnerOptions;
use crate::cargo::wrapper::exec;
use crate::cargo::{Cargo, mistyped};
use crate::options::{Layers, Options};
use crate::run::AttachmentPlan;

#[derive(clap::Args)]
#[command(override_usage = "molerun cargo [OPTIONS] <CARGO ARGS>...")]
pub struct Args {
    #[command(flatten)]
    options: Options,
    /// A command of cargo's and its arguments, such as `nextest run`
    #[arg(
        value_name = "ARGS",
        required = true,
        allow_hyphen_values = true,
        trailing_var_arg = true
    )]
    args: Vec<OsString>,
}

pub fn run(mut given: Vec<OsString>, args: &[OsString]) -> Result<i32> {
    let layers = Layers::of::<Options>();
    let (more, args) = layers.split(args, true);
    given.extend(more);
    ensure!(
        !args.first().is_some_and(|arg| arg.as_encoded_bytes().starts_with(b"+")),
        "molerun must know the toolchain before cargo starts: name it in RUSTUP_TOOLCHAIN"
    );
    let options: Options = layers.resolve(&given)?;
    let plan = AttachmentPlan::read(&options.attachments)?;
    let subcommand = args.iter().find(|arg| !arg.as_encoded_bytes().starts_with(b"-"));
    let runs_a_program = subcommand.is_some_and(|name| name == "run" || name == "r");

    mistyped::refuse_for_any_command(&layers, &args)?;
    let cargo = Cargo::cached(args, &options)?;
    let (builder, flags) = under_cargo::prepare(&cargo, &options, &plan, &given)?;
    let mut command = builder.users_command(flags)?;
    let for_runners = RunnerOptions {
        options: layers.anchored(&given, &std::env::current_dir()?),
        ..RunnerOptions::default()
    };
    if runs_a_program {
        under_cargo::name_runner(&mut command, &builder, for_runners, None)?;
        return exec(command.into());
    }
    under_cargo::run_tests(command, &builder, &options, for_runners)
}
