//! The verdict on a test's expectations and moles, once the test has ended.

use std::collections::BTreeMap;

use super::faults::verify_faults;
use super::{instantiations, swallowed};
use crate::error::Error;
use crate::ids::Address;
use crate::machine::{Component, Guest, Restart, Scope};

#[derive(Default)]
pub(super) struct Verdict {
    /// The pointer to the guest's function that verifies them.
    verifier: Option<u32>,
    /// The first that was broken, whatever became of its panic.
    pub broken: Option<String>,
    /// Why the `never()` of a mole may have missed a call.
    pub doubts: BTreeMap<usize, String>,
}

impl Component for Verdict {
    const SCOPE: Scope = Scope::Process;
    const ON_RESTART: Restart<Self> = Restart::Reset;
}

pub fn on_finish(guest: &mut Guest<'_>, function: u32) -> Result<(), Error> {
    guest.state::<Verdict>().verifier = Some(function);
    Ok(())
}

pub fn expectation_broken(guest: &mut Guest<'_>, text: Address, length: u32) -> Result<(), Error> {
    let text = guest.text(text, length)?.to_owned();
    guest.state::<Verdict>().broken.get_or_insert(text);
    Ok(())
}

/// Whether a failure is the panic of an expectation.
pub(crate) fn is_broken_expectation(guest: &Guest<'_>, error: &Error) -> bool {
    guest.peek::<Verdict>().and_then(|verdict| verdict.broken.as_deref()) == Some(error.message())
}

/// Verifies expectations, once the test has ended.
pub(crate) fn finish(guest: &mut Guest<'_>) -> Result<(), Error> {
    let check_caught = |guest: &mut Guest<'_>| match &guest.state::<Verdict>().broken {
        Some(cause) => Err(Error::trap(format!(
            "an expectation was broken, and its panic was caught: {cause}"
        ))),
        None => Ok(()),
    };
    check_caught(guest)?;
    if let Some(function) = guest.state::<Verdict>().verifier.take() {
        guest.call_pointer(function, &[])?;
    }
    // Other threads may have run meanwhile.
    check_caught(guest)?;
    swallowed::verify(guest)?;
    instantiations::verify(guest)?;
    verify_faults(guest)?;
    guest
        .state::<Verdict>()
        .doubts
        .pop_first()
        .map_or(Ok(()), |(_, why)| Err(Error::unmoleable(why)))
}
