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
    /// Reads the number by which the ABI gives a behaviour.
    pub fn from_code(code: u32) -> Result<Self, Error> {
        match code {
            behavior::NOT_IMPLEMENTED => Ok(Behavior::NotImplemented),
            behavior::DEFAULT_VALUE => Ok(Behavior::DefaultValue),
            behavior::FALLTHROUGH => Ok(Behavior::Fallthrough),
            behavior::CHOOSE => Ok(Behavior::Choose),
            _ => Err(Error::trap(format!("there is no behaviour {code}: install a newer molerun"))),
        }
    }

    /// The token with which a handler takes a call under this behaviour, which is the ABI's number.
    /// None for `Fallthrough`, under which the call is not taken.
    pub fn token(self) -> Option<u32> {
        match self {
            Behavior::NotImplemented => Some(behavior::NOT_IMPLEMENTED),
            Behavior::DefaultValue => Some(behavior::DEFAULT_VALUE),
            Behavior::Fallthrough => None,
            Behavior::Choose => Some(behavior::CHOOSE),
        }
    }
}

/// The behaviours that the test has given to the paths of types, modules and crates, oldest first.
/// Each path is listed once, so the size of the module bounds the list.
#[derive(Default)]
pub(crate) struct PathBehaviors(Vec<(String, Behavior)>);

impl PathBehaviors {
    /// Gives `path` a behaviour in place of any that it had. Returns true if it had none.
    pub fn set(&mut self, path: &str, behavior: Behavior) -> bool {
        let count = self.0.len();
        self.0.retain(|(other, _)| other != path);
        self.0.push((path.to_owned(), behavior));
        self.0.len() > count
    }

    /// The behaviour of the longest path that contains a function; of equally long paths, the newest.
    pub fn of(&self, source_fn: &SourceFunction) -> Option<Behavior> {
        let applying = self.0.iter().filter(|(path, _)| source_fn.is_within(path));
        applying.max_by_key(|(path, _)| path.len()).map(|&(_, behavior)| behavior)
    }
}
