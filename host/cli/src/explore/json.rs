//! The lines that `molerun explore --format json` prints.

use molerun_explorer::Skipped;
use molerun_explorer::emit::Calls;
use molerun_host::{Error, ErrorKind, Module};
use serde_json::{Map, Value as Json, json};

use super::explored::{Explored, ReviewedCase};
use super::findings::{faked, location, source_at, total};
use crate::report::terminal::relative;

pub fn skipped(skipped: &Skipped) -> Json {
    json!({
        "name": skipped.name,
        "skipped": skipped.reason,
        "runs": 0,
        "paths": 0,
        "solver_queries": 0,
        "exhausted": false,
        "cases": [],
    })
}

pub fn explored(module: &Module, calls: &Calls, explored: &Explored) -> Json {
    let (name, exploration) = (&explored.subject.name, &explored.exploration);
    let call = |found| calls.show(&explored.subject, found).statements.join(" ");
    let cases =
        explored.cases.iter().map(|reviewed| case(module, reviewed, &call(&reviewed.found)));
    let cases: Vec<_> = cases.collect();
    let functions: Map<_, _> =
        exploration.functions.iter().map(|(name, tally)| (name.clone(), json!(tally))).collect();
    let uncovered: Vec<_> = (exploration.uncovered.iter())
        .map(|(place, reason)| json!({ "place": relative(place), "reason": reason, "source": source_at(place) }))
        .collect();
    let rest = json!({
        "exhausted": exploration.is_exhausted(),
        "stopped": exploration.stopped,
        "seconds": exploration.duration.as_secs_f64(),
        "cases": cases,
        "coverage": total(exploration),
        "functions": functions,
        "uncovered": uncovered,
    });
    let parts = [json!({ "name": name }), json!(exploration.statistics), rest];
    Json::Object(parts.iter().filter_map(Json::as_object).flat_map(Map::clone).collect())
}

fn case(
    module: &Module,
    ReviewedCase { case: saved, found, .. }: &ReviewedCase,
    call: &str,
) -> Json {
    let case = saved.latest();
    let expected = saved.changed.as_ref().map(|_| {
        json!({ "outcome": saved.outcome, "message": saved.message, "observed": saved.observed })
    });
    let faked: Vec<_> = faked(module, found)
        .map(|(name, value, site)| json!({ "input": name, "value": value, "call_site": site }))
        .collect();
    json!({
        "inputs": case.inputs,
        "call": call,
        "outcome": case.outcome,
        "message": case.message,
        "kind": found.ending.error.as_ref().map(kind),
        "cause": case.cause,
        "location": location(found),
        "observed": case.observed,
        "expected": expected,
        "schedule": case.schedule,
        "story": found.race.as_ref().map(|race| &race.story),
        "faked": faked,
        "assembled": found.ending.choices.assembled,
    })
}

/// The name, in the JSON of `molerun explore`, for the kind of error that has ended a run. `tool`
/// means that molerun could not do something, which is no fault of the code under test.
fn kind(error: &Error) -> &'static str {
    match error.kind() {
        ErrorKind::Panic => "panic",
        ErrorKind::Trap => "trap",
        ErrorKind::Deadlock => "deadlock",
        ErrorKind::Limit => "limit",
        ErrorKind::Exit(_) => "exit",
        _ => "tool",
    }
}
