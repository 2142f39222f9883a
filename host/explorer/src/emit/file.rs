//! The tests that one exploration emits, and where their file is.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::Omission;
use super::existing::{Existing, HEADING, MARK, functions_in};
use super::items::Items;
use super::spelling::{Form, HomeModule, brief, form, snake_case};
use super::test::Test;

/// The lines that give the tests in a `no_std` crate what they use of std.
const STD_PRELUDE: &str =
    "extern crate std;\n#[allow(unused_imports)]\nuse self::std::{format, prelude::v1::*, vec};";

/// How cargo comes to compile a file of emitted tests, which decides what the tests can name.
#[derive(Clone, Debug)]
pub enum Placement {
    /// The file of generated tests is an integration test, and so a crate of its own.
    Target,
    /// The file of generated tests is a module of the explored crate.
    Module {
        /// The name of the crate, with underscores.
        crate_name: String,
        /// The root file of the crate.
        root: PathBuf,
        /// The source file that should hold the `mod` declaration for the file of generated tests.
        parent: PathBuf,
        /// The module's path from the crate's root.
        module: Vec<String>,
    },
    /// The user brings the file of generated tests into some module with `include!`.
    Included,
}

impl Placement {
    /// Places `file`, a file of generated tests, as a module of the crate with this name and root
    /// file. None if no module of the crate looks for its submodules in the folder of `file`.
    pub fn in_crate(file: &Path, crate_name: &str, root: &Path) -> Option<Placement> {
        let name = file.file_stem()?.to_str().filter(|name| *name == snake_case(name))?;
        let modules = Items::read(root).modules.into_iter();
        let mut parents = modules.filter(|(_, items)| Some(&*items.folder) == file.parent());
        let (mut module, parent) =
            parents.find_map(|(module, items)| Some((module, items.file?)))?;
        module.push(name.to_owned());
        Some(Placement::Module {
            crate_name: crate_name.to_owned(),
            root: root.to_owned(),
            parent,
            module,
        })
    }

    /// Whether the explored crate already has an inline module with the name that the module of
    /// generated tests would have.
    pub fn is_taken(&self) -> bool {
        let Placement::Module { root, module, .. } = self else { return false };
        Items::read(root).modules.get(module).is_some_and(|found| found.file.is_none())
    }

    /// Whether a `mod` or an `include!` already brings `file`, which has the generated tests, into
    /// the crate that it should be a module of.
    pub fn is_declared(&self, file: &Path) -> bool {
        let (Placement::Module { root, .. }, Ok(file)) = (self, file.canonicalize()) else {
            return false;
        };
        Items::read(root).files.iter().any(|it| it.canonicalize().is_ok_and(|it| it == file))
    }

    /// Whether generated tests with this placement can call the functions of the crate whose root
    /// file is `root`. No other crate can call the functions of a binary.
    pub(super) fn reaches(&self, root: Option<&str>) -> bool {
        let Some(root) = root.filter(|root| root.ends_with("main.rs") || root.contains("bin/"))
        else {
            return true;
        };
        match self {
            Placement::Target => false,
            Placement::Module { root: own, .. } => own.ends_with(root),
            Placement::Included => true,
        }
    }

    /// The module that the generated tests are in. None if they are not a module of the explored
    /// crate.
    pub(super) fn home_module(&self) -> Option<HomeModule> {
        let Placement::Module { crate_name, root, module, .. } = self.clone() else { return None };
        Some(HomeModule { crate_name, root, module })
    }
}

/// The tests that an exploration has produced for one file.
pub struct Tests {
    /// How cargo comes to compile the file of generated tests: as an integration test, as a module,
    /// or through `include!`.
    pub placement: Placement,
    /// The generated tests, in the order of the explorer's cases that they come from.
    pub tests: Vec<Test>,
    /// The number of cases that have not become tests, for each reason.
    pub omitted: BTreeMap<Omission, usize>,
    /// The name and the compiler's error of each test that was left out because it does not compile.
    pub refusals: Vec<String>,
    /// Whether some generated test calls a parameterized test, which can be named only in its own
    /// module.
    pub has_parameterized: bool,
    /// The prefixes that the generated tests' names have used so far. Each explored function has its
    /// own.
    prefixes: HashSet<String>,
}

impl Tests {
    /// Starts an empty set of generated tests for one file.
    pub fn new(placement: Placement) -> Tests {
        let (tests, omitted, refusals, prefixes) = Default::default();
        Tests { placement, tests, omitted, refusals, has_parameterized: false, prefixes }
    }

    /// Removes the tests for which `is_left_out` holds, and counts them under `reason`.
    pub fn leave_out(&mut self, reason: Omission, is_left_out: impl FnMut(&mut Test) -> bool) {
        let count = self.tests.extract_if(.., is_left_out).count();
        if count > 0 {
            *self.omitted.entry(reason).or_default() += count;
        }
    }

    /// Prepares newly generated tests to join an existing file: leaves out any that the user's text
    /// has already, and renames any whose name is taken. After an interrupted search, which may have
    /// found less than the last, no function's existing tests are replaced.
    pub fn fit_into(&mut self, existing: &Existing, is_interrupted: bool) {
        let subjects: HashSet<_> = existing.groups.iter().map(|group| &group.subject).collect();
        self.leave_out(Omission::Interrupted, |it| {
            is_interrupted && subjects.contains(&it.subject)
        });
        let (users_names, bodies): (Vec<_>, HashSet<_>) =
            functions_in(&existing.users_text).into_iter().unzip();
        self.leave_out(Omission::Duplicate, |test| {
            functions_in(&test.lines().join("\n")).iter().any(|(_, body)| bodies.contains(body))
        });
        // The subject that each name belongs to. The user's names belong to none.
        let mut owners: HashMap<_, _> = users_names.into_iter().map(|name| (name, None)).collect();
        for group in &existing.groups {
            let names = functions_in(&group.text).into_iter();
            owners.extend(names.map(|(name, _)| (name, Some(group.subject.clone()))));
        }
        for Test { name, subject, .. } in &mut self.tests {
            let own = Some(subject.clone());
            while *owners.entry(name.clone()).or_insert_with(|| own.clone()) != own {
                *name += "_again";
            }
        }
    }

    /// Chooses the prefix for the names of an explored function's generated tests: a short name that
    /// no other function's tests start with.
    pub(super) fn prefix_for(&mut self, subject: &str) -> String {
        let brief = brief(subject);
        let short = match form(&brief) {
            Form::Path(path) => {
                let names: Vec<_> = path.split("::").collect();
                let ty = names.iter().position(|name| name.starts_with(char::is_uppercase));
                names[ty.unwrap_or(names.len() - 1)..].join(" ")
            }
            Form::Trait { ty, name, method } if method == "fmt" => format!("{ty} {name}"),
            Form::Trait { ty, name, method } => {
                format!("{ty} {method} {}", name.split_once('<').unwrap_or_default().1)
            }
        };
        let candidates = [snake_case(&short), snake_case(&brief)].into_iter();
        let again = (1..).map(|count| snake_case(&brief) + &"_again".repeat(count));
        let free = candidates.chain(again).find(|name| self.prefixes.insert(name.clone()));
        free.expect("the candidates never end")
    }

    /// molerun's part of a file of generated tests, to be given to [`Existing::with`], and the lines
    /// that each new test has in the whole file, counted from 1. An explored function that has no new
    /// tests keeps its existing ones.
    pub fn text(&self, existing: &Existing) -> (String, Vec<Range<usize>>) {
        let mut lines = vec![MARK.to_owned()];
        if let Placement::Module { root, .. } = &self.placement
            && !existing.users_text.contains("extern crate std;")
            && Items::read(root).may_lack_std
        {
            lines.extend([""].into_iter().chain(STD_PRELUDE.lines()).map(str::to_owned));
        }
        let (mut new, mut old) = (HashMap::<_, Vec<_>>::new(), HashMap::<_, Vec<_>>::new());
        self.tests
            .iter()
            .enumerate()
            .for_each(|(at, it)| new.entry(&it.subject).or_default().push(at));
        existing
            .groups
            .iter()
            .for_each(|it| old.entry(&it.subject).or_default().push(it.text.trim()));

        let (before, mut ranges) = (existing.start().lines().count(), vec![0..0; self.tests.len()]);
        let subjects = existing.groups.iter().map(|group| &group.subject);
        for subject in subjects.chain(self.tests.iter().map(|test| &test.subject)) {
            let (new, old) = (new.remove(subject), old.remove(subject));
            if new.is_some() || old.is_some() {
                lines.extend([String::new(), format!("{HEADING}{subject}")]);
            }
            for kept in old.filter(|_| new.is_none()).unwrap_or_default() {
                lines.extend([""].into_iter().chain(kept.lines()).map(str::to_owned));
            }
            for index in new.unwrap_or_default() {
                lines.push(String::new());
                let first = before + lines.len() + 1;
                lines.extend(self.tests[index].lines());
                ranges[index] = first..before + lines.len() + 1;
            }
        }
        (lines.join("\n") + "\n", ranges)
    }
}
