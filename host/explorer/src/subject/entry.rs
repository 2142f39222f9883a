//! The type of a subject, and how one run enters it.

use std::sync::Arc;

use molerun_host::tooling::guest::{Inputs, Isolation, in_place_of_tests};
use molerun_host::tooling::prelude::*;
use molerun_host::tooling::testing::{Suite, Test};
use molerun_host::{Error, ErrorKind, Instance, Module, Settings, UnknownImports};
use molerun_rewriter::FunctionId;
use moles_abi::EXPLORE_PREFIX;

use super::driver::Driver;
use super::ending::{Ending, Withheld};
use super::setup::{Kind, Setup};

/// A test, a function or a program whose inputs can be explored.
#[derive(Clone)]
pub struct Subject {
    /// The name of the explored test, function or program, which reports show and under which its
    /// cases are saved.
    pub name: String,
    /// What each run of the explored code needs besides its inputs, such as its seed, its fakes and
    /// its options.
    pub setup: Setup,
    pub(super) entry: Entry,
    pub(super) isolation: Option<Arc<Isolation>>,
}

/// How a run starts the explored code: as a test, as a call of a function, or as a whole program.
#[derive(Clone)]
pub(super) enum Entry {
    Test(Test),
    Function(Arc<Driver>),
    Program,
}

/// The name of the `#[moles::explore]` function behind a generated libtest test. None for any other
/// test.
pub fn explored_name(test: &str) -> Option<String> {
    let (module, own) = test.split_at(test.rfind("::").map_or(0, |at| at + 2));
    Some(format!("{module}{}", own.strip_prefix(EXPLORE_PREFIX)?))
}

impl Subject {
    /// Prepares the test `name` for exploring or for replaying its cases. A parameterized test is
    /// named by its function, and not by the `#[test]` that its macro generates.
    ///
    /// # Errors
    /// When the suite has no such test, or the code that `--isolate` names is not in the module.
    pub fn test(module: &Module, suite: &Suite, name: &str, setup: Setup) -> Result<Self, Error> {
        let is_it = |test: &&Test| explored_name(&test.name).as_ref().unwrap_or(&test.name) == name;
        let test = suite.tests.iter().find(is_it).ok_or_else(|| gone("test", name))?;
        Subject::new(module, name, Entry::Test(test.clone()), Setup { kind: Kind::Test, ..setup })
    }

    /// Prepares a whole Wasm module for being explored as a program.
    ///
    /// # Errors
    /// When the code that `--isolate` names is not in the module.
    pub fn program(module: &Module, name: &str, setup: Setup) -> Result<Self, Error> {
        Subject::new(module, name, Entry::Program, Setup { kind: Kind::Program, ..setup })
    }

    fn new(module: &Module, name: &str, entry: Entry, setup: Setup) -> Result<Self, Error> {
        let isolation = isolation_of(&setup, module)?;
        Ok(Subject { name: name.to_owned(), setup, entry, isolation })
    }

    /// The function that is explored. None if a test or a program is explored.
    pub fn function(&self) -> Option<FunctionId> {
        if let Entry::Function(driver) = &self.entry { Some(driver.function) } else { None }
    }

    /// The same explored function, but with arguments that are assembled field by field, for when no
    /// constructor has succeeded. None for a test, a program, or a function with a `--factory`.
    pub fn assembling(&self) -> Option<Subject> {
        let Entry::Function(driver) = &self.entry else { return None };
        let entry = Entry::Function(Arc::new(Driver { assembles: true, ..Driver::clone(driver) }));
        let setup = Setup { assemble: true, ..self.setup.clone() };
        self.setup.factories.is_empty().then(|| Subject {
            name: self.name.clone(),
            setup,
            entry,
            isolation: self.isolation.clone(),
        })
    }

    /// A copy of the explored test or function in which a function's result that is too long for a
    /// saved case also gets a digest of the whole. Reading a long result is slow, so only the runs
    /// that save or check a case do so.
    pub(crate) fn with_digests(&self) -> Subject {
        let mut subject = self.clone();
        if let Entry::Function(driver) = &mut subject.entry {
            Arc::make_mut(driver).digests_result = true;
        }
        subject
    }

    /// The settings for each Wasm instance that runs the explored code: `base`, with the seed and the
    /// command-line arguments that its cases are saved with.
    pub fn settings(&self, base: &Settings) -> Settings {
        let settings =
            base.clone().seed(self.setup.seed).for_test(&self.name).more_args(&self.setup.args);
        if self.setup.choose_imports {
            settings.unknown_imports(UnknownImports::Choose)
        } else {
            settings
        }
    }

    /// Runs the explored test, function or program once with these inputs. The Wasm instance must be
    /// fresh.
    pub fn run(&self, instance: &mut Instance, inputs: Arc<dyn Inputs>) -> Ending {
        instance.guest().set_inputs(inputs);
        let isolated =
            self.isolation.iter().try_for_each(|unit| unit.attach(&mut instance.guest()));
        let result = isolated.and_then(|()| match &self.entry {
            Entry::Test(test) => test.call(instance),
            Entry::Function(driver) => {
                let driver = Arc::clone(driver);
                in_place_of_tests(instance, false, move |guest| driver.call(guest))
            }
            Entry::Program => run_program(instance),
        });
        let withheld = Withheld::of(instance);
        Ending { withheld, ..Ending::new(instance, result) }
    }
}

pub(super) fn isolation_of(
    setup: &Setup,
    module: &Module,
) -> Result<Option<Arc<Isolation>>, Error> {
    setup.isolate.as_ref().map(|unit| Isolation::new(module.info(), unit)).transpose()
}

fn run_program(instance: &mut Instance) -> Result<(), Error> {
    match instance.run_program()? {
        0 => Ok(()),
        code => Err(Error::new(ErrorKind::Exit(code), format!("it exited with code {code}"))),
    }
}

pub(super) fn gone(what: &str, name: &str) -> Error {
    Error::new(ErrorKind::UnknownName, format!("the module has no {what} `{name}`"))
}
