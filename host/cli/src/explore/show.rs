//! Explorations for people and as JSON.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::path::PathBuf;

use indicatif::{ProgressBar, ProgressFinish};
use molerun_explorer::cases::{Case, Outcome};
use molerun_explorer::coverage::Tally;
use molerun_explorer::{Bound, Exploration, Found, INSTALL_HINT, Losses, Skipped, Statistics};
use molerun_host::{Error, ErrorKind, Module};
use serde_json::{Value as Json, json};

use crate::coverage::{relative, share};
use crate::suite::plural;
use crate::terminal::{self, BAD, GOOD, MILD};

/// A column of the table is no wider than this; longer inputs push the rest of their row aside.
const MAX_COLUMN: usize = 56;
const MAX_CELL: usize = 200;
const MAX_UNCOVERED: usize = 12;

/// A line on a terminal that says how far a search is.
pub struct Progress(ProgressBar);

impl Progress {
    pub fn new(name: &str) -> Progress {
        let style =
            indicatif::ProgressStyle::with_template("{spinner} {prefix} {elapsed}: {wide_msg}");
        let bar = ProgressBar::new_spinner()
            .with_prefix(terminal::harmless(name))
            .with_finish(ProgressFinish::AndClear);
        Progress(style.into_iter().fold(bar, ProgressBar::with_style))
    }

    pub fn update(&self, statistics: &Statistics) {
        let Statistics { runs, paths, failing_paths, solver_queries, .. } = statistics;
        self.0.set_message(format!(
            "{runs} runs, {paths} paths, {failing_paths} failing, {solver_queries} solver queries"
        ));
        self.0.tick();
    }
}

#[derive(Default)]
pub struct Totals {
    pub explorations: usize,
    pub failed: usize,
    /// Explorations with no case, which have tested nothing.
    pub empty: usize,
    pub files: BTreeSet<PathBuf>,
    cases: usize,
    skipped: usize,
}

impl Totals {
    pub fn skipped(&mut self, skipped: &Skipped, is_json: bool) -> io::Result<()> {
        self.skipped += 1;
        if is_json {
            let line = json!({ "name": skipped.name, "skipped": skipped.reason, "runs": 0, "paths": 0, "solver_queries": 0, "exhausted": false, "cases": [] });
            return writeln!(io::stdout(), "{line}");
        }
        writeln!(
            anstream::stdout(),
            "{MILD}skipped{MILD:#} {}\n",
            cell(&format!("{}: it {}", skipped.name, skipped.reason), usize::MAX)
        )
    }

    pub fn explored(
        &mut self,
        module: &Module,
        name: &str,
        exploration: &Exploration,
        is_json: bool,
    ) -> io::Result<()> {
        self.explorations += 1;
        self.cases += exploration.cases.len();
        self.failed += exploration
            .cases
            .iter()
            .filter(|found| Case::from(*found).outcome == Outcome::Fail)
            .count();
        if is_json {
            writeln!(io::stdout(), "{}", to_json(module, name, exploration))?
        } else {
            table(module, name, exploration)?
        }
        let left = exploration.statistics.lost.no_solver;
        if left > 0 {
            terminal::warn(&format!(
                "{name}: {left} branches were left because there is no solver: {INSTALL_HINT}"
            ));
        }
        if exploration.cases.is_empty() {
            self.empty += 1;
            terminal::error(&format!(
                "{name}: no input was found that it accepts ({})",
                exploration.rejection.as_deref().unwrap_or("none was confirmed")
            ));
        }
        Ok(())
    }

    pub fn finish(&self, is_json: bool) -> io::Result<()> {
        if !is_json {
            let (explorations, cases) =
                (plural(self.explorations, "exploration"), plural(self.cases, "case"));
            writeln!(
                io::stdout(),
                "{explorations}: {cases}, {} failing; {} skipped",
                self.failed,
                self.skipped
            )?;
        }
        self.files.iter().for_each(|file| {
            terminal::note(&format!(
                "the cases are in {}; `molerun test` runs them",
                relative(&file.to_string_lossy())
            ))
        });
        Ok(())
    }
}

fn place(module: &Module, offset: u32) -> Option<String> {
    let frame = module.debug().frames_at(offset).pop()?;
    Some(format!("{}:{}:{}", relative(&frame.file?), frame.line, frame.column))
}

fn location(found: &Found) -> Option<String> {
    let frames = found.ending.error.as_ref()?.backtrace();
    Some(relative(&frames.iter().find(|frame| !frame.is_library())?.location()?))
}

/// Each faked value of a case, with where the unit asked for it.
fn faked<'a>(
    module: &'a Module,
    found: &'a Found,
) -> impl Iterator<Item = (&'a str, &'a Json, Option<String>)> {
    let mut shown = BTreeSet::new();
    let choices = &found.ending.choices;
    let once = choices
        .faked
        .iter()
        .filter(move |(name, _)| !choices.fakes.contains(name) && shown.insert(name));
    once.map(|(name, site)| (name.as_str(), &found.inputs[name], place(module, *site)))
}

fn to_json(module: &Module, name: &str, exploration: &Exploration) -> Json {
    let cases = exploration.cases.iter().map(|found| {
        let case = Case::from(found);
        let faked: Vec<_> = faked(module, found).map(|(name, value, site)| json!({ "input": name, "value": value, "call_site": site })).collect();
        json!({
            "inputs": case.inputs, "outcome": case.outcome, "message": case.message, "kind": found.ending.error.as_ref().map(kind), "location": location(found),
            "observed": case.observed, "faked": faked, "assembled": found.ending.choices.assembled,
        })
    });
    let mut line = json!({ "name": name });
    let functions = exploration.functions.iter().map(|(name, tally)| (name.clone(), json!(tally)));
    let uncovered: Vec<_> = exploration
        .uncovered
        .iter()
        .map(|(place, reason)| json!({ "place": relative(place), "reason": reason }))
        .collect();
    let rest = json!({
        "exhausted": exploration.is_exhausted(), "stopped": exploration.stopped, "seconds": exploration.duration.as_secs_f64(),
        "cases": cases.collect::<Vec<_>>(), "coverage": total(exploration), "functions": functions.collect::<serde_json::Map<_, _>>(), "uncovered": uncovered,
    });
    for (key, value) in
        [json!(exploration.statistics), rest].iter().filter_map(Json::as_object).flatten()
    {
        line[key] = value.clone();
    }
    line
}

/// A fake has no content, and one that a faked call returned says nothing at all.
fn shown_inputs(found: &Found) -> Vec<String> {
    let shown = |(name, value): (&String, &Json)| match found.ending.choices.fakes.contains(name) {
        true => (!name.contains('@')).then(|| format!("{name} = <fake>")),
        false => Some(format!("{name} = {value}")),
    };
    found.inputs.as_object().into_iter().flatten().filter_map(shown).collect()
}

/// What stopped a case. `tool` is something that molerun could not do, and no fault of the code.
fn kind(error: &Error) -> &'static str {
    match error.kind() {
        ErrorKind::Panic => "panic",
        ErrorKind::Trap => "trap",
        ErrorKind::Limit => "limit",
        ErrorKind::Exit(_) => "exit",
        _ => "tool",
    }
}

fn total(exploration: &Exploration) -> Tally {
    exploration.functions.iter().map(|(_, tally)| *tally).sum()
}

/// Guest text on one line, and with no control characters.
fn cell(text: &str, limit: usize) -> String {
    let escaped = text
        .chars()
        .flat_map(|c| if c.is_control() { c.escape_default().collect() } else { vec![c] });
    escaped
        .enumerate()
        .take(limit.saturating_add(1))
        .map(|(index, c)| if index == limit { '…' } else { c })
        .collect()
}

fn table(module: &Module, name: &str, exploration: &Exploration) -> io::Result<()> {
    let mut out = anstream::stdout().lock();
    let bold = anstyle::Style::new().bold();
    writeln!(out, "{bold}{}{bold:#}", cell(name, usize::MAX))?;
    let cases: Vec<_> = exploration.cases.iter().map(Case::from).collect();
    let inputs_of = |found: &Found| {
        let inputs = shown_inputs(found);
        let one_line = inputs.join(", ");
        if one_line.chars().count() <= MAX_COLUMN {
            vec![cell(&one_line, MAX_CELL)]
        } else {
            inputs.iter().map(|input| cell(input, MAX_CELL)).collect()
        }
    };
    let width = exploration
        .cases
        .iter()
        .flat_map(inputs_of)
        .map(|line| line.chars().count())
        .max()
        .unwrap_or(0)
        .clamp(6, MAX_COLUMN);
    writeln!(out, "    #  outcome  {:width$}  message", "inputs")?;
    for ((case, found), number) in cases.iter().zip(&exploration.cases).zip(1..) {
        let (style, outcome) =
            if case.outcome == Outcome::Pass { (GOOD, "pass") } else { (BAD, "fail") };
        let observed = case.observed.iter().map(|(name, value)| format!("{name} = {value}"));
        let message: Vec<_> = (!case.message.is_empty())
            .then(|| case.message.clone())
            .into_iter()
            .chain(observed)
            .collect();
        let inputs = inputs_of(found);
        let row = format!("{:width$}  {}", inputs[0], cell(&message.join(", "), MAX_CELL));
        writeln!(out, "  {number:3}  {style}{outcome}{style:#}     {}", row.trim_end())?;
        let mut more = inputs[1..].to_vec();
        if case.outcome == Outcome::Fail {
            more.extend(location(found).map(|place| format!("at {place}")));
            more.extend(faked(module, found).map(|(name, value, site)| {
                format!(
                    "with {} faked as {value} at {}",
                    name.split('@').next().unwrap_or(name),
                    site.unwrap_or("an unknown place".to_owned())
                )
            }));
        }
        more.extend(
            found
                .ending
                .choices
                .assembled
                .iter()
                .map(|ty| format!("its {ty} was assembled field by field, and may be impossible")),
        );
        more.iter().try_for_each(|line| writeln!(out, "{:16}{}", "", cell(line, 2 * MAX_CELL)))?;
    }
    let (tally, Statistics { runs, paths, solver_queries, .. }) =
        (total(exploration), &exploration.statistics);
    writeln!(
        out,
        "  blocks {}, branches {}",
        share(tally.blocks_covered, tally.blocks),
        share(tally.branches_covered, tally.branches)
    )?;
    writeln!(
        out,
        "  runs {runs}, paths {paths}, solver queries {solver_queries}, {:.2}s: {}",
        exploration.duration.as_secs_f64(),
        ending(exploration)
    )?;
    for (place, reason) in exploration.uncovered.iter().take(MAX_UNCOVERED) {
        writeln!(out, "  not taken at {}: {reason}", cell(&relative(place), usize::MAX))?;
    }
    if let Some(more @ 1..) = exploration.uncovered.len().checked_sub(MAX_UNCOVERED) {
        writeln!(out, "  and {more} more, which --format json lists")?;
    }
    writeln!(out)
}

/// Each bound that was hit, by the name of its option.
fn ending(exploration: &Exploration) -> String {
    let stopped = exploration.stopped.map(|bound| match bound {
        Bound::MaxTime => "stopped by --max-time",
        Bound::MaxRuns => "stopped by --max-runs",
        Bound::Patience => "stopped by --patience",
        Bound::FailFast => "stopped by --fail-fast",
        Bound::Interrupted => "interrupted",
    });
    let Losses {
        path_length,
        length,
        solver_time,
        no_solver,
        memory,
        concretised,
        diverged,
        unconfirmed,
    } = exploration.statistics.lost;
    let losses = [
        (exploration.statistics.waiting, "not tried"),
        (path_length, "cut by --max-path-length or a limit"),
        (length, "past --max-length"),
        (solver_time, "past --solver-timeout"),
        (no_solver, "left for want of a solver"),
        (memory, "dropped for --search-memory"),
        (concretised, "with a concretised value"),
        (diverged, "diverged"),
        (unconfirmed, "not confirmed"),
    ];
    let losses = losses
        .iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, what)| format!("{count} {what}"));
    let first =
        stopped.unwrap_or(if exploration.is_exhausted() { "exhausted" } else { "not exhausted" });
    [first.to_owned()].into_iter().chain(losses).collect::<Vec<_>>().join("; ")
}
