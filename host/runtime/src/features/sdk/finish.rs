//! The verdict on a test's expectations and moles, once the test has ended.

use super::faults::verify_faults;
use super::{instantiations, prohibitions, swallowed};
use crate::error::Error;
use crate::ids::Address;
use crate::machine::Guest;

pub fn on_finish(guest: &mut Guest<'_>, function: u32) -> Result<(), Error> {
    guest.moles_mut().verdict.set_verifier(function);
    Ok(())
}

pub fn expectation_broken(guest: &mut Guest<'_>, text: Address, length: u32) -> Result<(), Error> {
    let text = guest.text(text, length)?.to_owned();
    guest.moles_mut().verdict.note_broken(text);
    Ok(())
}

/// Whether `error` is the panic with which the SDK reported a broken expectation.
pub(crate) fn is_broken_expectation(guest: &Guest<'_>, error: &Error) -> bool {
    guest.moles().verdict.first_broken() == Some(error.message())
}

/// Checks, after a test has returned, for whatever the `moles` crate promises to fail it for:
/// expectations that are unmet or were broken, swallowed panics, moles that missed calls, and
/// injected I/O faults that never happened.
pub(crate) fn finish(guest: &mut Guest<'_>) -> Result<(), Error> {
    let check_caught = |guest: &Guest<'_>| match guest.moles().verdict.first_broken() {
        Some(cause) => Err(Error::trap(format!(
            "an expectation was broken, and its panic was caught: {cause}"
        ))),
        None => Ok(()),
    };
    check_caught(guest)?;
    if let Some(function) = guest.moles_mut().verdict.take_verifier() {
        guest.call_pointer(function, &[])?;
    }
    // Other threads may have run meanwhile.
    check_caught(guest)?;
    swallowed::verify(guest)?;
    instantiations::verify(guest)?;
    verify_faults(guest)?;
    prohibitions::verify(guest)
}
