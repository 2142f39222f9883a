//! Suggestions for a value of `--fn` or `--test` that matches nothing.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use anyhow::{Result, bail};
use molerun_values::did_you_mean;

use crate::cargo::Cargo;

/// Refuses a glob of `molerun explore --fn` that starts with a package's name where it needs the
/// crate's name. This is checked first, so that the mistake does not cost a build.
pub fn refuse_package_names(cargo: &Cargo, globs: &[String]) -> Result<()> {
    let packages = &cargo.metadata.packages;
    let crate_name = |name: &str| name.replace('-', "_");
    for glob in globs {
        let Some((first, rest)) = glob.split_once("::") else { continue };
        let mut targets = packages.iter().flat_map(|package| &package.targets);
        let package =
            packages.iter().find(|package| crate_name(&package.name) == crate_name(first));
        let target = package.and_then(|package| package.targets.first());
        if let Some(target) = target.filter(|_| !targets.any(|it| crate_name(&it.name) == first)) {
            bail!(
                "--fn {glob} matches nothing: a path starts with the crate's name, and not the package's; did you mean `{}::{rest}`?",
                crate_name(&target.name)
            );
        }
    }
    Ok(())
}

/// The names of a workspace's integration tests, as cargo's `--test` takes them. Users give them by
/// mistake to `molerun explore --test`, which takes a test function.
pub fn test_targets(cargo: &Cargo) -> BTreeSet<String> {
    let targets = cargo.metadata.packages.iter().flat_map(|package| &package.targets);
    targets.filter(|target| target.is_test()).map(|target| target.name.clone()).collect()
}

/// For a `--fn` or `--test` value, `wanted`, that matches nothing, suggests the name or glob that the
/// user probably meant, given the `known` function names.
pub fn near(wanted: &str, known: &BTreeSet<String>) -> Option<String> {
    let known = || known.iter().map(String::as_str);
    let crates: BTreeSet<_> = known()
        .filter_map(|name| Some(name.split_once("::")?.0.trim_start_matches(['<', '&'])))
        .collect();
    if let Some((first, rest)) =
        wanted.split_once("::").filter(|(first, _)| !crates.contains(first))
    {
        let first = first.replace('-', "_");
        let is_part = |name: &&str| *name == first || first.split('_').any(|word| word == *name);
        let meant = crates
            .iter()
            .copied()
            .find(is_part)
            .or_else(|| did_you_mean(&first, crates.iter().copied()).best());
        if let Some(meant) = meant.filter(|_| rest.contains('*')) {
            return Some(format!("{meant}::{rest}"));
        }
    }
    // A function is known by where it is defined, and not by where it is exported.
    let last = format!("::{}", wanted.rsplit("::").next().unwrap_or(wanted));
    let part = wanted.trim_matches('*');
    let fit = |name: &str| (name.ends_with(&last), name.contains(part));
    let fitting = known().filter(|name| fit(name) != (false, false));
    let best = fitting.min_by_key(|name| (Reverse(fit(name)), name.len()));
    best.or_else(|| did_you_mean(wanted, known()).best()).map(str::to_owned)
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_package_and_a_reexport_lead_to_what_is_defined() {
        let known = ["ini::ini::Ini::new", "<ini::ini::Ini as core::Index>::index", "log::set"];
        let near = |wanted| super::near(wanted, &known.map(str::to_owned).into()).unwrap();
        assert_eq!(near("rust-ini::*"), "ini::*");
        assert_eq!(near("ini::Ini::new"), "ini::ini::Ini::new");
        assert_eq!(near("lgo::s*"), "log::s*");
        assert_eq!(near("new"), "ini::ini::Ini::new");
        assert_eq!(near("Ini"), "ini::ini::Ini::new");
    }
}
