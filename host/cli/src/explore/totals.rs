//! Reports each exploration as it ends, and at the end the distinct failures and a summary.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use molerun_explorer::cases::Outcome;
use molerun_explorer::coverage::Section;
use molerun_explorer::emit::{Calls, brief};
use molerun_explorer::{Cause, INSTALL_HINT, Skipped};
use molerun_host::Module;

use super::explored::Explored;
use super::failures::Failures;
use super::{json, overview, secrets, table};
use crate::report::terminal::{self, json_line, one_line, plural, relative};
use crate::report::width::{columns, wrap};

/// The width in columns to which the explorer's text reports are wrapped on the page that `--html`
/// writes.
const PAGE_COLUMNS: usize = 140;

/// The form of the report of `molerun explore`: a line for each explored test or function, a table of
/// its cases, or JSON.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Detail {
    #[default]
    Lines,
    Tables,
    Json,
}

/// Prints the report of `molerun explore`, and keeps the counts for its summary and its exit code.
#[derive(Default)]
pub struct Totals {
    detail: Detail,
    pub explorations: usize,
    pub failed: usize,
    /// The number of tests and functions for which the explorer has found no case at all, or that
    /// molerun itself has failed to run.
    pub errors: usize,
    /// The files that the explorer has saved cases to. Each has the path of the explored binary if
    /// that is not a test binary, since the command to replay the cases then needs it.
    pub files: BTreeMap<PathBuf, Option<PathBuf>>,
    cases: usize,
    accepted: usize,
    skipped: usize,
    /// Each piece of advice about functions that the explorer has skipped, with the number of
    /// functions that it applies to.
    advice: BTreeMap<String, usize>,
    /// Error messages that are held back until the end of `molerun explore`, so that they do not
    /// break up its table of results.
    errors_to_print: Vec<String>,
    /// Warnings about the explorer's saved cases that were dropped, could not be run, or no longer
    /// fail, in the order in which they arose.
    warnings: Vec<String>,
    /// Notes on the files and environment variables that the explored code has asked for, and that
    /// molerun has hidden as possible secrets.
    withheld: BTreeSet<String>,
    /// How many of the explorer's saved cases now give another result than the saved one, without
    /// failing.
    changed: usize,
    left_for_solver: u64,
    failures: Failures,
    /// The detailed report on each explored test or function, for the page that `--html` writes. None
    /// without that option.
    sections: Option<Vec<Section>>,
    has_heading: bool,
}

impl Totals {
    pub fn new(detail: Detail, has_page: bool) -> Totals {
        Totals { detail, sections: has_page.then(Vec::new), ..Totals::default() }
    }

    fn head(&mut self) -> io::Result<()> {
        let is_first = !std::mem::replace(&mut self.has_heading, true);
        if is_first && self.detail == Detail::Lines { overview::heading() } else { Ok(()) }
    }

    pub fn skipped(&mut self, skipped: &Skipped) -> io::Result<()> {
        self.head()?;
        self.skipped += 1;
        let reason = format!("it {}", skipped.reason);
        let section = || Section {
            title: format!("{}: skipped", brief(&skipped.name)),
            text: reason.clone(),
            is_open: false,
        };
        self.sections.iter_mut().for_each(|sections| sections.push(section()));
        match self.detail {
            Detail::Json => writeln!(io::stdout(), "{}", json_line(&json::skipped(skipped))),
            Detail::Tables => say(&format!("skipped {}: {reason}", skipped.name))
                .and_then(|()| writeln!(io::stdout())),
            Detail::Lines => {
                if let (_, Some(advice)) = overview::cause_and_advice(skipped) {
                    *self.advice.entry(advice.to_owned()).or_default() += 1;
                }
                overview::skipped(skipped)
            }
        }
    }

    pub fn refused(&mut self, refused: &Skipped) -> io::Result<()> {
        self.head()?;
        self.errors += 1;
        self.errors_to_print.push(refusal(&refused.name, &refused.reason));
        match self.detail {
            Detail::Json => writeln!(io::stdout(), "{}", json_line(&json::skipped(refused))),
            Detail::Tables => Ok(()),
            Detail::Lines => overview::refused(refused),
        }
    }

    pub fn explored(
        &mut self,
        module: &Module,
        calls: &Calls,
        explored: &Explored,
    ) -> io::Result<()> {
        self.head()?;
        let Explored { subject, exploration, cases, .. } = explored;
        self.explorations += 1;
        self.cases += cases.len();
        self.failed += explored.count(Outcome::Fail);
        self.accepted += explored.count(Outcome::Accepted);
        self.left_for_solver += exploration.statistics.lost.no_solver;
        self.failures.add(module, calls, explored);
        self.warnings.extend_from_slice(&explored.warnings);
        for (found, case) in explored.pairs() {
            self.withheld.extend(secrets::asked_for(found, &subject.setup).unwrap_or_default());
            self.changed += usize::from(case.cause == Some(Cause::Changed));
        }
        if let Some(sections) = &mut self.sections {
            let title = format!(
                "{}: {}, {} failing",
                brief(&subject.name),
                plural(cases.len(), "case"),
                explored.count(Outcome::Fail)
            );
            sections.push(section(
                title,
                &table::text(module, calls, explored, PAGE_COLUMNS),
                false,
            ));
        }
        if cases.is_empty() {
            self.errors += 1;
            let cause = exploration.rejection.as_deref().unwrap_or("none was confirmed");
            // A run that molerun fails to make is not counted.
            self.errors_to_print.push(match exploration.statistics.runs {
                0 => refusal(&subject.name, cause),
                _ => format!("{}: no input was found that it accepts ({cause})", subject.name),
            });
        }
        match self.detail {
            Detail::Json => {
                writeln!(io::stdout(), "{}", json_line(&json::explored(module, calls, explored)))
            }
            Detail::Tables => {
                writeln!(anstream::stdout(), "{}", table::text(module, calls, explored, columns()))
            }
            Detail::Lines => overview::explored(explored),
        }
    }

    /// Takes the sections that the page of `molerun explore --html` shows above the source code: the
    /// failures, and then a report on each explored test or function.
    pub fn sections(&mut self) -> Vec<Section> {
        let failures = section(self.summary(), &self.failures.text(PAGE_COLUMNS), true);
        self.sections
            .take()
            .map(|rest| [failures].into_iter().chain(rest).collect())
            .unwrap_or_default()
    }

    fn summary(&self) -> String {
        let (explorations, cases) =
            (plural(self.explorations, "exploration"), plural(self.cases, "case"));
        let accepted =
            if self.accepted > 0 { format!(", {} accepted", self.accepted) } else { String::new() };
        let (failed, skipped, errors) = (self.failed, self.skipped, plural(self.errors, "error"));
        format!("{explorations}: {cases}, {failed} failing{accepted}; {skipped} skipped; {errors}")
    }

    /// Prints the end of the report of `molerun explore`: the errors and warnings that were held
    /// back, the distinct failures, and the summary.
    pub fn conclude(&self) -> io::Result<()> {
        if !self.advice.is_empty() {
            writeln!(io::stdout())?;
        }
        for (advice, count) in &self.advice {
            say(&format!("{count} skipped: {advice}"))?;
        }
        self.errors_to_print.iter().for_each(|complaint| terminal::error(&one_line(complaint)));
        self.warnings.iter().for_each(|warning| terminal::warn(&one_line(warning)));
        self.withheld.iter().for_each(|note| terminal::note(&one_line(note)));
        if self.left_for_solver > 0 {
            let left = self.left_for_solver;
            terminal::warn(&format!(
                "{left} branches were left because there is no solver: {INSTALL_HINT}"
            ));
        }
        if self.detail != Detail::Json {
            writeln!(anstream::stdout(), "{}", self.failures.text(columns()))?;
            say(&self.summary())?;
        }
        Ok(())
    }

    /// After `molerun explore`, prints notes on how to run the saved cases and accept their failures.
    /// `replay` is the command that runs a package's saved cases, and `cases` is the value of
    /// `--cases`.
    pub fn advise(&self, replay: &str, cases: Option<&Path>) {
        let show = |path: &Path| relative(&path.to_string_lossy());
        for (file, module) in &self.files {
            let command = match module.as_ref().zip(file.parent()) {
                Some((module, folder)) => {
                    format!("molerun --cases {} {}", show(folder), show(module))
                }
                None => replay.to_owned(),
            };
            terminal::note(&format!("the cases are in {}; `{command}` runs them", show(file)));
        }
        let (selector, what) = match self.failures.counts() {
            _ if self.changed > 0 => (Some(Cause::Changed.name()), "the changed results"),
            (_, 0) => (self.failures.selector(), "a failure"),
            _ => (Some("on-purpose".to_owned()), "the panics on purpose"),
        };
        if let Some(selector) = selector.map(|it| one_line(&it)) {
            let folder =
                cases.map(|folder| format!("--cases {} ", show(folder))).unwrap_or_default();
            let command = if self.files.is_empty() {
                "--accept ".to_owned()
            } else {
                format!("molerun accept {folder}")
            };
            terminal::note(&format!("`{command}{selector}` accepts {what} as expected"));
        }
        if self.detail == Detail::Lines && self.cases > 0 {
            terminal::note(
                "--details and --html FILE show each case, and each branch that none takes",
            );
        }
    }
}

fn section(title: String, styled: &str, is_open: bool) -> Section {
    Section {
        title,
        text: anstream::adapter::strip_str(styled).to_string().trim().to_owned(),
        is_open,
    }
}

fn say(text: &str) -> io::Result<()> {
    wrap(&one_line(text), columns()).iter().try_for_each(|line| writeln!(io::stdout(), "{line}"))
}

fn refusal(name: &str, cause: &str) -> String {
    format!("molerun cannot explore {name}: {cause}")
}
