//! What a guest is given: its folders, its variables and its limits.

use std::path::Path;

use anyhow::{Context, Result};
use molerun_host::Settings;
use molerun_host::tooling::prelude::*;
use molerun_host::tooling::testing::guest_path;

use crate::cargo::environment::Environment;
use crate::options::Options;

/// The sandbox settings for a test, which by default has limits on its time and output. `from_cargo`
/// has the folders and environment variables that cargo gives the test, if it belongs to a package.
pub fn for_test(options: &Options, from_cargo: Option<Environment>) -> Result<Settings> {
    with_options(Settings::new(), options, from_cargo)
}

/// The sandbox settings for a program, which unlike a test may by default take any time and print any
/// amount.
pub fn for_program(options: &Options, from_cargo: Option<Environment>) -> Result<Settings> {
    with_options(Settings::new().timeout(None).max_output(None), options, from_cargo)
}

fn with_options(
    defaults: Settings,
    options: &Options,
    from_cargo: Option<Environment>,
) -> Result<Settings> {
    let mut settings = options.applied_to(defaults);
    let dirs: Vec<_> =
        options.dir.iter().map(|dir| dir.split_once("::").unwrap_or((dir, dir))).collect();
    if let Some(environment) = from_cargo {
        settings = with_cargo_environment(settings, environment)?;
    }
    for (host, guest) in dirs {
        settings = settings.dir(host, guest_path(Path::new(guest)))?;
    }
    for variable in &options.env {
        settings = match variable.split_once('=') {
            Some((key, value)) => settings.env(key, value),
            None => settings.env(
                variable,
                std::env::var(variable).with_context(|| format!("--env {variable}"))?,
            ),
        };
    }
    Ok(settings)
}

/// Adds cargo's environment variables to a test's sandbox settings, shows cargo's folders in the
/// simulated file system at their host paths, and makes the package's folder the current one.
fn with_cargo_environment(settings: Settings, environment: Environment) -> Result<Settings> {
    let Environment { package, folders, programs, variables } = environment;
    let mut settings = settings.host_tree(&folders, &package)?;
    if let Some((programs, module)) = programs {
        settings = settings.native_layout(&programs, &module);
    }
    Ok(variables.into_iter().fold(settings, |settings, (name, value)| settings.env(name, value)))
}
