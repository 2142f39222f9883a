//! The report of `--details`, which shows every case of an exploration and every branch that no case
//! takes.

use std::fmt::Write;

use molerun_explorer::cases::Outcome;
use molerun_explorer::emit::Calls;
use molerun_explorer::{Bound, Exploration, Losses, Statistics};
use molerun_host::Module;

use super::explored::{Explored, ReviewedCase};
use super::findings::{circumstances, history, short_path, source_at, story, total};
use crate::report::coverage::share;
use crate::report::terminal::{BAD, GOOD, MILD, one_line};
use crate::report::width::{cut, wrap, wrap_code};

/// In the report of `molerun explore --details`, the width of the left margin that holds each case's
/// number and outcome.
const MARGIN: usize = 15;
/// The most characters that `molerun explore --details` shows of a failure's message or of a value
/// that a case has observed.
const MAX_DETAIL_CHARS: usize = 300;

/// The `--details` report on one explored test or function, with each case and each branch that none
/// takes. It is wrapped to `width` columns and coloured with ANSI escapes.
pub fn text(module: &Module, calls: &Calls, explored: &Explored, width: usize) -> String {
    let Explored { subject, exploration, .. } = explored;
    let (mut text, bold, room) = (String::new(), anstyle::Style::new().bold(), width - MARGIN);
    for line in wrap(&one_line(&subject.name), width) {
        let _ = writeln!(text, "{bold}{line}{bold:#}");
    }
    for (ReviewedCase { case: saved, found, .. }, number) in explored.cases.iter().zip(1..) {
        let case = saved.latest();
        let (style, outcome) = match case.outcome {
            Outcome::Pass => (GOOD, "pass"),
            Outcome::Fail => (BAD, "fail"),
            Outcome::Accepted => (MILD, "accepted"),
        };
        let shown = calls.show(subject, found);
        let code = shown.statements.iter().flat_map(|line| wrap_code(&one_line(line), room));
        let mut details = circumstances(module, found, &shown.others);
        details.extend(case.observed.iter().map(|(name, value)| format!("{name} = {value}")));
        details.extend((!case.message.is_empty()).then(|| case.message.clone()));
        details.extend(
            case.cause.zip(case.at.as_ref()).map(|(cause, at)| format!("{} at {at}", cause.name())),
        );
        details.extend(history(saved).into_iter().chain(story(found)));
        let details =
            details.iter().flat_map(|line| wrap(&cut(&one_line(line), MAX_DETAIL_CHARS), room - 2));
        let mut lines = code.chain(details.map(|line| format!("  {line}")));
        let _ = writeln!(
            text,
            "{number:4} {style}{outcome:8}{style:#}  {}",
            lines.next().unwrap_or_default()
        );
        text.extend(lines.map(|line| format!("{:MARGIN$}{line}\n", "")));
    }
    let (tally, Statistics { runs, paths, solver_queries, schedules, .. }) =
        (total(exploration), &exploration.statistics);
    let mut say =
        |line: String| text.extend(wrap(&line, width - 2).iter().map(|line| format!("  {line}\n")));
    say(format!(
        "blocks {}, branches {}",
        share(tally.blocks_covered, tally.blocks),
        share(tally.branches_covered, tally.branches)
    ));
    let schedules = if *schedules > 0 { format!(" schedules {schedules},") } else { String::new() };
    say(format!(
        "runs {runs}, paths {paths},{schedules} solver queries {solver_queries}, {:.2}s: {}",
        exploration.duration.as_secs_f64(),
        ending(exploration)
    ));
    for (place, reason) in &exploration.uncovered {
        say(format!("not taken at {}: {reason}", one_line(&short_path(place))));
        source_at(place)
            .into_iter()
            .for_each(|line| say(cut(&format!("| {}", one_line(&line)), width - 2)));
    }
    text
}

/// Says why the explorer's search has ended and how it may have missed execution paths, naming the
/// option for each limit that it has hit.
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
