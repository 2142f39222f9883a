//! Describes the workspace's members to coverage, from cargo's metadata.

use std::collections::BTreeSet;

use cargo_metadata::{Package, Target};
use molerun_explorer::coverage::{self, Workspace};

use super::args::values_of;
use super::invocation::Cargo;
use super::project::folder_of;

/// Describes a cargo workspace's packages for the coverage report, which needs their root source
/// files and features to know which code counts.
pub fn workspace(cargo: &Cargo) -> Workspace {
    let (metadata, selected) = (&cargo.metadata, cargo.selected());
    let describe = |package: &Package| {
        let is_selected = selected.iter().any(|it| it.id == package.id);
        let features = if is_selected { enabled_features(cargo, package) } else { BTreeSet::new() };
        let roots = |is_wanted: &dyn Fn(&Target) -> bool| {
            let targets = package.targets.iter().filter(|target| is_wanted(target));
            targets.map(|target| target.src_path.clone().into()).collect()
        };
        let is_test = |target: &Target| target.is_test() || target.is_bench();
        // Procedural macros and build scripts run in the compiler, where nothing is measured.
        let is_product = |target: &Target| {
            !(is_test(target)
                || target.is_example()
                || target.is_proc_macro()
                || target.is_custom_build())
                && target.required_features.iter().all(|feature| features.contains(feature))
        };
        coverage::Package {
            folder: folder_of(package).to_owned(),
            product_roots: roots(&is_product),
            test_roots: roots(&is_test),
            features,
            is_selected,
        }
    };
    let members = metadata.workspace_packages().into_iter().map(describe);
    let build_folders = [&metadata.target_directory].into_iter().chain(&metadata.build_directory);
    Workspace::new(members.collect(), build_folders.map(|folder| folder.clone().into()).collect())
}

/// The features of a package that the user's cargo arguments turn on, given that the arguments select
/// the package. Packages that depend on it may turn on more.
fn enabled_features(cargo: &Cargo, package: &Package) -> BTreeSet<String> {
    if cargo.has_flag(&["--all-features"]) {
        return package.features.keys().cloned().collect();
    }
    let lists = [values_of(&cargo.args, "--features"), values_of(&cargo.args, "-F")].concat();
    let own_prefix = format!("{}/", package.name);
    let mut pending: Vec<_> = (lists.iter().flat_map(|list| list.split([',', ' '])))
        .map(|name| name.strip_prefix(&own_prefix).unwrap_or(name))
        .collect();
    pending.extend((!cargo.has_flag(&["--no-default-features"])).then_some("default"));
    let mut enabled = BTreeSet::new();
    while let Some(name) = pending.pop() {
        // `serde/std` also turns on the feature `serde`, if the package has one.
        let name = name.split_once('/').map_or(name, |(dependency, _)| dependency);
        if let Some(implied) = package.features.get(name)
            && enabled.insert(name.to_owned())
        {
            pending.extend(implied.iter().map(String::as_str));
        }
    }
    enabled
}
