//! Delivers the coverage of a run where the options ask for it.

use anyhow::Result;
use molerun_explorer::coverage::{Report, Workspace, hits, hits_among};
use molerun_host::Instance;
use molerun_host::tooling::prelude::*;
use molerun_host::tooling::testing::ChildrenReport;
use molerun_support::write_atomically;

use crate::cargo::messages::{Message, Outbox};
use crate::cargo::package::package_of_runner;
use crate::cargo::{Cargo, members};
use crate::options::CoverageOptions;
use crate::report::coverage::print_table;
use crate::report::events::Hits;

/// The coverage counters that a test's Wasm instance and its child processes have incremented.
pub fn hits_of(instance: &mut Instance, children: ChildrenReport) -> Hits {
    let children = children.counters.into_iter();
    let children = children.map(|(module, counters)| (module, hits_among(&counters))).collect();
    Hits { own: hits(&instance.guest()), children }
}

/// Prints and writes the coverage report of one module. Under `molerun test`, it is sent to the outer
/// molerun instead.
pub fn publish(options: &CoverageOptions, report: &Report) -> Result<()> {
    if !options.is_wanted() {
        return Ok(());
    } else if let Some(outbox) = Outbox::inherited() {
        return outbox.send(&Message::Coverage(Box::new(report.clone())));
    }
    let Some(package) = package_of_runner() else { return write(options, report) };
    // Plain cargo does not tell its runner which features are on, so none is assumed to be.
    let manifest = package.join("Cargo.toml").into();
    let cargo =
        Cargo::new(vec!["--manifest-path".into(), manifest, "--no-default-features".into()])?;
    publish_workspace(options, report.clone(), &cargo)
}

/// Prints and writes the part of a coverage report that is about the workspace's own files.
pub fn publish_workspace(
    options: &CoverageOptions,
    mut report: Report,
    cargo: &Cargo,
) -> Result<()> {
    if !options.is_wanted() {
        return Ok(());
    }
    let mut workspace = members::workspace(cargo);
    report.keep_own_files(&mut workspace);
    publish_completed(options, report, Some(workspace))
}

/// Prints and writes a coverage report that has already been narrowed to the source files to show.
/// The workspace's functions that were compiled into no binary are first added, as not covered.
pub fn publish_completed(
    options: &CoverageOptions,
    mut report: Report,
    workspace: Option<Workspace>,
) -> Result<()> {
    if !options.is_wanted() {
        return Ok(());
    }
    if let Some(mut workspace) = workspace {
        report.add_unbuilt_functions(&mut workspace);
    }
    write(options, &report)
}

/// Prints the table of coverage, and writes the LCOV and HTML files that the options name.
fn write(options: &CoverageOptions, report: &Report) -> Result<()> {
    print_table(report)?;
    options.lcov.iter().try_for_each(|path| write_atomically(path, report.to_lcov().as_bytes()))?;
    let here = std::env::current_dir().unwrap_or_default();
    Ok(options
        .html
        .iter()
        .try_for_each(|path| write_atomically(path, report.to_html(&here).as_bytes()))?)
}
