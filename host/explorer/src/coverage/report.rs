//! Which test or case reaches which line and branch, over any number of modules.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use molerun_rewriter::Platform;
use serde::{Deserialize, Serialize};

use super::workspace::{Owner, Workspace};
use super::{Model, Tally};
use crate::expr::Map;

/// A test or a case.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Visitor {
    /// As `molerun test` calls it.
    pub name: String,
    /// Whether it passed.
    pub passed: bool,
    /// Its inputs and its message.
    pub detail: String,
}

/// Text that the page has above the source.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Section {
    /// What is always shown.
    pub title: String,
    /// Lines of a fixed width.
    pub text: String,
    /// Whether the text is shown at first.
    pub is_open: bool,
}

/// No branch has this block number: those start at 100 for the first column, and at 0 without one.
const BYPASS_BLOCK: u32 = 99;

/// Indices of visitors.
type Visits = BTreeSet<usize>;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Line {
    pub visits: Visits,
    /// By the branch's column, its place among those of that column, and the arm.
    pub arms: BTreeMap<String, Visits>,
}

/// Coverage by source line. The instantiations of a generic function count as one.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Report {
    /// What an exploration has to say besides.
    pub sections: Vec<Section>,
    pub(super) visitors: Vec<Visitor>,
    pub(super) files: BTreeMap<String, BTreeMap<u32, Line>>,
    /// What the modules were built for. None until one with debug information has been added.
    platform: Option<Platform>,
}

impl Report {
    /// Adds a module's visitors, each with its [`hits`](super::hits).
    pub fn add<'a>(
        &mut self,
        model: &Model,
        visitors: impl IntoIterator<Item = (Visitor, &'a [(u32, u8)])>,
    ) {
        let first = self.visitors.len();
        let (visitors, hits): (Vec<_>, Vec<_>) = visitors.into_iter().unzip();
        self.visitors.extend(visitors);
        self.add_visits(model, (first..).zip(hits));
    }

    /// Adds what visitors have reached in a further module. Each is given by its place among all.
    pub fn add_visits<'a>(
        &mut self,
        model: &Model,
        visits: impl IntoIterator<Item = (usize, &'a [(u32, u8)])>,
    ) {
        self.platform = self.platform.or(model.described_platform());
        let mut by_counter = Map::<u32, Vec<usize>>::default();
        for (visitor, hits) in visits {
            hits.iter()
                .for_each(|(counter, _)| by_counter.entry(*counter).or_default().push(visitor));
        }
        let visits = |counters: &[u32]| {
            counters
                .iter()
                .filter_map(|counter| by_counter.get(counter))
                .flatten()
                .copied()
                .collect::<Visits>()
        };
        for function in model.all() {
            for ((file, line), counters) in &function.lines {
                self.line(file, *line).visits.extend(visits(counters));
            }
            let mut earlier = BTreeMap::<_, u64>::new();
            for (branch, place) in
                function.branches.iter().filter_map(|branch| Some((branch, branch.place.as_ref()?)))
            {
                let nth = *earlier
                    .entry((place.line, place.column))
                    .and_modify(|count| *count += 1)
                    .or_default();
                for arm in &branch.arms {
                    // LCOV's block and branch numbers.
                    let key = format!("{},{}", 100 * u64::from(place.column) + nth, arm.number);
                    let line = self.line(&place.file, place.line);
                    line.arms.entry(key).or_default().extend(visits(&arm.counters));
                    line.visits.extend(visits(&arm.counters));
                }
            }
        }
    }

    /// Adds another report.
    pub fn merge(&mut self, other: Report) {
        let first = self.visitors.len();
        let moved = |visits: Visits| visits.into_iter().map(move |index| index + first);
        self.visitors.extend(other.visitors);
        self.platform = self.platform.or(other.platform);
        for (file, lines) in other.files {
            for (number, theirs) in lines {
                let ours = self.line(&file, number);
                ours.visits.extend(moved(theirs.visits));
                theirs.arms.into_iter().for_each(|(key, visits)| {
                    ours.arms.entry(key).or_default().extend(moved(visits))
                });
            }
        }
    }

    /// Removes the files of dependencies and of tests.
    pub fn keep_own_files(&mut self, workspace: &mut Workspace) {
        let owner_of = workspace.owners();
        self.files.retain(|file, _| owner_of(file) == Owner::Product);
    }

    /// Adds, as not covered, the lines of the workspace's functions that have no code in any module.
    pub fn add_unbuilt_functions(&mut self, workspace: &mut Workspace) {
        // Without debug information, every function would seem to have no code.
        let Some(platform) = self.platform else { return };
        let counted = self.files.iter();
        let counted = counted.map(|(file, lines)| (file.clone(), lines.keys().copied().collect()));
        for (file, number) in workspace.unbuilt_lines(counted.collect(), platform) {
            self.line(&file, number);
        }
    }

    fn line(&mut self, file: &str, number: u32) -> &mut Line {
        self.files.entry(file.to_owned()).or_default().entry(number).or_default()
    }

    /// The lines and branches of each file.
    pub fn tallies(&self) -> impl Iterator<Item = (&str, Tally)> {
        let tally = |line: &Line| Tally {
            lines: 1,
            lines_covered: (!line.visits.is_empty()).into(),
            branches: line.arms.len(),
            branches_covered: line.arms.values().filter(|visits| !visits.is_empty()).count(),
            ..Tally::default()
        };
        self.files.iter().map(move |(file, lines)| (file.as_str(), lines.values().map(tally).sum()))
    }

    /// As an LCOV tracefile. A count is the number of tests and cases that got there.
    pub fn to_lcov(&self) -> String {
        let mut text = String::new();
        for ((file, tally), lines) in self.tallies().zip(self.files.values()) {
            let _ = writeln!(text, "TN:\nSF:{}", file.replace(['\n', '\r'], " "));
            let mut bypasses = 0;
            for (number, line) in lines {
                let is_evaluated = line.arms.values().any(|visits| !visits.is_empty());
                // `genhtml` refuses a line that ran although none of its branches did, as when they
                // are in a closure. Running past them is then a branch too, in a block of its own.
                if !is_evaluated && !line.arms.is_empty() && !line.visits.is_empty() {
                    bypasses += 1;
                    let _ = writeln!(text, "BRDA:{number},{BYPASS_BLOCK},0,{}", line.visits.len());
                }
                for (key, visits) in &line.arms {
                    let taken =
                        if !is_evaluated { "-".to_owned() } else { visits.len().to_string() };
                    let _ = writeln!(text, "BRDA:{number},{key},{taken}");
                }
            }
            let (found, hit) = (tally.branches + bypasses, tally.branches_covered + bypasses);
            let _ = writeln!(text, "BRF:{found}\nBRH:{hit}");
            text.extend(
                lines.iter().map(|(number, line)| format!("DA:{number},{}\n", line.visits.len())),
            );
            let _ = writeln!(text, "LF:{}\nLH:{}\nend_of_record", tally.lines, tally.lines_covered);
        }
        text
    }
}
