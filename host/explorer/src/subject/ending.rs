//! How a run ended, and what makes two failures the same one.

use std::path::PathBuf;

use molerun_host::tooling::guest::{Choices, Component, Restart, Scope};
use molerun_host::tooling::prelude::*;
use molerun_host::tooling::schedules::has_threads;
use molerun_host::tooling::testing::{UnmetRequest, unmet_requests};
use molerun_host::{Error, ErrorKind, Instance, Module};

use crate::expr::digest;

/// A failure that has no location, such as an exceeded limit, is told from others by this many of the
/// first letters of its message.
const SIGNATURE_LETTERS: usize = 24;

/// Whether a run passed, failed, or had inputs that do not count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// The run returned normally, or ended in a panic that the test allows.
    Pass,
    /// The run panicked, trapped, deadlocked or exceeded a limit.
    Fail,
    /// An `assume!`, a factory or a constructor has rejected the run's inputs.
    Rejected,
}

/// How one run of an explored test, function or program ended, and what the run covered and observed.
#[derive(Debug)]
pub struct Ending {
    /// Whether the run passed, failed or was rejected.
    pub verdict: Verdict,
    /// The error that ended the run. A panic that the test allows is here too.
    pub error: Option<Error>,
    /// The inputs that the run asked for, and the values that it observed.
    pub choices: Choices,
    /// The index and the count of each coverage counter that the run has hit, in order.
    pub hits: Vec<(u32, u8)>,
    /// Whether the run started a thread or a process.
    pub has_threads: bool,
    /// The hidden host files and the unset environment variables that the run asked for. Empty for a
    /// run of the fuzzer.
    pub withheld: Withheld,
    /// Whether the run was rejected because molerun cannot make a value of some parameter's type.
    pub(crate) lacks_argument: bool,
}

/// Set during a run when an argument of the explored function has a type that molerun cannot make.
#[derive(Default)]
pub(super) struct LacksArgument(pub bool);

impl Component for LacksArgument {
    const SCOPE: Scope = Scope::Test;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

/// The hidden host files and the unset environment variables that a run asked for. They may be
/// secrets that molerun kept from it.
#[derive(Debug, Default)]
pub struct Withheld {
    /// The host's files and folders that the run's settings hide.
    pub paths: Vec<PathBuf>,
    /// The names of the unset environment variables that a run asked for. They are only noted in a
    /// Wasm instance that is set to watch for such requests.
    pub variables: Vec<String>,
}

impl Withheld {
    pub(super) fn of(instance: &mut Instance) -> Withheld {
        let variable = |request| match request {
            UnmetRequest::Variable(name) => Some(name),
            _ => None,
        };
        let variables = unmet_requests(&mut instance.guest()).into_iter().filter_map(variable);
        Withheld { variables: variables.collect(), paths: instance.hidden_requests() }
    }
}

impl Ending {
    pub(super) fn new(instance: &mut Instance, result: Result<(), Error>) -> Ending {
        let mut guest = instance.guest();
        let (choices, error) = (std::mem::take(guest.state::<Choices>()), result.err());
        let is_allowed = |error: &Error| {
            choices.allowed_panics.iter().any(|text| error.message().contains(text))
        };
        let verdict = match &error {
            None => Verdict::Pass,
            Some(error) if error.kind() == ErrorKind::Assumption => Verdict::Rejected,
            Some(error) if error.kind() == ErrorKind::Panic && is_allowed(error) => Verdict::Pass,
            Some(_) => Verdict::Fail,
        };
        let (hits, has_threads) = (crate::coverage::hits(&guest), has_threads(&guest));
        let lacks_argument = guest.peek::<LacksArgument>().is_some_and(|lacks| lacks.0);
        let withheld = Withheld::default();
        Ending { verdict, error, choices, hits, has_threads, withheld, lacks_argument }
    }

    /// Returns a run's outcome if the code under test caused it, and otherwise molerun's own error.
    /// Such an error says nothing about that code, so it must not become a saved case.
    ///
    /// # Errors
    /// When molerun could not make the run.
    pub fn of_the_code(self) -> Result<Ending, Error> {
        use ErrorKind::{
            InvalidModule, Io, Mismatch, Uninhabited, UnknownName, Unmoleable, Unsupported,
        };
        match self.error {
            Some(error)
                if matches!(
                    error.kind(),
                    Unsupported
                        | Unmoleable
                        | UnknownName
                        | Mismatch
                        | Uninhabited
                        | InvalidModule
                        | Io
                ) =>
            {
                Err(error)
            }
            _ => Ok(self),
        }
    }

    /// Whether the run exceeded a limit, such as that on its time or its memory.
    pub(crate) fn is_cut_short(&self) -> bool {
        self.error.as_ref().is_some_and(|error| error.kind() == ErrorKind::Limit)
    }

    /// Whether a saved case's inputs no longer fit the parameters of its test or function.
    pub(crate) fn is_stale(&self) -> bool {
        self.error.as_ref().is_some_and(|error| error.kind() == ErrorKind::Stale)
    }

    /// A hash that is equal for runs that end in the same way. Failures are alike if the same line of
    /// the user's code leads to them through the same calls. Other runs are alike if their results
    /// have the same variants and booleans.
    pub(crate) fn signature(&self, module: &Module) -> u64 {
        let Some(error) = &self.error else { return digest(&self.choices.result_shape) };
        let is_own = |&offset: &u32| {
            module
                .info()
                .symbols()
                .function_at(offset)
                .is_some_and(|id| module.info().catalog().is_own_code(id))
        };
        let stack = error.stack();
        let calls = &stack[..stack.iter().position(is_own).map_or(stack.len(), |own| own + 1)];
        // The place at which a limit is reached is arbitrary, so such failures are told apart by their
        // words.
        let place = if error.kind() == ErrorKind::Limit { &[] } else { calls };
        let words: String = error
            .message()
            .chars()
            .filter(|c| place.is_empty() && c.is_alphabetic())
            .take(SIGNATURE_LETTERS)
            .collect();
        digest((format!("{:?}", error.kind()), place, words))
    }
}
