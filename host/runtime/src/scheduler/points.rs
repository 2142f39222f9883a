//! The points at which a schedule may interrupt a thread: before an atomic access or a system call.

use wasmtime::{AsContextMut, Caller};

use super::chooser::Pause;
use super::schedules::{self, Access, Arrival, Target};
use super::switching::give_way;
use crate::error::Error;
use crate::ids::Address;
use crate::machine::{Guest, State};

/// The system calls before which a thread schedule never interrupts a thread. Their order relative to
/// other threads shows only in values that the guest cannot rely on anyway.
const UNORDERED: [&str; 5] =
    ["clock_gettime", "__clock_gettime64", "getrandom", "getentropy", "sysconf"];

/// The host function that an instrumented guest calls before each atomic access, so that a thread
/// schedule may switch threads there. The guest passes the address, an id of the instruction, its
/// stack pointer, and a flag that is zero for a load.
pub(super) fn before_atomic(
    mut caller: Caller<'_, State>,
    address: u32,
    site: u32,
    stack_pointer: u32,
    may_write: u32,
) -> wasmtime::Result<()> {
    let guest = &mut Guest(caller.as_context_mut());
    let target = Target::Memory(guest.process_id().0, Address(address));
    let access = Access::new(guest, target, [site, stack_pointer], may_write != 0);
    Ok(offer(guest, access)?)
}

/// Lets the thread schedule being tried, if any, run another thread before the running thread makes
/// the system call `name`.
pub(crate) fn before_system_call(guest: &mut Guest<'_>, name: &'static str) -> Result<(), Error> {
    if !schedules::has_threads_to_order(guest) || UNORDERED.contains(&name) {
        return Ok(());
    }
    // Any hash of the name would do, but schedules that users have saved depend on this hash.
    let site =
        name.bytes().fold(0u32, |hash, byte| hash.wrapping_mul(31).wrapping_add(byte.into()));
    let stack_pointer = guest.stack_pointer().unwrap_or(0);
    let access = Access::new(guest, Target::World, [site, stack_pointer], true);
    offer(guest, access)
}

/// Lets the thread schedule being tried interrupt the running thread before it makes `access`, an
/// atomic access or a system call.
fn offer(guest: &mut Guest<'_>, access: Access) -> Result<(), Error> {
    let Arrival { stops, is_narrated } = schedules::arrive(guest, access);
    if stops && !guest.is_forked() {
        give_way(guest, Pause::Point)?;
    }
    if is_narrated {
        schedules::narrate_access(guest, access);
    }
    Ok(())
}
