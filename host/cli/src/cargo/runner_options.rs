//! What `molerun test` passes down, through cargo, to the runner of each test binary.
//!
//! Cargo splits a runner's command line at spaces, so these travel as JSON in a variable.

use std::ffi::OsString;
use std::process::Command;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

const VARIABLE: &str = "MOLERUN_RUNNER_OPTIONS";

#[derive(Default, Serialize, Deserialize)]
pub struct RunnerOptions {
    /// The molerun options that `molerun test` passes on to the process that runs each test binary.
    pub options: Vec<String>,
    /// The options after the `--` of `molerun test` that count as molerun's only if the test binary
    /// takes libtest's command line. Otherwise they are the binary's own.
    pub suite_options: Vec<String>,
    /// The arguments after the `--` of `molerun test`, without the molerun options that apply to
    /// every test binary.
    pub test_args: Vec<OsString>,
    /// How many of the arguments after the `--` of `molerun test` are not molerun's options. Cargo
    /// puts those at the end of each test binary's command line.
    pub through_cargo: usize,
    /// The names in cargo's `[env]` table, which depend on where cargo was started and on its `--config`.
    pub configured_variables: Option<Vec<String>>,
    /// Whether the molerun that cargo starts for a test binary only reports the folders and
    /// environment variables that cargo has given it, and runs no test.
    pub only_describes: bool,
}

impl RunnerOptions {
    /// Passes options, in an environment variable, to the molerun processes that the command `cargo`
    /// will start for its test binaries.
    pub fn pass_to(&self, cargo: &mut Command) -> Result<()> {
        cargo.env(VARIABLE, serde_json::to_string(self)?);
        Ok(())
    }

    /// The options that `molerun test` has passed down to this process through cargo. They are empty
    /// if no `molerun test` has started it.
    pub fn inherited() -> Result<RunnerOptions> {
        let Ok(json) = std::env::var(VARIABLE) else { return Ok(RunnerOptions::default()) };
        serde_json::from_str(&json)
            .with_context(|| format!("{VARIABLE} is for `molerun test` to set; unset it"))
    }

    /// Reconstructs the arguments that plain cargo would give a test binary with `harness = false`,
    /// from the `args` that molerun has received for it.
    pub fn restore(&self, args: &[OsString]) -> Vec<OsString> {
        [&args[..args.len().saturating_sub(self.through_cargo)], &self.test_args].concat()
    }
}
