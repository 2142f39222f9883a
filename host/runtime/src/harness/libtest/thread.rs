//! Gives the guest's thread a test's name, as libtest does by spawning one.

use crate::catalog::KnownFunction;
use crate::catalog::rust::layouts::{Buffer, THREAD_WORDS};
use crate::error::Error;
use crate::features::trace::needs_unnamed_thread;
use crate::ids::Address;
use crate::machine::Guest;

/// Renames the guest's current thread.
///
/// std has no function for that. So std is asked to make a second `Thread` value with the new name,
/// which shows at which offset a `Thread` keeps its name, and the name is written at that offset in the
/// current one. If the module lacks std's functions for those steps, the thread keeps the name `main`.
pub(super) fn name_current(guest: &mut Guest<'_>, name: &str) -> Result<(), Error> {
    let known = |function| guest.module().catalog().known(function);
    let Some((new, current)) = known(KnownFunction::NewThread)
        .zip(known(KnownFunction::CurrentThread))
        .filter(|_| !needs_unnamed_thread(guest))
    else {
        return Ok(());
    };
    // With room for the NUL that std adds, the text stays where it is.
    let (length, capacity) = (name.len() as u32, name.len() as u32 + 1);
    let address = guest.allocate(capacity, 1)?;
    guest.write(address, name.as_bytes())?;
    let named = guest.with_scratch(Buffer::SIZE, |guest, name| {
        guest.write_words(name, &Buffer { capacity, address: address.0, length }.words())?;
        guest.call_function(new, &[u64::MAX, name.into()])
    })?;
    let words = guest.words::<THREAD_WORDS>(Address::of(named[0]))?;
    let Some(at) = words.windows(2).position(|pair| pair == [address.0, capacity]) else {
        return Ok(());
    };
    let place = Address::of(guest.call_function(current, &[])?[0]) + 4 * at as u32;
    guest.write_words(place, &[address.0, capacity])
}
