//! Reads the payload of a panic.

use crate::catalog::rust::panics::{NON_STRING_PAYLOAD, payload_text};
use crate::ids::Address;
use crate::machine::Guest;

/// Reads the message from a guest's panic payload, a `dyn Any` given as the addresses of its value
/// and its vtable. `None` if the vtable is unreadable.
pub(super) fn message(guest: &Guest<'_>, [value, vtable]: [u32; 2]) -> Option<String> {
    let vtable = guest.words(Address(vtable)).ok()?;
    let place = guest.words(Address(value)).ok().and_then(|value| payload_text(vtable, value));
    let text = place.and_then(|(address, length)| guest.text(Address(address), length).ok());
    Some(text.unwrap_or(NON_STRING_PAYLOAD).to_owned())
}
