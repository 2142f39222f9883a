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
    /// molerun's options that apply to every test binary.
    pub options: Vec<String>,
    /// The options after the `--` that are molerun's only if the binary takes libtest's command line.
    pub suite_options: Vec<String>,
    /// The arguments after the `--` that are not in `options`.
    pub test_args: Vec<OsString>,
    /// How many of `test_args` are not in `suite_options`, and so reach the runner through cargo too.
    pub through_cargo: usize,
    /// The names in cargo's `[env]` table, which depend on where cargo was started and on its `--config`.
    pub configured_variables: Option<Vec<String>>,
    /// Whether the runner only reports the environment that cargo has given it, and runs no test.
    pub only_describes: bool,
}

impl RunnerOptions {
    /// Passes the options to the runners that this cargo will start.
    pub fn pass_to(&self, cargo: &mut Command) -> Result<()> {
        cargo.env(VARIABLE, serde_json::to_string(self)?);
        Ok(())
    }

    /// The options for this process, which are empty if no `molerun test` has started it.
    pub fn inherited() -> Result<RunnerOptions> {
        let Ok(json) = std::env::var(VARIABLE) else { return Ok(RunnerOptions::default()) };
        serde_json::from_str(&json)
            .with_context(|| format!("{VARIABLE} is for `molerun test` to set; unset it"))
    }

    /// The arguments that plain cargo would give a test without a harness, given the runner's `args`.
    pub fn restore(&self, args: &[OsString]) -> Vec<OsString> {
        [&args[..args.len().saturating_sub(self.through_cargo)], &self.test_args].concat()
    }
}
