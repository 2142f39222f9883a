//! Writes the explorer's cases as Rust: as calls in its reports, and as the `#[test]`s of `--emit`.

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
use assertions::ModuleFacts;
use bodies::{Bodies, call_of_test};
pub use existing::{Conflict, Existing};
pub use file::{Placement, Tests};
use needs::Watch;
pub use omission::Omission;
use spelling::Spelling;
pub use spelling::brief;
pub use test::{Runs, Test};
use writer::{Purpose, Writer, Written};

/// In a generated test, `#[should_panic]` expects at most this many characters from the start of a
/// panic's message.
const MAX_EXPECTED: usize = 100;

/// Writes the cases of one module as Rust calls, for the explorer's reports.
pub struct Calls(Spelling);

/// A case as a report shows it: the statements that build the arguments, and then the call.
pub struct Shown {
    /// Lines of Rust. The last is the call, and only the others end with a semicolon.
    pub statements: Vec<String>,
    /// The names of a case's inputs that its Rust call in a report does not show, such as the results
    /// of faked functions.
    pub others: Vec<String>,
    /// Whether code in another crate could make the call that a report shows for a case, since all
    /// that the call uses is public.
    pub is_public: bool,
}

impl Calls {
    /// Prepares to write the cases that the explorer has found in `module` as Rust calls, for its
    /// reports.
    pub fn new(module: &Module) -> Calls {
        Calls(Spelling::new(module, None))
    }

    /// Writes a case as a Rust call of the explored function or test, for a report. The case of a
    /// whole program has no call, so all its inputs are in [`Shown::others`].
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

/// Writes the cases of one module as `#[test]` functions.
pub struct Emitter<'a> {
    rerun: &'a Rerun<'a>,
    facts: Arc<ModuleFacts>,
    watch: Watch,
}

impl<'a> Emitter<'a> {
    /// Prepares to write the explorer's cases as Rust tests. `placement` says how cargo compiles
    /// their file, and `moled` are the globs of the functions that have moles from the command line.
    pub fn new(rerun: &'a Rerun<'a>, placement: &Placement, moled: &[String]) -> Self {
        let spelling = Spelling::new(rerun.module, placement.home_module());
        let conditional = conditional::functions(&spelling, matches!(placement, Placement::Target));
        let facts = Arc::new(ModuleFacts { observers: observers::find(&spelling), spelling });
        Emitter { rerun, facts, watch: Watch::new(rerun.module, moled, &conditional) }
    }

    /// Adds a generated test to a file for each case of an explored function or test, or counts why
    /// the case cannot be one. Each case comes both as the search found it and in its saved form.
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
        let bodies = Bodies { rerun: self.rerun, facts: &self.facts, watch: &self.watch, subject };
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
        // An overflow of a value that is written relative to `usize::MAX` happens at any width.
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
