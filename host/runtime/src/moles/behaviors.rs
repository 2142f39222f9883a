//! Behaviours, which say what a call does when no mole takes it.

use moles_abi::behavior;

use crate::catalog::SourceFunction;
use crate::error::Error;

/// What a call without a mole does. It mirrors the SDK's `Behavior`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Behavior {
    NotImplemented,
    DefaultValue,
    Fallthrough,
    Choose,
}

impl Behavior {
    /// Decodes what a call without a mole does from `code`, a constant of `moles_abi::behavior` that
    /// the guest has passed.
    pub fn from_code(code: u32) -> Result<Self, Error> {
        match code {
            behavior::NOT_IMPLEMENTED => Ok(Behavior::NotImplemented),
            behavior::DEFAULT_VALUE => Ok(Behavior::DefaultValue),
            behavior::FALLTHROUGH => Ok(Behavior::Fallthrough),
            behavior::CHOOSE => Ok(Behavior::Choose),
            _ => Err(Error::trap(format!("there is no behaviour {code}: install a newer molerun"))),
        }
    }

    /// The constant of `moles_abi::behavior` for this way of handling calls without a mole, by which
    /// the interceptor remembers how to answer. None for `Fallthrough`, under which the real function
    /// runs.
    pub fn token(self) -> Option<u32> {
        match self {
            Behavior::NotImplemented => Some(behavior::NOT_IMPLEMENTED),
            Behavior::DefaultValue => Some(behavior::DEFAULT_VALUE),
            Behavior::Fallthrough => None,
            Behavior::Choose => Some(behavior::CHOOSE),
        }
    }
}

/// What calls without a mole do, for each Rust path of a type, a module or a crate that the test has
/// given to `moles::behave`, oldest first. Each path is listed once, so the size of the Wasm module
/// bounds the list.
#[derive(Default)]
pub(crate) struct PathBehaviors(Vec<(String, Behavior)>);

impl PathBehaviors {
    /// Sets what calls without a mole do for the functions under the Rust path `path`, in place of
    /// any earlier setting. Returns true if there was none.
    pub fn set(&mut self, path: &str, behavior: Behavior) -> bool {
        let count = self.0.len();
        self.0.retain(|(other, _)| other != path);
        self.0.push((path.to_owned(), behavior));
        self.0.len() > count
    }

    /// What a call of `source_fn` does without a mole, as `moles::behave` has set it for the longest
    /// Rust path that contains the function. Of equally long paths, the newest wins.
    pub fn of(&self, source_fn: &SourceFunction) -> Option<Behavior> {
        let applying = self.0.iter().filter(|(path, _)| source_fn.is_within(path));
        applying.max_by_key(|(path, _)| path.len()).map(|&(_, behavior)| behavior)
    }
}
