//! Delivers the coverage of a run where the options ask for it.

use std::path::Path;

use anyhow::{Context, Result};
use molerun_explorer::coverage::{Report, Workspace, hits, hits_among};
use molerun_host::Instance;
use molerun_host::tooling::prelude::*;
use molerun_host::tooling::{ChildrenReport, read_text, write_atomically};

use crate::cargo::package::package_of_runner;
use crate::cargo::{Cargo, members, runner};
use crate::options::CoverageOptions;
use crate::report::coverage::print_table;
use crate::report::events::Hits;

/// The extension of the parts that the binaries of a `molerun test` leave in its folder.
const PART: &str = "coverage";

/// What an instance and its children have covered.
pub fn hits_of(instance: &mut Instance, children: ChildrenReport) -> Hits {
    let children = children.counters.into_iter();
    let children = children.map(|(module, counters)| (module, hits_among(&counters))).collect();
    Hits { own: hits(&instance.guest()), children }
}

/// Delivers the report of one module. Under `molerun test`, that is to leave it for [`gather`].
pub fn publish(options: &CoverageOptions, report: &Report) -> Result<()> {
    if !options.is_wanted() {
        return Ok(());
    } else if let Some(folder) = runner::shared_folder() {
        let name =
            format!("{:06}-{}.{PART}", std::fs::read_dir(&folder)?.count(), std::process::id());
        return Ok(write_atomically(&folder.join(name), &serde_json::to_vec(report)?)?);
    }
    let Some(package) = package_of_runner() else { return write(options, report) };
    // Plain cargo does not tell its runner which features are on, so none is assumed to be.
    let manifest = package.join("Cargo.toml").into();
    let cargo =
        Cargo::new(vec!["--manifest-path".into(), manifest, "--no-default-features".into()])?;
    publish_workspace(options, report.clone(), &cargo)
}

/// Delivers the part of a report that is about the workspace's own files.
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

/// Delivers a report that already has only the wanted files, with the functions that no module has.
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

/// Prints the table, and writes the files that the options name.
fn write(options: &CoverageOptions, report: &Report) -> Result<()> {
    print_table(report)?;
    options.lcov.iter().try_for_each(|path| write_atomically(path, report.to_lcov().as_bytes()))?;
    let here = std::env::current_dir().unwrap_or_default();
    Ok(options
        .html
        .iter()
        .try_for_each(|path| write_atomically(path, report.to_html(&here).as_bytes()))?)
}

/// Joins the parts that test binaries have left in a folder; nothing if none has run.
pub fn gather(folder: &Path) -> Result<Option<Report>> {
    let mut parts =
        std::fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    parts.retain(|path| path.extension().is_some_and(|found| found == PART));
    parts.sort();
    let mut report = Report::default();
    for part in &parts {
        report.merge(
            serde_json::from_str(&read_text(part)?).with_context(|| part.display().to_string())?,
        );
    }
    Ok((!parts.is_empty()).then_some(report))
}
