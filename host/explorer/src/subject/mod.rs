//! What is explored, and how one run of it goes. A saved case is replayed by the same code.

mod constructors;
mod driver;
mod ending;
pub(crate) mod formatter;
mod functions;
mod inspection;
mod repeat;
mod setup;

use std::sync::Arc;

pub(crate) use constructors::{THEN, product};
pub(crate) use driver::{ELISION, NO_ARGUMENT, RESULT, TEXT, parameter_name, variant_at};
pub use ending::{Ending, Verdict, Withheld};
pub use functions::{Functions, Skipped};
pub use inspection::Rerun;
pub(crate) use inspection::Returned;
use molerun_host::tooling::prelude::*;
use molerun_host::tooling::{Inputs, Isolation, Suite, Test, in_place_of_tests};
use molerun_host::{Error, ErrorKind, Instance, Module, Settings, UnknownImports};
use molerun_rewriter::FunctionId;
use moles_abi::EXPLORE_PREFIX;
pub(crate) use repeat::{Image, Repeater};
pub use setup::{Kind, Setup};

use driver::Driver;

/// Something that takes inputs.
#[derive(Clone)]
pub struct Subject {
    /// As the user knows it.
    pub name: String,
    /// As it is saved.
    pub setup: Setup,
    entry: Entry,
    isolation: Option<Arc<Isolation>>,
}

#[derive(Clone)]
enum Entry {
    Test(Test),
    Function(Arc<Driver>),
    Program,
}

/// The name of the parameterized test that a libtest test stands for, if it does.
pub fn explored_name(test: &str) -> Option<String> {
    let (module, own) = test.split_at(test.rfind("::").map_or(0, |at| at + 2));
    Some(format!("{module}{}", own.strip_prefix(EXPLORE_PREFIX)?))
}

impl Subject {
    /// A test by its name, which for a parameterized one is that of its function.
    ///
    /// # Errors
    /// When there is no such test, or its unit cannot be isolated.
    pub fn test(module: &Module, suite: &Suite, name: &str, setup: Setup) -> Result<Self, Error> {
        let is_it = |test: &&Test| explored_name(&test.name).as_ref().unwrap_or(&test.name) == name;
        let test = suite.tests.iter().find(is_it).ok_or_else(|| gone("test", name))?;
        Subject::new(module, name, Entry::Test(test.clone()), Setup { kind: Kind::Test, ..setup })
    }

    /// The whole module.
    ///
    /// # Errors
    /// When its unit cannot be isolated.
    pub fn program(module: &Module, name: &str, setup: Setup) -> Result<Self, Error> {
        Subject::new(module, name, Entry::Program, Setup { kind: Kind::Program, ..setup })
    }

    /// The subject of some saved cases.
    ///
    /// # Errors
    /// When the module no longer has it.
    pub fn saved(module: &Module, suite: &Suite, name: &str, setup: &Setup) -> Result<Self, Error> {
        let found = match setup.kind {
            Kind::Test => Subject::test(module, suite, name, setup.clone()),
            Kind::Program => Subject::program(module, name, setup.clone()),
            Kind::Function => Functions::new(module, setup.clone()).and_then(|all| all.named(name)),
        };
        found.map(|subject| subject.with_digests()).map_err(|error| match error.kind() {
            ErrorKind::Unsupported | ErrorKind::Unmoleable => error,
            _ => Error::stale(error.message()),
        })
    }

    fn new(module: &Module, name: &str, entry: Entry, setup: Setup) -> Result<Self, Error> {
        let isolation = isolation_of(&setup, module)?;
        Ok(Subject { name: name.to_owned(), setup, entry, isolation })
    }

    /// The function that it calls, if it is one.
    pub fn function(&self) -> Option<FunctionId> {
        if let Entry::Function(driver) = &self.entry { Some(driver.function) } else { None }
    }

    /// The same function with assembled arguments, for when no constructor has succeeded.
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

    /// The same subject, but a function's result that is too long to show also gets a digest of the
    /// whole. Reading a long result is slow, so only the runs that save or check a case do so.
    pub(crate) fn with_digests(&self) -> Subject {
        let mut subject = self.clone();
        if let Entry::Function(driver) = &mut subject.entry {
            Arc::make_mut(driver).digests_result = true;
        }
        subject
    }

    /// The settings of its instances, which are the same for each case.
    pub fn settings(&self, base: &Settings) -> Settings {
        let settings =
            base.clone().seed(self.setup.seed).for_test(&self.name).more_args(&self.setup.args);
        if self.setup.choose_imports {
            settings.unknown_imports(UnknownImports::Choose)
        } else {
            settings
        }
    }

    /// Runs it once, in a fresh instance.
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

fn isolation_of(setup: &Setup, module: &Module) -> Result<Option<Arc<Isolation>>, Error> {
    setup.isolate.as_ref().map(|unit| Isolation::new(module.info(), unit)).transpose()
}

fn run_program(instance: &mut Instance) -> Result<(), Error> {
    match instance.run_program()? {
        0 => Ok(()),
        code => Err(Error::new(ErrorKind::Exit(code), format!("it exited with code {code}"))),
    }
}

fn gone(what: &str, name: &str) -> Error {
    Error::new(ErrorKind::UnknownName, format!("the module has no {what} `{name}`"))
}
