//! Keeps the host's secrets out of saved cases, emitted tests and pages.
//!
//! A search can learn a secret as an input by comparing with it, and code can transform a secret, so no
//! filter on the output would do. The runs therefore never see the secrets: git-ignored files are
//! hidden, and variables whose values come from the host are unset.

use std::collections::BTreeSet;

use molerun_explorer::{Found, Setup};

use crate::cases::saved_options::comes_from_host;
use crate::options::Options;
use crate::report::terminal::relative;

/// The names of the environment variables whose values a test would get from the host, and which may
/// therefore be secrets. `configured` are those in cargo's `[env]`, for which a variable of the host
/// overrides the configured value.
pub fn host_variables(options: &Options, configured: &[String]) -> Vec<String> {
    let overridden = configured.iter().filter(|name| std::env::var_os(name).is_some());
    let mut names: BTreeSet<&str> = overridden.map(String::as_str).collect();
    for variable in &options.env {
        let name = variable.split_once('=').map_or(variable.as_str(), |(name, _)| name);
        if comes_from_host(variable) {
            names.insert(name);
        } else {
            names.remove(name);
        }
    }
    names.into_iter().map(str::to_owned).collect()
}

/// A note for each file or environment variable that one of the explorer's runs has asked for, and
/// that molerun has hidden as a possible secret. None if there are none.
pub fn asked_for(found: &Found, setup: &Setup) -> Option<Vec<String>> {
    let withheld = &found.ending.withheld;
    let paths = withheld.paths.iter().map(|path| {
        format!(
            "the code asked for `{}`, which git does not track and which was hidden in case it holds a secret: if it holds none, add it to git; otherwise explore with --no-save, and without --emit and --html",
            relative(&path.to_string_lossy())
        )
    });
    let variables = withheld.variables.iter().filter(|it| setup.withheld_variables.contains(it));
    let variables = variables.map(|name| {
        format!(
            "the code asked for the variable `{name}`, whose value on this machine was withheld in case it is a secret: give a made-up value with `--env {name}=VALUE`, or explore with --no-save, and without --emit and --html"
        )
    });
    Some(paths.chain(variables).collect()).filter(|notes: &Vec<_>| !notes.is_empty())
}
