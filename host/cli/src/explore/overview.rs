//! The default report, which has one line for each explored test or function.

use std::io::{self, Write};

use anstyle::Style;
use molerun_explorer::cases::Outcome;
use molerun_explorer::emit::brief;
use molerun_explorer::{Cause, Skipped};

use super::explored::Explored;
use super::findings::total;
use crate::report::terminal::{BAD, GOOD, MILD, one_line};
use crate::report::width::{columns, cut, cut_start};

/// In a terminal narrower than this, the table that `molerun explore` prints leaves out its columns
/// `branches` and `search`, to make room for names.
const ROOMY: usize = 80;

pub fn heading() -> io::Result<()> {
    let figures = figures(["cases", "lines", "branches", "search"]);
    let bold = Style::new().bold();
    writeln!(anstream::stdout(), "{bold}outcome  {figures}function{bold:#}")
}

fn figures([cases, lines, branches, search]: [&str; 4]) -> String {
    match columns() < ROOMY {
        true => format!("{cases:>5}  {lines:>5}  "),
        false => format!("{cases:>5}  {lines:>5}  {branches:>8}  {search:13}  "),
    }
}

fn row(style: Style, outcome: &str, rest: &str) -> io::Result<()> {
    writeln!(anstream::stdout(), "{style}{outcome:7}{style:#}  {rest}")
}

/// How many characters fit on a line of the table that `molerun explore` prints, after its `outcome`
/// column.
fn room() -> usize {
    columns() - "outcome  ".len()
}

pub fn explored(explored: &Explored) -> io::Result<()> {
    let Explored { subject, exploration, cases, .. } = explored;
    let failing =
        explored.pairs().map(|(_, case)| case).filter(|case| case.outcome == Outcome::Fail);
    let (style, outcome) = match failing.filter_map(|case| case.cause).min() {
        _ if cases.is_empty() => (BAD, "error"),
        None => (GOOD, "pass"),
        Some(cause) if Cause::is_on_purpose(cause) => (MILD, "panics"),
        Some(_) => (BAD, "FAIL"),
    };
    let percent = |part: usize, whole| {
        (100 * part).checked_div(whole).map_or("-".to_owned(), |it| format!("{it}%"))
    };
    let (tally, stopped) = (total(exploration), serde_json::json!(exploration.stopped));
    let figures = figures([
        &cases.len().to_string(),
        &percent(tally.lines_covered, tally.lines),
        &percent(tally.branches_covered, tally.branches),
        stopped.as_str().unwrap_or(if exploration.is_exhausted() {
            "exhausted"
        } else {
            "not exhausted"
        }),
    ]);
    let name = cut_start(&one_line(&brief(&subject.name)), room().saturating_sub(figures.len()));
    row(style, outcome, &(figures + &name))
}

/// Splits the reason why the explorer has skipped a function into the cause, and the advice if there
/// is any.
pub fn cause_and_advice(skipped: &Skipped) -> (&str, Option<&str>) {
    skipped
        .reason
        .rsplit_once(": ")
        .map_or((&skipped.reason, None), |(cause, advice)| (cause, Some(advice)))
}

pub fn skipped(skipped: &Skipped) -> io::Result<()> {
    let line = format!("{} {}", brief(&skipped.name), cause_and_advice(skipped).0);
    row(MILD, "skipped", &cut(&one_line(&line), room()))
}

pub fn refused(refused: &Skipped) -> io::Result<()> {
    row(BAD, "error", &cut_start(&one_line(&brief(&refused.name)), room()))
}
