//! Descriptions of an exploration's cases that the text reports and the JSON share.

use std::collections::BTreeSet;

use molerun_explorer::cases::{Case, Outcome};
use molerun_explorer::coverage::Tally;
use molerun_explorer::{Cause, Exploration, Found, source_line};
use molerun_host::Module;
use molerun_host::tooling::prelude::*;
use serde_json::Value as Json;

use crate::report::terminal::{plural, relative};

fn place(module: &Module, offset: u32) -> Option<String> {
    let frame = module.info().debug().frames_at(offset).pop()?;
    Some(format!("{}:{}:{}", relative(&frame.file?), frame.line, frame.column))
}

pub fn location(found: &Found) -> Option<String> {
    let frames = found.ending.error.as_ref()?.backtrace();
    Some(relative(&frames.iter().find(|frame| !frame.is_library())?.location()?))
}

/// Lists the results that the explorer has chosen for faked function calls in one run: each input's
/// name and value, and the source location of the call.
pub fn faked<'a>(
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

pub fn total(exploration: &Exploration) -> Tally {
    exploration.functions.iter().map(|(_, tally)| *tally).sum()
}

/// Report lines on what the Rust call shown for one of the explorer's cases leaves out: the inputs
/// named in `others`, the results of faked calls, and arguments that were assembled field by field.
pub fn circumstances(module: &Module, found: &Found, others: &[String]) -> Vec<String> {
    let choices = &found.ending.choices;
    let is_real = |name: &&String| choices.faked.iter().all(|(faked, _)| faked != *name);
    let chosen =
        others.iter().filter(is_real).map(|name| format!("{name} = {}", found.inputs[name]));
    let chosen: Vec<_> = chosen.collect();
    let faked = faked(module, found).map(|(name, value, site)| {
        let (callee, site) =
            (name.split('@').next().unwrap_or(name), site.as_deref().unwrap_or("an unknown place"));
        format!("with {callee} faked as {value} at {site}")
    });
    let assembled = choices.assembled.iter();
    let assembled =
        assembled.map(|ty| format!("its {ty} was assembled field by field, and may be impossible"));
    let chosen = (!chosen.is_empty()).then(|| format!("with {}", chosen.join(", ")));
    chosen.into_iter().chain(faked).chain(assembled).collect()
}

/// Report lines on a saved case's past: what it expected, if its inputs now fail in another way, and
/// the options of the earlier `molerun explore` that it still runs with.
pub fn history(case: &Case) -> Vec<String> {
    let fails_otherwise =
        case.changed.as_ref().is_some_and(|now| now.cause != Some(Cause::Changed));
    let expected = fails_otherwise.then(|| match (case.outcome, &case.source) {
        (Outcome::Pass, _) => "this input used to pass".to_owned(),
        (_, Some(line)) => format!("what was accepted is another failure, from `{line}`"),
        (_, None) => format!("what was accepted is another failure: {}", case.message),
    });
    let options = case.setup.as_ref().map(|setup| {
        let options = [&setup.options[..], &[format!("--seed={}", setup.seed)]].concat();
        format!("with the options of an earlier exploration: {}", options.join(" "))
    });
    expected.into_iter().chain(options).collect()
}

/// Report lines that narrate how the threads interleave in a race that the explorer has found. Empty
/// for a case that needs no thread schedule.
pub fn story(found: &Found) -> Vec<String> {
    let Some(race) = &found.race else { return Vec::new() };
    let opening = match race.story.is_empty() {
        true => "it needs a schedule".to_owned(),
        false => {
            let interruptions = plural(race.interruptions, "interruption");
            format!("it needs a schedule; with {interruptions} it goes like this:")
        }
    };
    let lines = race.story.iter().map(|line| line.trim_start().to_owned());
    let changes = race.schedule.schedule().variation.changes();
    let changes = changes.map(|what| format!("this schedule also changes {what}"));
    [opening].into_iter().chain(lines).chain(changes).collect()
}

/// The text of the source line at a place of the form `FILE:LINE:COLUMN`.
pub fn source_at(place: &str) -> Option<String> {
    let (file, line) = place.rsplit_once(':')?.0.rsplit_once(':')?;
    source_line(file, line.parse().ok()?)
}

/// A source path as reports show it: relative to the current folder, or for a dependency starting at
/// the folder of its name and version.
pub fn short_path(path: &str) -> String {
    let unpacked = path.split_once("/registry/src/").and_then(|(_, rest)| rest.split_once('/'));
    unpacked.map_or_else(|| relative(path), |(_, rest)| rest.to_owned())
}
