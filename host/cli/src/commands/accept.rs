//! `molerun accept`: marks saved failures as expected.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use clap::ValueHint;
use molerun_explorer::cases::{CaseFile, Outcome, test_name};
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
    /// Make them failures again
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
    let outcome = if args.undo { Outcome::Fail } else { Outcome::Accepted };
    let (mut unmatched, mut changed, mut lines) = (args.selectors.clone(), Vec::new(), Vec::new());
    for path in paths {
        let (mut file, before) = (CaseFile::read(&path)?, lines.len());
        for (subject, index, case) in file.cases_mut() {
            let names = |selector: &String| selection::names(selector, subject, index, case);
            unmatched.retain(|selector| !names(selector));
            if args.selectors.iter().any(names) && case.outcome != outcome {
                case.outcome = outcome;
                lines.push(format!("{}: {}", test_name(&brief(subject), index), case.message));
            }
        }
        changed.extend((lines.len() > before).then_some((path, file)));
    }
    if let Some(selector) = unmatched.first() {
        bail!("no saved failure matches `{selector}`, so nothing was changed: give {SELECTORS}");
    }
    changed.into_iter().try_for_each(|(path, file)| file.write(&path))?;
    let mut out = io::stdout().lock();
    lines.iter().try_for_each(|line| writeln!(out, "{}", cut(&one_line(line), columns())))?;
    let done = if args.undo { "no longer accepted" } else { "accepted" };
    writeln!(out, "{} {done}", plural(lines.len(), "failure"))?;
    Ok(0)
}

/// Those of the package here and of the workspace's members below it.
fn folders_here() -> Vec<PathBuf> {
    let here = package_of(Path::new("")).unwrap_or_default();
    let members = metadata(&[]).map(|workspace| workspace.packages).unwrap_or_default();
    let below =
        members.iter().map(folder_of).filter(|folder| folder.starts_with(&here) && *folder != here);
    [here.as_path()].into_iter().chain(below).map(|folder| folder.join(FOLDER)).collect()
}
