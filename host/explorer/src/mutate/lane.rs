//! One lane's share of a round of mutated runs. A lane only reads the corpus, and reports the changes
//! that should be made to it.

use std::sync::Arc;

use fastrand::Rng;
use molerun_host::Error;
use molerun_host::tooling::guest::Saved;
use serde_json::Value as Json;

use super::corpus::{Corpus, Entry};
use super::edits::Editor;
use super::features::{Feature, Kind, has_arms, own_arms};
use super::hints::Hint;
use super::input::{Input, InputSource, Value};
use super::runner::{RunSummary, Runner, Target};
use super::{probes, trim};
use crate::expr::{Map, Set};
use crate::subject::Verdict;
use crate::work::{self, Work};

/// How many mutated runs a corpus entry gets each time that it is picked.
const RUNS_PER_PICK: u32 = 8;
/// The most hints (edits that comparisons suggest) that the fuzzer keeps for a corpus entry. It tries
/// each of them on a new entry that took a new branch arm.
const MAX_HINTS: usize = 64;
/// How many of the edits that comparisons suggest the fuzzer tries on a new corpus entry that took no
/// new branch arm.
const FEW_HINTS: usize = 6;
/// The most runs that are spent on shortening a new corpus entry.
const SHORTENING_RUNS: u64 = 24;
/// One in this many of the fuzzer's runs joins its input with one that has an extremely large number,
/// and about as many join it with any other input.
const JOIN_ODDS: u8 = 16;
/// A value that comparisons suggest putting into an input counts as familiar once the fuzzer's corpus
/// has had this many such suggestions. It then gets fewer tries.
const FAMILIAR: u32 = 2;
/// How many times the fuzzer tries an edit that a new input's comparison suggests, if the suggested
/// value is still rare in the corpus. Other such edits are tried once.
const UNFAMILIAR_ATTEMPTS: u32 = 4;
/// The most comparisons with one and the same value that the fuzzer keeps for a corpus entry. A loop
/// may compare that value with every byte.
const MAX_HINTS_PER_GOAL: u32 = 3;

/// A task that one of the fuzzer's parallel workers does in place of mutating inputs.
pub enum Job {
    /// Runs inputs that the solver or a saved case has supplied.
    Adopt(Json),
    /// Shortens the new corpus entry with this index, logs its comparisons, and tries the edits that
    /// they suggest.
    Triage(usize),
}

/// A change to the fuzzer's corpus that one of its parallel workers proposes.
pub enum Report {
    /// An input whose run had coverage, or a way of ending, that the fuzzer's corpus lacked when the
    /// round began.
    Interesting(Input, RunSummary, Vec<Feature>),
    /// A smaller input that has all the coverage features for which the fuzzer keeps the corpus entry
    /// with this index.
    Smaller(usize, Input),
    Studied(Box<Studied>),
    /// The fuzzer has mutated the corpus entry with this index. The list has the branch arms that the
    /// last of those runs took.
    Picked(usize, Vec<u32>),
    /// An input whose only number has been raised to the largest integer maximum with which it still
    /// takes the branch arms of the corpus entry that it was made from.
    Extreme(Input),
}

/// What the fuzzer has learned of the new corpus entry at `index`: its shortened input, and the edits
/// that its comparisons suggest.
pub struct Studied {
    pub index: usize,
    pub input: Input,
    pub json: Json,
    pub outcome: RunSummary,
    pub hints: Vec<Hint>,
    pub words: Vec<Vec<u8>>,
}

pub struct Lane<'a> {
    pub target: &'a Target<'a>,
    pub corpus: &'a Corpus,
    pub runner: &'a mut Runner,
    pub random: Rng,
    pub max_runs: u64,
    /// Returns true once the search has timed out or been interrupted, which ends the round early.
    pub must_stop: &'a (dyn Fn() -> bool + Sync),
    pub reports: Vec<Report>,
    /// What one of the fuzzer's workers has already reported in this round: the level of each
    /// coverage feature, and a hash of each way in which a run ended.
    pub reported: (Map<u32, u16>, Set<u64>),
}

impl Lane<'_> {
    pub fn work_on(&mut self, job: &Job) -> Result<(), Error> {
        match job {
            Job::Adopt(json) => {
                self.runner.allow_long(self.target);
                let study = self.runner.study(self.target, Arc::new(Saved(json.clone())))?;
                self.consider(&study.input, study.outcome);
                Ok(())
            }
            Job::Triage(index) => self.triage(*index),
        }
    }

    /// Picks and mutates corpus entries until this worker's runs have reached the estimated cost
    /// `work`.
    pub fn mutate(&mut self, work: Work) -> Result<(), Error> {
        while self.runner.work < work && self.has_runs() {
            let index = self.corpus.pick(&mut self.random);
            self.mutate_entry(index)?;
        }
        Ok(())
    }

    fn has_runs(&self) -> bool {
        self.runner.runs < self.max_runs && !(self.must_stop)()
    }

    fn mutate_entry(&mut self, index: usize) -> Result<(), Error> {
        let (corpus, entry) = (self.corpus, &self.corpus.entries[index]);
        let mut size = entry.input.root.size();
        self.runner.allow_like(&entry.outcome);
        for _ in 0..u64::from(RUNS_PER_PICK).min(self.max_runs - self.runner.runs) {
            let extreme =
                self.random.choice(&corpus.extremes).filter(|_| self.random.u8(..JOIN_ODDS) == 0);
            let other = extreme.unwrap_or_else(|| corpus.material(&mut self.random));
            let max_length = self.target.max_length as usize;
            let editor = Editor { max_length, hints: &entry.hints, words: &corpus.words, other };
            let mut input = entry.input.clone();
            if extreme.is_some() || self.random.u8(..JOIN_ODDS) == 0 {
                editor.join(&mut input, &mut self.random);
            } else {
                editor.mutate(&mut input, &mut self.random);
            }
            let (outcome, given) = self.runner.run(self.target, input)?;
            if !self.consider(&given.input, outcome)
                && given.input.root.size() < size
                && is_as_good(entry, &outcome, &self.runner.features)
            {
                size = given.input.root.size();
                self.reports.push(Report::Smaller(index, given.input.clone()));
            }
        }
        let arms = self.runner.features.iter().filter(|feature| feature.kind == Kind::Arm);
        self.reports.push(Report::Picked(index, arms.map(|feature| feature.place).collect()));
        Ok(())
    }

    /// Runs an input, and proposes it for the fuzzer's corpus if it shows something new. None if this
    /// worker may make no more runs.
    fn try_input(&mut self, input: Input) -> Result<Option<RunSummary>, Error> {
        if !self.has_runs() {
            return Ok(None);
        }
        let (outcome, given) = self.runner.run(self.target, input)?;
        self.consider(&given.input, outcome);
        Ok(Some(outcome))
    }

    /// Makes the fuzzer try an input with more bytes appended, and with extreme numbers. `arms` are
    /// the branch arms that the input takes in the explored code itself.
    fn probe(&mut self, input: &Input, arms: &[u32]) -> Result<(), Error> {
        let max_length = self.target.max_length as usize;
        for longer in probes::extensions(input, max_length, &mut self.random) {
            self.try_input(longer)?;
        }
        let extremes = probes::extremes(input, max_length);
        let has_one_number = extremes.len() == 1;
        for of_one_number in extremes {
            for extreme in of_one_number {
                if self.try_input(extreme.clone())?.is_some()
                    && has_arms(&self.runner.features, arms)
                {
                    self.reports.extend(has_one_number.then_some(Report::Extreme(extreme)));
                    break;
                }
            }
        }
        Ok(())
    }

    /// Proposes the last run's input for the fuzzer's corpus if that run has new coverage or ends in
    /// a new way, and returns whether it does.
    fn consider(&mut self, input: &Input, outcome: RunSummary) -> bool {
        let (levels, endings) = &mut self.reported;
        let mut is_new = self.corpus.is_new_ending(&outcome) && endings.insert(outcome.signature);
        let features: Vec<_> = self.corpus.new_features(&outcome, &self.runner.features).collect();
        for feature in &features {
            let known = levels.entry(feature.place).or_default();
            is_new |= feature.exceeds(*known);
            *known = feature.added_to(*known);
        }
        self.reports.extend(is_new.then(|| Report::Interesting(input.clone(), outcome, features)));
        is_new
    }

    fn triage(&mut self, index: usize) -> Result<(), Error> {
        let (target, entry) = (self.target, &self.corpus.entries[index]);
        let (mut input, mut failure) = (entry.input.clone(), None);
        // New code may lead to more after a long loop, as one that builds a table.
        if entry.outcome.is_too_costly && entry.has_new_arm && self.max_runs > 1 {
            self.runner.allow_long(target);
            self.try_input(input.clone())?;
        }
        self.runner.allow_like(&entry.outcome);
        // The study needs a run too.
        let last_run = (self.runner.runs + SHORTENING_RUNS).min(self.max_runs - 1);
        if (entry.has_new_arm || entry.may_become_case) && !entry.outcome.is_too_costly {
            trim::shorten(&mut input, &mut |shorter| {
                let ran = (self.runner.runs < last_run && self.has_runs())
                    .then(|| self.runner.run(target, shorter.clone()))?;
                let (outcome, _) = ran.map_err(|error| failure = Some(error)).ok()?;
                self.consider(shorter, outcome);
                Some(is_as_good(entry, &outcome, &self.runner.features))
            });
        }
        failure.map_or(Ok(()), Err)?;

        let study = self.runner.study(target, InputSource::new(input, target.max_length))?;
        let (hints, words) = self.select_hints(&study.input, &study.comparisons);
        let is_promising = study.outcome.verdict != Verdict::Fail;
        if is_promising && entry.has_new_arm {
            self.probe(&study.input, &own_arms(&self.runner.features))?;
        }
        let tried = if entry.has_new_arm { MAX_HINTS } else { FEW_HINTS };
        for hint in hints.iter().take(if is_promising { tried } else { 0 }) {
            let is_unfamiliar = self.corpus.familiarity(hint) < FAMILIAR;
            for attempt in 0..if is_unfamiliar { UNFAMILIAR_ATTEMPTS } else { 1 } {
                let (mut input, bounds) =
                    (study.input.clone(), (target.max_length as usize, attempt == 0));
                if hint.apply(&mut input, bounds, &mut self.random) {
                    self.try_input(input)?;
                }
            }
        }
        let (input, json, outcome) = (study.input, study.json, study.outcome);
        self.reports.push(Report::Studied(Box::new(Studied {
            index,
            input,
            json,
            outcome,
            hints,
            words,
        })));
        Ok(())
    }

    /// Picks the comparisons of a run that have an operand in its input, so that the fuzzer can put
    /// the other operand there. The rarest such values come first. Also returns the byte strings that
    /// the input was compared with, for the fuzzer's dictionary.
    fn select_hints(&mut self, input: &Input, comparisons: &[Hint]) -> (Vec<Hint>, Vec<Vec<u8>>) {
        let (nodes, max_length) = (input.nodes(), self.target.max_length as usize);
        self.runner.work += work::SIFTED * (comparisons.len() * (8 + input.root.size())) as u64;
        let fits = |hint: &Hint| nodes.iter().any(|node| hint.fits(node, max_length));
        let is_text = !nodes.iter().any(|node| matches!(node.value, Value::Bytes(_)));
        let (mut hints, mut words) = (Vec::new(), Vec::new());
        // The latest comparisons are those that stopped the run.
        for hint in comparisons.iter().rev() {
            let pair = [hint.clone(), hint.reversed()].map(|hint| (fits(&hint), hint));
            // A word is what the input does not have, even if nothing tells what it was compared with.
            for (own, other) in [(&pair[0], &pair[1]), (&pair[1], &pair[0])] {
                let is_slice = matches!(&own.1, Hint::Bytes { seen, .. } if !seen.is_empty());
                let is_word = (is_slice || own.0) && !other.0;
                words.extend(own.1.word(is_text).filter(|_| is_word));
            }
            hints.extend(pair.into_iter().filter(|(fits, _)| *fits).map(|(_, hint)| hint));
        }
        // Of a goal that is compared with each byte in turn, a few hints are enough.
        let mut repeats = Map::<u64, u32>::default();
        let mut ranked: Vec<_> = (hints.into_iter())
            .map(|hint| {
                let repeat = repeats.entry(hint.goal()).or_default();
                *repeat += 1;
                ((*repeat, self.corpus.familiarity(&hint)), hint)
            })
            .filter(|((repeat, _), _)| *repeat <= MAX_HINTS_PER_GOAL)
            .collect();
        ranked.sort_by_key(|(rank, _)| *rank);
        (ranked.into_iter().take(MAX_HINTS).map(|(_, hint)| hint).collect(), words)
    }
}

/// Whether a run ends like a corpus entry, and has the coverage features for which the fuzzer keeps
/// that entry. If the entry took a new branch arm, the run need not match its large distances between
/// compared operands.
fn is_as_good(entry: &Entry, outcome: &RunSummary, features: &[Feature]) -> bool {
    let mut needed =
        entry.features.iter().filter(|feature| !entry.has_new_arm || feature.kind != Kind::Far);
    outcome.signature == entry.outcome.signature && needed.all(|feature| feature.is_among(features))
}
