//! How a run ended, and what makes two failures the same one.

use std::path::PathBuf;

use molerun_host::tooling::prelude::*;
use molerun_host::tooling::{Choices, UnmetRequest, has_threads, unmet_requests};
use molerun_host::{Error, ErrorKind, Instance, Module};

use crate::expr::digest;

/// What a run says of its inputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It ran to its end, or panicked in a way that is allowed.
    Pass,
    /// It panicked, trapped or passed a limit.
    Fail,
    /// An assumption does not hold for them.
    Rejected,
}

/// What a run did.
#[derive(Debug)]
pub struct Ending {
    /// Whether it passed.
    pub verdict: Verdict,
    /// What stopped it, an allowed panic too.
    pub error: Option<Error>,
    /// What it asked for and showed.
    pub choices: Choices,
    /// The coverage counters that are not zero, each with its count.
    pub hits: Vec<(u32, u8)>,
    /// Whether it started a thread or a process.
    pub has_threads: bool,
    /// The hidden files and the unset variables that the run asked for. Empty for a mutated run.
    pub withheld: Withheld,
}

/// What a run asked for and did not get, and what may therefore be a secret that was kept from it.
#[derive(Debug, Default)]
pub struct Withheld {
    /// The host's files and folders that the run's settings hide.
    pub paths: Vec<PathBuf>,
    /// The names of the unset variables. They are only noted in an instance that watches its variables.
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
        Ending { verdict, error, choices, hits, has_threads, withheld: Withheld::default() }
    }

    /// The ending, unless it was molerun that failed. That says nothing of the code, and is no case.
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

    /// Whether it ran into a limit, as that of its time.
    pub(crate) fn is_cut_short(&self) -> bool {
        self.error.as_ref().is_some_and(|error| error.kind() == ErrorKind::Limit)
    }

    /// Whether saved inputs did not fit the subject.
    pub(crate) fn is_stale(&self) -> bool {
        self.error.as_ref().is_some_and(|error| error.kind() == ErrorKind::Stale)
    }

    /// Equal for runs that end in the same way: by the same calls out of the same line of the
    /// user's code, or with a result of the same shape.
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
        // Where time or stack runs out is chance.
        let place = if error.kind() == ErrorKind::Limit { &[] } else { calls };
        let words: String = error
            .message()
            .chars()
            .filter(|c| place.is_empty() && c.is_alphabetic())
            .take(24)
            .collect();
        digest((format!("{:?}", error.kind()), place, words))
    }
}
