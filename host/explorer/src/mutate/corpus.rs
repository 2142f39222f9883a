//! The fuzzer's corpus: the inputs that were the first to show some feature, and the choice of which to
//! mutate next.

use fastrand::Rng;

use super::features::{Feature, Kind};
use super::hints::Hint;
use super::input::Input;
use super::runner::RunSummary;
use crate::expr::{Map, Set};
use crate::subject::Verdict;
use crate::work::Work;

/// The most byte strings that the fuzzer's dictionary holds.
const MAX_WORDS: usize = 1024;
const MAX_EXTREMES: usize = 256;
/// A corpus entry's chance of being picked has halved once it has been picked this many times.
const PICKS_TO_HALVE: f64 = 4.0;

// The base weights of corpus entries, by the best thing that an entry was the first to do. Only their
// ratios matter. They are empirical, so check a change against tests/measurements/bugs.

/// The weight with which the fuzzer picks an input that was the first to take a branch arm in the
/// explored code itself, or to end as it does.
const NEW_CASE_WEIGHT: f64 = 16.0;
/// The weight with which the fuzzer picks an input that was the first to take a branch arm outside
/// the explored code itself, or that brought a comparison's operands nearest.
const NEW_ARM_WEIGHT: f64 = 6.0;
/// The weight with which the fuzzer picks an input whose only merit is a new hit count, or a new
/// distance between compared operands, in the explored code itself.
const OWN_CODE_WEIGHT: f64 = 2.0;
/// The weight with which the fuzzer picks an input that has no special merit, or a failing input,
/// whose mutants mostly fail in the same way.
const LEAST_WEIGHT: f64 = 1.0;
/// The fuzzer neither raises nor lowers an input's weight if sampled runs take the input's rarest
/// branch arm this many times for each time that the input is picked.
const USUAL_VISITS_PER_PICK: f64 = 4.0;
/// The least factor by which the fuzzer scales an input's chance of being picked, when many runs take
/// the input's branch arms.
const MIN_RARITY: f64 = 0.4;
/// The greatest factor by which the fuzzer scales an input's chance of being picked, when few runs
/// take the input's branch arms.
const MAX_RARITY: f64 = 3.0;

/// An input in the fuzzer's corpus, with the reasons for keeping it.
pub struct Entry {
    pub input: Input,
    pub outcome: RunSummary,
    /// The coverage features for which the fuzzer keeps an input. A feature for the distance between
    /// a comparison's operands passes to any later input that beats that distance.
    pub features: Vec<Feature>,
    pub hints: Vec<Hint>,
    /// Whether this input of the fuzzer's corpus was the first to take some branch arm, in any code.
    pub has_new_arm: bool,
    /// Whether this input of the fuzzer's corpus may become a saved case: it was the first to take
    /// some branch arm in the explored code itself, or to end as it does.
    pub may_become_case: bool,
    picks: u32,
    /// The base weight with which the fuzzer picks this input. It is zero until the input has been
    /// shortened and studied, and once other inputs have taken over all of its coverage features.
    weight: f64,
}

#[derive(Default)]
pub struct Corpus {
    pub entries: Vec<Entry>,
    /// For each of the fuzzer's coverage counters and comparisons, the best that passing runs have
    /// reached: the buckets of its hit counts, or its record distance between operands.
    levels: Vec<u16>,
    /// The indices of the fuzzer's coverage counters that failing runs have hit. They are kept apart,
    /// so that a passing run which hits the same counter still counts as new.
    failed: Set<u32>,
    /// For the nearest and the furthest distance between each comparison's operands, the index of the
    /// corpus entry that holds the record.
    holders: Map<u32, usize>,
    signatures: Set<u64>,
    /// For the hash of each value that the code has compared an input with, how many such comparisons
    /// the fuzzer has kept with its corpus entries.
    goals: Map<u64, u32>,
    pub words: Vec<Vec<u8>>,
    /// The fuzzer's inputs that have a number as large as the code under test accepts. Joining one to
    /// another input may make a sum overflow.
    pub extremes: Vec<Input>,
    /// For each branch arm's coverage counter, how many of a sample of the fuzzer's runs have taken
    /// that arm. Inputs with rare arms are picked more often.
    visits: Vec<u32>,
    /// The indices of the corpus entries that were the first to take some branch arm, and that the
    /// fuzzer has already shortened and studied.
    first_to_cover: Vec<usize>,
    /// The running sum of the weights of the fuzzer's corpus entries, for picking an entry by binary
    /// search.
    bounds: Vec<f64>,
}

impl Corpus {
    pub fn new(places: usize) -> Self {
        Corpus { levels: vec![0; places], visits: vec![0; places], ..Corpus::default() }
    }

    pub fn has_reached(&self, place: u32) -> bool {
        self.levels.get(place as usize).is_some_and(|&level| level != 0)
    }

    /// The coverage features of a run that no input in the fuzzer's corpus has. A failing run counts
    /// only for new branch arms in the explored code itself.
    pub fn new_features(
        &self,
        outcome: &RunSummary,
        features: &[Feature],
    ) -> impl Iterator<Item = Feature> {
        let is_failure = outcome.verdict == Verdict::Fail;
        features.iter().copied().filter(move |feature| {
            let known = self.levels[feature.place as usize];
            feature.exceeds(known)
                && (!is_failure
                    || known == 0
                        && feature.is_own
                        && feature.kind == Kind::Arm
                        && !self.failed.contains(&feature.place))
        })
    }

    pub fn is_new_ending(&self, outcome: &RunSummary) -> bool {
        !self.signatures.contains(&outcome.signature)
    }

    /// Adds an input to the fuzzer's corpus if its run has new coverage or ends in a new way, and
    /// returns the new entry's index.
    pub fn offer(
        &mut self,
        input: Input,
        outcome: RunSummary,
        features: &[Feature],
    ) -> Option<usize> {
        let (features, index): (Vec<_>, _) =
            (self.new_features(&outcome, features).collect(), self.entries.len());
        let is_new_ending = self.signatures.insert(outcome.signature);
        if features.is_empty() && !is_new_ending {
            return None;
        }
        let (mut has_new_arm, mut may_become_case) = (false, is_new_ending);
        for feature in &features {
            let known = &mut self.levels[feature.place as usize];
            has_new_arm |= feature.kind == Kind::Arm && *known == 0;
            may_become_case |= feature.kind == Kind::Arm
                && *known == 0
                && feature.is_own
                && !outcome.is_too_costly;
            if outcome.verdict == Verdict::Fail {
                self.failed.insert(feature.place);
                continue;
            }
            *known = feature.added_to(*known);
            let is_record = feature.kind != Kind::Arm;
            if let Some(old) =
                is_record.then(|| self.holders.insert(feature.place, index)).flatten()
            {
                self.entries[old].lose(feature.place);
            }
        }
        let hints = Vec::new();
        let entry = Entry {
            input,
            outcome,
            features,
            hints,
            has_new_arm,
            may_become_case,
            picks: 0,
            weight: 0.0,
        };
        self.entries.push(entry);
        Some(index)
    }

    /// Stores a new corpus entry's shortened input and the edits that its comparisons suggest. Only
    /// then can the fuzzer pick the entry for mutation.
    pub fn admit(
        &mut self,
        index: usize,
        input: Input,
        work: Work,
        hints: Vec<Hint>,
        words: Vec<Vec<u8>>,
    ) {
        for hint in &hints {
            *self.goals.entry(hint.goal()).or_default() += 1;
        }
        for word in words {
            if self.words.len() < MAX_WORDS && !self.words.contains(&word) {
                self.words.push(word);
            }
        }
        let entry = &mut self.entries[index];
        (entry.input, entry.outcome.work, entry.hints) = (input, work, hints);
        entry.update_weight();
        self.first_to_cover.extend((entry.has_new_arm && entry.weight > 0.0).then_some(index));
    }

    pub fn add_extreme(&mut self, input: Input) {
        if self.extremes.len() < MAX_EXTREMES && !self.extremes.contains(&input) {
            self.extremes.push(input);
        }
    }

    pub fn note_pick(&mut self, index: usize, arms: &[u32]) {
        self.entries[index].picks += 1;
        for &place in arms {
            self.visits[place as usize] = self.visits[place as usize].saturating_add(1);
        }
    }

    /// Picks an input of the fuzzer's corpus to splice parts from. Half of the picks go to inputs
    /// that first took a branch arm, since those are the plainest.
    pub fn material(&self, random: &mut Rng) -> &Input {
        let first = random.choice(&self.first_to_cover).filter(|_| random.bool()).copied();
        &self.entries[first.unwrap_or_else(|| self.pick(random))].input
    }

    /// How many hints (edits that comparisons suggest) of the fuzzer's corpus entries have aimed at
    /// the same value as `hint`.
    pub fn familiarity(&self, hint: &Hint) -> u32 {
        self.goals.get(&hint.goal()).copied().unwrap_or(0)
    }

    /// Recomputes each corpus entry's chance of being picked by the fuzzer, and returns whether any
    /// has a chance. The chance falls with how often the entry was picked and with the cost of its
    /// run, and rises if few runs take its branch arms.
    pub fn weigh(&mut self) -> bool {
        let mut sum = 0.0;
        let weights = self.entries.iter().map(|entry| {
            let picks = PICKS_TO_HALVE + f64::from(entry.picks);
            let arms = entry
                .features
                .iter()
                .filter(|feature| entry.has_new_arm && feature.kind == Kind::Arm);
            let visits = arms.map(|feature| self.visits[feature.place as usize]).min();
            let rarity = visits.map_or(1.0, |visits| {
                USUAL_VISITS_PER_PICK * picks / (PICKS_TO_HALVE + f64::from(visits))
            });
            sum += entry.weight * rarity.clamp(MIN_RARITY, MAX_RARITY)
                / (picks * entry.outcome.work.max(1) as f64);
            sum
        });
        self.bounds = weights.collect();
        sum > 0.0
    }

    /// Picks the index of an entry of the fuzzer's corpus at random by weight. The last
    /// [`Corpus::weigh`] must have returned true.
    pub fn pick(&self, random: &mut Rng) -> usize {
        let point = random.f64() * self.bounds.last().unwrap_or(&0.0);
        self.bounds.partition_point(|&bound| bound <= point).min(self.bounds.len() - 1)
    }
}

impl Entry {
    /// Whether later inputs have taken over all the coverage features for which the fuzzer kept this
    /// input.
    pub fn is_superseded(&self) -> bool {
        self.features.is_empty() && !self.may_become_case
    }

    fn lose(&mut self, place: u32) {
        self.features.retain(|feature| feature.place != place);
        if self.is_superseded() {
            (self.input, self.hints, self.weight) = Default::default();
        } else if self.weight > 0.0 {
            self.update_weight();
        }
    }

    fn update_weight(&mut self) {
        let is_near = self.features.iter().any(|feature| feature.kind == Kind::Near);
        let is_own = self.features.iter().any(|feature| feature.is_own);
        self.weight = match self.outcome.verdict {
            _ if self.outcome.is_too_costly || self.is_superseded() => 0.0,
            Verdict::Fail => LEAST_WEIGHT,
            _ if self.may_become_case => NEW_CASE_WEIGHT,
            _ if self.has_new_arm || is_near => NEW_ARM_WEIGHT,
            _ if is_own => OWN_CODE_WEIGHT,
            _ => LEAST_WEIGHT,
        };
    }
}
