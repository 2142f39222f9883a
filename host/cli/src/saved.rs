//! Saved cases, as tests of a suite.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use molerun_explorer::cases::{Case, CaseFile, test_name};
use molerun_explorer::{Kind, Setup, Subject, explored_name};
use molerun_host::internal::{Suite, Test};
use molerun_host::{Error, Module};

/// The folder of a package that has its cases.
pub const FOLDER: &str = "molerun-cases";

/// By the name of their tests.
#[derive(Default)]
pub struct Replays {
    cases: HashMap<String, (Arc<Exploration>, Case)>,
    /// The suite with its parameterized tests still in it.
    original: Suite,
}

struct Exploration {
    name: String,
    setup: Setup,
    subject: OnceLock<Result<Subject, String>>,
}

/// Whether the host has to call or fake functions for some of these cases.
pub fn is_driven(file: &CaseFile) -> bool {
    file.explorations
        .values()
        .any(|saved| saved.setup.kind == Kind::Function || saved.setup.isolate.is_some())
}

/// Whether a module has the unit tests of a `main.rs`.
pub fn is_binary(module: &Module) -> bool {
    let Some(sources) = module.catalog().sources.as_ref().filter(|_| module.catalog().has_libtest)
    else {
        return false;
    };
    sources.groups.iter().any(|group| {
        !group.is_std()
            && group.own_name() == "main"
            && sources.files[group.file as usize].ends_with("main.rs")
    })
}

impl Replays {
    /// Puts a test for each case into a suite, in place of the parameterized tests.
    pub fn new(module: &Module, suite: &mut Suite, file: CaseFile) -> Replays {
        if file.explorations.is_empty()
            && suite.tests.iter().all(|test| explored_name(&test.name).is_none())
        {
            return Replays::default();
        }
        let mut replays = Replays { original: suite.clone(), ..Replays::default() };
        let in_binary = is_binary(module);
        for (name, saved) in file
            .explorations
            .into_iter()
            .filter(|(_, saved)| saved.setup.in_binary == in_binary && !saved.cases.is_empty())
        {
            let stand_in = suite
                .tests
                .iter()
                .position(|test| explored_name(&test.name).as_ref() == Some(&name));
            let stand_in = stand_in.map_or_else(Test::default, |index| suite.tests.remove(index));
            let exploration =
                Arc::new(Exploration { name, setup: saved.setup, subject: OnceLock::new() });
            for (index, case) in saved.cases.into_iter().enumerate() {
                let mut test = stand_in.clone();
                test.name = test_name(&exploration.name, index);
                replays.cases.insert(test.name.clone(), (Arc::clone(&exploration), case));
                suite.tests.push(test);
            }
        }
        for test in &mut suite.tests {
            if let Some(name) = explored_name(&test.name) {
                (test.name, test.ignored) = (name, true);
                test.ignore_reason.get_or_insert("no cases yet: run `molerun explore`".to_owned());
            }
        }
        suite.tests.sort_by(|a, b| a.name.cmp(&b.name));
        replays
    }

    /// The case that a test stands for, and its subject.
    pub fn get(&self, module: &Module, test: &str) -> Option<(&Case, Result<&Subject, Error>)> {
        let (exploration, case) = self.cases.get(test)?;
        let find = || {
            Subject::saved(module, &self.original, &exploration.name, &exploration.setup)
                .map_err(|error| error.message().to_owned())
        };
        let hint = "if it is gone for good, delete its cases; if it is only unused, run the tests with `molerun test`";
        Some((
            case,
            exploration
                .subject
                .get_or_init(find)
                .as_ref()
                .map_err(|message| Error::trap(message).with_note(hint)),
        ))
    }
}
