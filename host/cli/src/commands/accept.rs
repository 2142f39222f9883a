//! `molerun accept`: marks saved failures as expected.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use clap::ValueHint;
use molerun_explorer::cases::{CaseFile, test_name};
use molerun_explorer::emit::brief;

use crate::cargo::package::package_of;
use crate::cargo::project::{folder_of, metadata};
use crate::cases::files::{FOLDER, paths_in};
use crate::cases::selection::{self, SELECTORS};
use crate::options::{Layers, Options};
use crate::report::terminal::{one_line, plural};
use crate::report::width::{columns, cut};

#[derive(clap::Args)]
pub struct Args {
    #[arg(required = true, value_name = "FAILURES", help = SELECTORS)]
    selectors: Vec<String>,
    /// Turn the selected accepted cases back into failures
    #[arg(long)]
    undo: bool,
    /// The folder of saved cases [default: molerun-cases in each package here]
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    cases: Option<PathBuf>,
}

pub fn run(args: &Args, given: &[std::ffi::OsString]) -> Result<i32> {
    let options: Options = Layers::of::<Options>().resolve(given)?;
    let folders = args.cases.clone().or(options.cases).map_or_else(folders_here, |it| vec![it]);
    let paths: Vec<_> = folders.into_iter().flat_map(paths_in).collect();
    ensure!(!paths.is_empty(), "there are no saved cases here: run `molerun explore` first");
    // A first pass only reads, so that a mistyped selector changes no file.
    let (mut unmatched, mut to_change) = (args.selectors.clone(), Vec::new());
    for path in paths {
        let lines = apply(args, &mut CaseFile::read(&path)?, &mut unmatched);
        to_change.extend((!lines.is_empty()).then_some(path));
    }
    if let Some(selector) = unmatched.first() {
        bail!("no saved failure matches `{selector}`, so nothing was changed: give {SELECTORS}");
    }
    let mut lines = Vec::new();
    for path in to_change {
        CaseFile::update(&path, |file| lines.extend(apply(args, file, &mut unmatched)))?;
    }
    let mut out = io::stdout().lock();
    lines.iter().try_for_each(|line| writeln!(out, "{}", cut(&one_line(line), columns())))?;
    let done = if args.undo { "no longer accepted" } else { "accepted" };
    writeln!(out, "{} {done}", plural(lines.len(), "failure"))?;
    Ok(0)
}

/// For `molerun accept`, marks the selected failing cases in `file` as expected, or undoes that, and
/// returns a line for each changed case. Each of the user's selectors that matches a case is removed
/// from `unmatched`.
fn apply(args: &Args, file: &mut CaseFile, unmatched: &mut Vec<String>) -> Vec<String> {
    let mut lines = Vec::new();
    for (subject, index, case) in file.cases_mut() {
        let selected = if args.undo { &*case } else { case.latest() };
        let matches = |selector: &String| selection::matches(selector, subject, index, selected);
        unmatched.retain(|selector| !matches(selector));
        if args.selectors.iter().any(matches) {
            let line = format!("{}: {}", test_name(&brief(subject), index), selected.message);
            let has_changed = if args.undo { case.undo_acceptance() } else { case.accept() };
            lines.extend(has_changed.then_some(line));
        }
    }
    lines
}

/// The `molerun-cases` folders, where the explorer saves its cases, of the current package and of the
/// workspace's members below it.
fn folders_here() -> Vec<PathBuf> {
    let here = package_of(Path::new("")).unwrap_or_default();
    let members = metadata(&[]).map(|workspace| workspace.packages).unwrap_or_default();
    let below =
        members.iter().map(folder_of).filter(|folder| folder.starts_with(&here) && *folder != here);
    [here.as_path()].into_iter().chain(below).map(|folder| folder.join(FOLDER)).collect()
}
