//! The command line: one file for each subcommand.

mod accept;
mod cargo;
mod completions;
mod doctor;
mod explore;
mod gathered;
mod init;
mod inspect;
mod rewrite;
mod test;
mod under_cargo;
mod wrap;

use std::ffi::OsString;
use std::path::Path;

use anyhow::{Result, bail};
use clap::{CommandFactory, Parser, Subcommand};
use molerun_sysroot::ToolAlias;

use crate::cargo::advice;
use crate::cargo::messages::Outbox;
use crate::cargo::package::package_of_runner;
use crate::cargo::runner::SKIP_NATIVE;
use crate::cargo::wrapper::{StartedAs, Wrapper};
use crate::options::{AllOptions, Layers, Options};
use crate::report::{terminal, waiting};
use crate::run::{run_module, skip_native_binary};

/// Runs each test alone and deterministically in WebAssembly, with any function replaceable
#[derive(Parser)]
#[command(name = "molerun", version, arg_required_else_help = true, args_override_self = true)]
#[command(override_usage = "molerun [OPTIONS] <MODULE> [ARGS]...\n       molerun <COMMAND>")]
#[command(
    after_help = "MODULE is a .wasm or .wat file. ARGS are libtest's flags, or a program's arguments.\n\
    molerun.toml and MOLERUN_* variables set the same options."
)]
struct Cli {
    #[command(flatten)]
    options: Options,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Build the package here for WebAssembly, and run its tests
    Test(Box<test::Args>),
    /// Find the inputs that reach each branch, and save them as tests
    Explore(Box<explore::Args>),
    /// Accept saved failures as expected, so that their cases pass
    Accept(accept::Args),
    /// Run any cargo command with the target, the flags and the runner set
    Cargo(Box<cargo::Args>),
    /// List a module's imports, its tests, and the functions that can be moled
    Inspect(inspect::Args),
    /// Write a module with a trampoline on every function
    Rewrite(rewrite::Args),
    /// Set the package here up for moles, without overwriting anything
    Init(init::Args),
    /// Check the compiler, the solver, the profile and the cache, and print each fix
    Doctor,
    /// Print a shell's completion script
    Completions(completions::Args),
    #[command(external_subcommand)]
    Run(Vec<OsString>),
}

/// Runs the command line, and returns the exit code.
pub fn dispatch() -> Result<i32> {
    let args: Vec<_> = std::env::args_os().collect();
    let words = args.get(1..).unwrap_or_default();
    let is_command = |word: &OsString| Cli::command().find_subcommand(word).is_some();
    let program = args.first().map_or(Path::new(""), Path::new);
    Outbox::inherited().inspect(Outbox::keep_temporary_files);
    if let [flag, binary, args @ ..] = words
        && flag == SKIP_NATIVE
    {
        return skip_native_binary(binary.as_ref(), args);
    }
    match Wrapper::inherited() {
        Some(wrapper) if let Some(outcome) = wrapper.act_as(program, words) => {
            return Ok(outcome.inspect_err(advice::note_c_failure)?);
        }
        Some(wrapper) if let Some(started_as) = StartedAs::of(&args, is_command) => {
            return wrap::run(&wrapper, started_as, words);
        }
        _ if ToolAlias::of(program).is_some() => {
            bail!(
                "this stands in for a build tool only in molerun's builds: run cargo as `molerun cargo`"
            )
        }
        _ => {}
    }
    waiting::check_variable()?;
    let (given, rest) = Layers::of::<Options>().split(words, true);
    let command = Cli::try_parse_from(&args)?.command;
    // Cargo starts its runner many times.
    if !matches!(command, Command::Run(_)) || package_of_runner().is_none() {
        for (variable, meant) in Layers::of::<AllOptions>().mistyped_variables() {
            terminal::warn(&format!("{variable} sets no option; did you mean {meant}?"));
        }
    }
    match command {
        // clap drops a `--`, which matters to cargo.
        Command::Test(_) => test::run(given, &rest[1..]),
        Command::Explore(args) => explore::run(given, *args, &rest[1..]),
        Command::Accept(args) => accept::run(&args, &given),
        Command::Cargo(_) => cargo::run(given, &rest[1..]),
        Command::Inspect(args) => inspect::run(&args, &given),
        Command::Rewrite(args) => rewrite::run(&args),
        Command::Init(args) => init::run(args, &given),
        Command::Doctor => doctor::run(&given),
        Command::Completions(args) => completions::run(&args, Cli::command()),
        Command::Run(args) => {
            refuse_misspelt_command(args[0].as_ref())?;
            run_module(given, args[0].as_ref(), &args[1..])
        }
    }
}

/// Refuses a first argument that looks like a misspelt subcommand. Any word that is no subcommand
/// would otherwise be taken for a module's path.
fn refuse_misspelt_command(module: &Path) -> Result<()> {
    let word = module.to_string_lossy();
    if module.exists() || !word.chars().all(char::is_alphabetic) {
        return Ok(());
    }
    let cli = Cli::command();
    let commands: Vec<_> = cli.get_subcommands().map(clap::Command::get_name).collect();
    if let Some(near) = molerun_values::did_you_mean(&word, commands.iter().copied()).best() {
        bail!("`{word}` is neither a file nor a command; did you mean `{near}`?");
    }
    bail!("`{word}` is neither a file nor one of the commands: {}", commands.join(", "))
}
