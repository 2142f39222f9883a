//! Cases as Rust: calls for people to read, and `#[test]`s.

mod assertions;
mod bodies;
mod calls;
mod conditional;
mod existing;
mod exports;
mod file;
mod items;
mod needs;
mod observers;
mod omission;
mod spelling;
mod test;
mod types;
mod values;
mod writer;

use std::sync::Arc;

use molerun_host::{ErrorKind, Module};

use crate::cases::{Case, Outcome};
use crate::{Cause, Found, Kind, Rerun, Subject};
use assertions::Knowledge;
use bodies::{Bodies, call_of_test};
pub use existing::{Conflict, Existing};
pub use file::{Placement, Tests};
use needs::Watch;
pub use omission::Omission;
use spelling::Spelling;
pub use spelling::brief;
pub use test::{Runs, Test};
use writer::{Purpose, Writer, Written};

/// A longer message is expected by its start.
const MAX_EXPECTED: usize = 100;

/// Writes the cases of one module for people.
pub struct Calls(Spelling);

/// A case as statements and then a call.
pub struct Shown {
    /// All but the last end with a semicolon.
    pub statements: Vec<String>,
    /// The inputs that are not in them.
    pub others: Vec<String>,
    /// Whether another crate could write the same.
    pub is_public: bool,
}

impl Calls {
    /// For the cases of this module.
    pub fn new(module: &Module) -> Calls {
        Calls(Spelling::new(module, None))
    }

    /// A case as a call. A program is not called, and has only other inputs.
    pub fn show(&self, subject: &Subject, found: &Found) -> Shown {
        let mut writer = Writer::new(&self.0, Purpose::Report);
        let mut others = found.inputs.as_object().cloned().unwrap_or_default();
        let mut is_public = true;
        let call = match subject.function() {
            None if subject.setup.kind == Kind::Program => None,
            None => {
                let call;
                (call, others) = call_of_test(&mut writer, subject, found);
                Some(call)
            }
            Some(function) => {
                let faked = &found.ending.choices.faked;
                let is_argument = |name: &String| {
                    !name.contains(['@', '.', '#']) && faked.iter().all(|(input, _)| input != name)
                };
                let arguments = others.iter().filter(|(name, _)| is_argument(name));
                let plain: Vec<_> = arguments.map(|(_, value)| value.to_string()).collect();
                others.retain(|name, _| !is_argument(name));
                is_public =
                    Writer::new(&self.0, Purpose::Test).call(function, &found.inputs, None).is_ok();
                let call = writer.call(function, &found.inputs, None).map(|call| call.expression);
                Some(call.unwrap_or_else(|_| format!("{}({})", subject.name, plain.join(", "))))
            }
        };
        let statements = writer.statements().into_iter().chain(call).collect();
        Shown { statements, others: others.keys().cloned().collect(), is_public }
    }
}

/// Writes the cases of one module as tests.
pub struct Emitter<'a> {
    rerun: &'a Rerun<'a>,
    knowledge: Arc<Knowledge>,
    watch: Watch,
}

impl<'a> Emitter<'a> {
    /// `moled` are the globs of the functions that have moles from the command line.
    pub fn new(rerun: &'a Rerun<'a>, placement: &Placement, moled: &[String]) -> Self {
        let spelling = Spelling::new(rerun.module, placement.home_module());
        let conditional = conditional::functions(&spelling, matches!(placement, Placement::Target));
        let knowledge = Arc::new(Knowledge { observers: observers::find(&spelling), spelling });
        Emitter { rerun, knowledge, watch: Watch::new(rerun.module, moled, &conditional) }
    }

    /// Adds a subject's cases to a file, each as it was found and as it is saved.
    pub fn add<'c>(
        &self,
        file: &mut Tests,
        subject: &Subject,
        cases: impl Iterator<Item = (&'c Found, &'c Case)>,
    ) {
        let prefix = file.prefix_for(&subject.name);
        let root = subject.setup.root.as_ref().map(|root| format!(" in {root}"));
        let heading = test::on_one_line(&(subject.name.clone() + &root.unwrap_or_default()));
        for ((found, case), number) in cases.zip(1..) {
            match self.test(&file.placement, subject, found, case) {
                Ok(test) => {
                    file.has_parameterized |= subject.setup.kind == Kind::Test;
                    let (name, subject) = (format!("{prefix}_case_{number}"), heading.clone());
                    file.tests.push(Test { name, subject, ..test })
                }
                Err(omission) => *file.omitted.entry(omission).or_default() += 1,
            }
        }
    }

    fn test(
        &self,
        placement: &Placement,
        subject: &Subject,
        found: &Found,
        case: &Case,
    ) -> Written<Test> {
        let bodies =
            Bodies { rerun: self.rerun, knowledge: &self.knowledge, watch: &self.watch, subject };
        let (error, is_test) = (found.ending.error.as_ref(), subject.setup.kind == Kind::Test);
        let fails = case.outcome == Outcome::Fail;
        let is_fatal = error.is_some_and(|error| error.kind() != ErrorKind::Panic);
        let body = match subject.function() {
            _ if case.schedule.is_some() => Err(Omission::Racy),
            _ if subject.setup.isolate.is_some() => Err(Omission::Isolated),
            _ if is_fatal && !(is_test && fails) => Err(Omission::Fatal),
            Some(_) if !placement.reaches(subject.setup.root.as_deref()) => Err(Omission::Private),
            Some(function) => bodies.of_function(function, found),
            None if !is_test => Err(Omission::NotRust),
            None if matches!(placement, Placement::Target) => Err(Omission::Elsewhere),
            None => bodies.of_test(found),
        }?;
        // An overflow from the top of `usize` is one on any machine.
        let is_portable_bug = fails && case.cause == Some(Cause::Overflow) && !body.has_fixed_size;
        let runs = if body.needs.sdk() || body.replays {
            Runs::WithSdk
        } else if body.needs.world() || is_fatal {
            Runs::Simulated
        } else if body.needs.explored_build() {
            Runs::AsExplored
        } else if body.has_large_size && !is_portable_bug {
            Runs::Narrow
        } else {
            Runs::Anywhere
        };
        let observed = case.observed.iter().filter(|_| is_test);
        let mut comments: Vec<_> =
            observed.map(|(name, value)| format!("Observes {name} = {value}")).collect();
        comments.extend(fails.then(|| format!("Fails: {}", case.message)));
        let start = |message: &str| {
            message.lines().next().unwrap_or_default().chars().take(MAX_EXPECTED).collect()
        };
        let expected_panic = error.filter(|_| !fails).map(|error| match error.message() {
            // The payload is no string.
            "Box<dyn Any>" => String::new(),
            message => start(message),
        });
        Ok(Test {
            name: String::new(),
            subject: String::new(),
            runs,
            fails,
            allowed: Vec::new(),
            comments,
            expected_panic,
            statements: body.statements,
        })
    }
}
