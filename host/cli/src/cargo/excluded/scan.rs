//! Finds a crate's tests in its source, and works out which builds have each test.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::Path;

use anyhow::Result;
use molerun_explorer::source::{self, Condition, Node, Visitor, names_tests};
use molerun_host::tooling::testing::Test;
use proc_macro2::LineColumn;

use super::builds::{Build, Builds, PerBuild};
use super::doc_comments::doctest_lines;

/// Whether a scan of a crate's source looks for test functions or for doctests.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Tests,
    Doctests,
}

/// Makes the entry of a test that is reported as ignored, with the reason to show.
pub fn excluded_test(name: String, reason: Option<String>) -> Test {
    let mut test = Test::default();
    (test.name, test.ignored, test.ignore_reason) = (name, true, reason);
    test
}

/// Scans a crate's source for the tests that molerun cannot run, such as those that a `cfg` drops,
/// and returns them sorted by name. The parameter `obstacle` is a reason why the crate cannot be
/// built for WebAssembly at all, which rules out every test.
pub fn scan(
    root: &Path,
    builds: &Builds<'_>,
    kind: Kind,
    obstacle: Option<String>,
) -> Result<Vec<Test>> {
    let (kept, excluded, failure) = Default::default();
    let mut scanner = Scanner { builds, kind, obstacle, kept, excluded, found: 0, failure };
    source::walk(root, &mut scanner);
    let Scanner { kept, excluded, failure, .. } = scanner;
    let mut tests = Vec::new();
    for (mut test, is_native) in excluded.into_values() {
        match kept.get(&test.name) {
            None => {}
            // The platform has another test of this name, and two tests cannot be listed alike.
            Some(places) if is_native && !places.contains(&test.location) => {
                test.name += " (native version)"
            }
            Some(_) => continue,
        }
        tests.push(test);
    }
    failure.map_or(Ok(tests), Err)
}

struct Scanner<'a> {
    builds: &'a Builds<'a>,
    kind: Kind,
    obstacle: Option<String>,
    /// The source locations of the tests that survive `cfg` in the build that molerun runs, by the
    /// name of the test.
    kept: HashMap<String, HashSet<Option<String>>>,
    /// The tests that are in a crate's source but not in the build that molerun runs, by name, each
    /// with whether a native build has it.
    excluded: BTreeMap<String, (Test, bool)>,
    /// The number of tests found so far in a crate's source, whether or not a `cfg` drops them.
    found: usize,
    /// The error that has ended the scan of a crate's source for tests, if `rustc --print=cfg` has
    /// failed.
    failure: Option<anyhow::Error>,
}

impl Visitor for Scanner<'_> {
    fn visit(&mut self, node: &Node) {
        if self.failure.is_none()
            && let Err(error) = self.scan_item(node)
        {
            self.failure = Some(error);
        }
    }
}

impl Scanner<'_> {
    fn scan_item(&mut self, node: &Node) -> Result<()> {
        let Node { item, scope } = node;
        if self.evaluate(scope.conditions.iter())?.0.is_empty() {
            return Ok(());
        }
        let path_to = |name| Vec::from_iter(scope.path.iter().cloned().chain(name)).join("::");
        let is_call = item.kind == source::Kind::MacroCall;
        let at = || item.name.as_ref().map_or(item.span(), |name| name.span()).start();
        match (self.kind, item.kind) {
            (Kind::Doctests, _) => {
                for line in doctest_lines(node, self.builds)? {
                    let path = path_to(node.name().filter(|_| !is_call));
                    let place = format!("{path} (line {line})");
                    let name = format!("{} - {}", scope.file.display(), place.trim_start());
                    self.add(name, LineColumn { line, column: 0 }, node, &[])?;
                }
            }
            (Kind::Tests, source::Kind::Function) => {
                for attribute in item.attributes.iter().filter(|it| it.makes_a_test()) {
                    self.add(path_to(node.name()), at(), node, &attribute.conditions)?;
                }
            }
            (Kind::Tests, source::Kind::Impl | source::Kind::Trait) => return Ok(()),
            (Kind::Tests, _) => {}
        }
        let found_before = self.found;
        node.descend(self);
        // Only its name shows that another crate's macro makes tests, if its arguments have none.
        let is_opaque = is_call && !node.is_expanded() && self.found == found_before;
        if is_opaque && self.kind == Kind::Tests && node.name().is_some_and(|it| names_tests(&it)) {
            self.add(path_to(Some(node.label())), at(), node, &[])?;
        }
        Ok(())
    }

    /// Evaluates an item's `cfg` conditions. Returns in which builds (molerun's, the native one,
    /// WASI's) they all hold, and the first one that is false in the build that molerun runs.
    fn evaluate<'c>(
        &self,
        conditions: impl Iterator<Item = &'c Condition>,
    ) -> Result<(PerBuild, Option<String>)> {
        let can_run = self.obstacle.is_none();
        let (mut builds, mut cause) = (PerBuild([can_run, true, can_run]), None);
        // A predicate that cannot be read is taken to hold.
        for predicate in conditions.flatten() {
            let holds = self.builds.evaluate(predicate)?;
            builds = builds.and(holds);
            cause = cause.or_else(|| (!holds.has(Build::Platform)).then(|| predicate.to_string()));
        }
        Ok((builds, cause))
    }

    /// Records a test found in the source as either present in or dropped from the build that molerun
    /// runs. The test exists where the `cfg` conditions of both `node` and `more` hold.
    fn add(&mut self, name: String, at: LineColumn, node: &Node, more: &[Condition]) -> Result<()> {
        let (builds, cause) = self.evaluate(node.scope.conditions.iter().chain(more))?;
        let location = Some(format!("{}:{}:{}", node.scope.file.display(), at.line, at.column + 1));
        let is_native = builds.has(Build::Native);
        self.found += 1;
        if builds.has(Build::Platform) {
            self.kept.entry(name).or_default().insert(location);
        } else if !builds.is_empty()
            && self.excluded.get(&name).is_none_or(|&(_, was_native)| is_native && !was_native)
        {
            let place = match is_native {
                true => "under molerun",
                false => "on Linux, and true with --platform wasi",
            };
            let reason = cause.map(|predicate| format!("cfg({predicate}) is false {place}"));
            let mut test = excluded_test(name.clone(), self.obstacle.clone().or(reason));
            test.location = location;
            self.excluded.insert(name, (test, is_native));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests;
