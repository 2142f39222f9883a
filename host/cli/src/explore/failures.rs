//! Collects the distinct failures of all explorations for the report, each with its simplest example.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use anstyle::Style;
use molerun_explorer::cases::{Case, Outcome};
use molerun_explorer::emit::{Calls, brief};
use molerun_explorer::{Cause, source_line};
use molerun_host::{Frame, Module};

use super::explored::{Explored, ReviewedCase};
use super::findings::{circumstances, history, story};
use crate::report::terminal::{BAD, MILD, one_line, plural};
use crate::report::width::{cut, cut_start, wrap, wrap_code};

const MAX_MESSAGE_LINES: usize = 4;
const INDENT: &str = "    ";

/// The inputs and the message that the report of `molerun explore` shows to illustrate one distinct
/// failure.
struct Example {
    /// Decides which of the explorer's cases illustrates a failure in the report: the least wins. A
    /// saved case whose result has changed comes first, then a call that another crate could make,
    /// and then the shortest text.
    rank: (bool, bool, usize),
    message: String,
    source: Option<String>,
    statements: Vec<String>,
    remarks: Vec<String>,
}

/// One distinct failure that the explorer has found, with the names of all the explored tests and
/// functions that reach it.
struct Distinct {
    example: Example,
    subjects: BTreeSet<String>,
}

/// The distinct failures that one `molerun explore` has found, keyed and sorted by their cause and
/// their place in the source.
#[derive(Default)]
pub struct Failures(BTreeMap<(Cause, Place), Distinct>);

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Place {
    Source {
        file: String,
        line: u32,
        column: u32,
    },
    /// The place of a failure that has no debug information: only the function is known, so the
    /// message tells it from other failures there.
    Function {
        name: String,
        message: String,
    },
}

impl Place {
    fn of(case: &Case, frame: Option<&Frame>, subject: &str) -> Place {
        let file = case.at.as_ref().and_then(|at| at.rsplitn(3, ':').nth(2));
        match frame.zip(file) {
            Some((&Frame { line, column, .. }, file)) => {
                Place::Source { file: file.to_owned(), line, column }
            }
            None => Place::Function {
                name: frame.map_or(subject, |frame| &frame.function).to_owned(),
                message: case.message.clone(),
            },
        }
    }
}

impl Failures {
    pub fn add(&mut self, module: &Module, calls: &Calls, explored: &Explored) {
        for ReviewedCase { case: saved, found, frame } in &explored.cases {
            let case = saved.latest();
            let Some(cause) = case.cause.filter(|_| case.outcome == Outcome::Fail) else {
                continue;
            };
            let (shown, name) =
                (calls.show(&explored.subject, found), brief(&explored.subject.name));
            let remarks =
                [circumstances(module, found, &shown.others), history(saved), story(found)]
                    .concat();
            let size = shown.statements.iter().chain(&remarks).map(String::len).sum();
            let example = Example {
                rank: (saved.changed.is_none(), !shown.is_public, size),
                message: case.message.clone(),
                source: frame
                    .as_ref()
                    .and_then(|frame| source_line(frame.file.as_ref()?, frame.line)),
                statements: shown.statements,
                remarks,
            };
            let key = (cause, Place::of(case, frame.as_ref(), &name));
            let (example, mut subjects) = match self.0.remove(&key) {
                Some(known) if known.example.rank <= example.rank => {
                    (known.example, known.subjects)
                }
                known => (example, known.map(|known| known.subjects).unwrap_or_default()),
            };
            subjects.insert(name);
            self.0.insert(key, Distinct { example, subjects });
        }
    }

    /// How many of the distinct failures that the explorer has found are likely bugs, and how many
    /// are deliberate panics.
    pub fn counts(&self) -> (usize, usize) {
        let on_purpose = self.0.keys().filter(|(cause, _)| cause.is_on_purpose()).count();
        (self.0.len() - on_purpose, on_purpose)
    }

    /// An argument for `molerun accept` that selects the first failure in the report of `molerun
    /// explore`. None if there are no failures.
    pub fn selector(&self) -> Option<String> {
        Some(match self.0.keys().next()? {
            (_, Place::Source { file, line, .. }) => format!("{file}:{line}"),
            (cause, Place::Function { .. }) => cause.name(),
        })
    }

    /// The section on failures in the report of `molerun explore`, wrapped to `width` columns and
    /// coloured with ANSI escapes.
    pub fn text(&self, width: usize) -> String {
        let (mut text, bold, (bugs, on_purpose)) =
            (String::new(), Style::new().bold(), self.counts());
        for (index, ((cause, place), distinct)) in self.0.iter().enumerate() {
            if index == bugs {
                let _ =
                    writeln!(text, "\n{bold}{} on purpose{bold:#}", plural(on_purpose, "panic"));
            } else if index == 0 {
                let _ = writeln!(text, "\n{bold}{}{bold:#}", plural(bugs, "likely bug"));
            }
            let (style, cause) = (if cause.is_on_purpose() { MILD } else { BAD }, cause.name());
            let place = match place {
                Place::Source { file, line, column } => format!("at {file}:{line}:{column}"),
                Place::Function { name, .. } => format!("in {name}"),
            };
            let place = cut_start(&one_line(&place), width - cause.len() - 1);
            let _ = writeln!(text, "\n{style}{cause}{style:#} {place}");
            for line in distinct.lines(width - INDENT.len()) {
                let _ = writeln!(text, "{INDENT}{line}");
            }
        }
        text
    }
}

impl Distinct {
    fn lines(&self, width: usize) -> Vec<String> {
        let Example { message, source, statements, remarks, .. } = &self.example;
        let mut lines =
            Vec::from_iter(source.iter().map(|line| cut(&format!("| {}", one_line(line)), width)));
        let mut message: Vec<_> =
            message.lines().flat_map(|line| wrap(&one_line(line), width)).collect();
        if message.len() > MAX_MESSAGE_LINES {
            message.splice(MAX_MESSAGE_LINES - 1.., ["…".to_owned()]);
        }
        lines.extend(message);
        for statement in statements {
            let code = wrap_code(&one_line(statement), width - 2).into_iter().enumerate();
            lines.extend(
                code.map(|(index, line)| format!("{} {line}", if index == 0 { '>' } else { ' ' })),
            );
        }
        lines.extend(remarks.iter().flat_map(|remark| wrap(&one_line(remark), width)));
        if self.subjects.len() > 1 {
            let names =
                self.subjects.iter().map(|name| one_line(name)).collect::<Vec<_>>().join(", ");
            lines.push(cut(
                &format!("reached from {}: {names}", plural(self.subjects.len(), "function")),
                width,
            ));
        }
        lines
    }
}
