//! Coverage options, and the reports that they ask for.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::{Args, ValueHint};
use molerun_explorer::coverage::{Report, Tally, Visitor};
use molerun_host::internal::{read_text, write_atomically};

use crate::terminal;

/// The extension of the parts that the binaries of a `molerun test` leave in its folder.
const PART: &str = "coverage";

#[derive(Args, Debug)]
pub struct CoverageOptions {
    /// Print line and branch coverage
    #[arg(long, help_heading = "Coverage")]
    coverage: bool,
    /// Also write it as an LCOV tracefile
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = "Coverage")]
    lcov: Option<PathBuf>,
    /// Also write it as one page, with the source and what reaches each line
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath, help_heading = "Coverage")]
    html: Option<PathBuf>,
}

impl CoverageOptions {
    pub fn is_wanted(&self) -> bool {
        self.coverage || self.lcov.is_some() || self.html.is_some()
    }

    /// Prints and writes a report, or leaves it for the `molerun test` that runs this binary.
    pub fn publish(&self, report: &Report) -> Result<()> {
        if !self.is_wanted() {
            return Ok(());
        } else if let Some(folder) = crate::runner::shared_folder() {
            let name =
                format!("{:06}-{}.{PART}", std::fs::read_dir(&folder)?.count(), std::process::id());
            return Ok(write_atomically(&folder.join(name), &serde_json::to_vec(report)?)?);
        }
        let mut rows: Vec<_> = report
            .tallies()
            .map(|(file, tally)| (terminal::one_line(&relative(file)), tally))
            .collect();
        if rows.is_empty() {
            terminal::warn(
                "there is no coverage to report: it needs debug information, and code outside the tests",
            );
        }
        rows.push(("total".to_owned(), rows.iter().map(|(_, tally)| *tally).sum::<Tally>()));
        let width = rows.iter().map(|(file, _)| file.chars().count()).fold(8, usize::max);
        let mut out = std::io::stderr();
        writeln!(out, "{:width$}  {:18}  branches", "coverage", "lines")?;
        for (file, tally) in rows {
            writeln!(
                out,
                "{file:width$}  {:18}  {}",
                share(tally.lines_covered, tally.lines),
                share(tally.branches_covered, tally.branches)
            )?;
        }
        self.lcov
            .iter()
            .try_for_each(|path| write_atomically(path, report.to_lcov().as_bytes()))?;
        let here = std::env::current_dir().unwrap_or_default();
        Ok(self
            .html
            .iter()
            .try_for_each(|path| write_atomically(path, report.to_html(&here).as_bytes()))?)
    }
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

/// A test or a case, as a report shows it.
pub fn visitor(name: String, passed: bool, mut inputs: Vec<String>, message: &str) -> Visitor {
    inputs.extend((!message.is_empty()).then(|| message.to_owned()));
    Visitor { name, passed, detail: inputs.join("\n") }
}

pub fn share(part: usize, whole: usize) -> String {
    (100 * part)
        .checked_div(whole)
        .map_or_else(|| "0/0".to_owned(), |percent| format!("{part}/{whole} ({percent}%)"))
}

/// A path as it is from the current folder, if it is inside it.
pub fn relative(path: &str) -> String {
    let here = std::env::current_dir().unwrap_or_default();
    Path::new(path)
        .strip_prefix(here)
        .map_or_else(|_| path.to_owned(), |rest| rest.to_string_lossy().into_owned())
}
