//! Which test or case reaches which line and branch, over any number of modules.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use molerun_rewriter::Platform;
use serde::{Deserialize, Serialize};

use super::workspace::{Owner, Workspace};
use super::{Model, Tally};
use crate::expr::Map;

/// A test or a saved case whose run is part of a coverage report.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Visitor {
    /// The name under which `molerun test` lists the test or the case.
    pub name: String,
    /// Whether the test or the case passed.
    pub passed: bool,
    /// The text that the HTML coverage report shows under the name of a test or a saved case: a
    /// case's inputs, and any message.
    pub detail: String,
}

/// A collapsible block of text that the HTML coverage report shows above the source.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Section {
    /// The heading, which is visible even while the section is collapsed.
    pub title: String,
    /// The section's body, which is shown in a fixed-width font.
    pub text: String,
    /// Whether the section is expanded when the page opens.
    pub is_open: bool,
}

/// A branch's block number in LCOV is its column times this, plus its index among that column's branches.
const BLOCKS_PER_COLUMN: u64 = 100;
/// The LCOV block number of the extra branch that stands for running past all of a line's branches. No
/// real branch has it: theirs start at 100 in the first column, and at 0 where the column is unknown.
const BYPASS_BLOCK: u32 = 99;

/// The tests that reached a line or an arm, as indices into [`Report::visitors`].
type Visits = BTreeSet<usize>;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Line {
    pub visits: Visits,
    /// The tests that took each arm of the line's branches. The key is LCOV's `BLOCK,BRANCH`.
    pub arms: BTreeMap<String, Visits>,
}

/// Coverage by source line. The instantiations of a generic function count as one.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Report {
    /// The summaries of an exploration, which the HTML coverage report shows above the source.
    pub sections: Vec<Section>,
    pub(super) visitors: Vec<Visitor>,
    pub(super) files: BTreeMap<String, BTreeMap<u32, Line>>,
    /// The platform that the covered Wasm modules were built for. None until a module with debug
    /// information has been added to the report.
    platform: Option<Platform>,
}

impl Report {
    /// Adds to a coverage report the tests that ran in one Wasm module, each with the counters that
    /// [`hits`](super::hits) gave for it.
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

    /// Adds to a coverage report what its tests have reached in another Wasm module, such as that of
    /// a child process. Each test is given by its index in the report.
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
                    let key = format!(
                        "{},{}",
                        BLOCKS_PER_COLUMN * u64::from(place.column) + nth,
                        arm.number
                    );
                    let line = self.line(&place.file, place.line);
                    line.arms.entry(key).or_default().extend(visits(&arm.counters));
                    line.visits.extend(visits(&arm.counters));
                }
            }
        }
    }

    /// Adds the tests and the coverage of another report, such as that of another test binary.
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

    /// Removes the files of dependencies, integration tests and benchmarks from the report.
    pub fn keep_own_files(&mut self, workspace: &mut Workspace) {
        let owner_of = workspace.owners();
        self.files.retain(|file, _| owner_of(file) == Owner::Product);
    }

    /// Adds to a coverage report, as not covered, the lines of the workspace's functions that were
    /// compiled into no Wasm module.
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

    /// Each file of the report, with the numbers of its lines and branches and of those that are covered.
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

    /// Formats the report as an LCOV tracefile. The count of a line or a branch is the number of tests and
    /// cases that reached it.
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
