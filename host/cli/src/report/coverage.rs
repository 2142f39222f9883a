//! Collects the coverage counters of each test, and prints the table of coverage by file.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::sync::Arc;

use molerun_explorer::coverage::{Model, Report, Tally, Visitor};
use molerun_host::Module;
use molerun_host::tooling::prelude::*;

use super::events::{Event, Hits, Reporter, Verdict};
use super::terminal::{self, relative};

/// A reporter that keeps the coverage counters of each test that has run.
#[derive(Default)]
pub struct Collector(pub Vec<(Visitor, Hits)>);

impl Collector {
    pub fn into_report(self, module: &Module) -> Report {
        let mut report = Report::default();
        let visitors = self.0.iter().map(|(visitor, hits)| (visitor.clone(), &hits.own[..]));
        report.add(&Model::new(module), visitors);
        let mut by_program = BTreeMap::new();
        for (visitor, (_, hits)) in self.0.iter().enumerate() {
            for (program, hits) in &hits.children {
                let entry = by_program.entry(Arc::as_ptr(program.info()));
                entry.or_insert((program, Vec::new())).1.push((visitor, &hits[..]));
            }
        }
        for (program, visits) in by_program.into_values() {
            report.add_visits(&Model::new(program), visits);
        }
        report
    }
}

impl Reporter for Collector {
    fn report(&mut self, event: Event<'_>) -> anyhow::Result<()> {
        let Event::TestFinished(result) = event else { return Ok(()) };
        let (passed, message) = match &result.verdict {
            Verdict::Ignored => return Ok(()),
            Verdict::Passed => (true, ""),
            Verdict::Failed { message, .. } => (false, message.as_str()),
        };
        let visitor = visitor(result.test.name.clone(), passed, result.inputs.clone(), message);
        self.0.push((visitor, result.hits.clone()));
        Ok(())
    }
}

pub fn print_table(report: &Report) -> io::Result<()> {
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
    Ok(())
}

/// Describes a test or a saved case for a coverage report, which shows its inputs and its failure
/// message beside the lines that it reaches.
pub fn visitor(name: String, passed: bool, mut inputs: Vec<String>, message: &str) -> Visitor {
    inputs.extend((!message.is_empty()).then(|| message.to_owned()));
    Visitor { name, passed, detail: inputs.join("\n") }
}

/// Formats a covered fraction as `3/4 (75%)`.
pub fn share(part: usize, whole: usize) -> String {
    (100 * part)
        .checked_div(whole)
        .map_or_else(|| "0/0".to_owned(), |percent| format!("{part}/{whole} ({percent}%)"))
}
