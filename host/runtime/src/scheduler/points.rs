//! The points at which a schedule may interrupt a thread: before an atomic access or a system call.

use wasmtime::{AsContextMut, Caller};

use super::schedules::{self, Access, Arrival, Pause, Target};
use super::switching::{give_way, is_alone};
use crate::error::Error;
use crate::ids::Address;
use crate::machine::{Guest, State};

/// The calls whose order with other threads' work shows only in values that may be any.
const UNORDERED: [&str; 5] =
    ["clock_gettime", "__clock_gettime64", "getrandom", "getentropy", "sysconf"];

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

/// Lets a schedule run another thread before this one makes the call of that name.
pub(crate) fn before_system_call(guest: &mut Guest<'_>, name: &'static str) -> Result<(), Error> {
    if !schedules::has_threads_to_direct(guest) || UNORDERED.contains(&name) {
        return Ok(());
    }
    let site =
        name.bytes().fold(0u32, |hash, byte| hash.wrapping_mul(31).wrapping_add(byte.into()));
    let stack_pointer = guest.stack_pointer().unwrap_or(0);
    let access = Access::new(guest, Target::World, [site, stack_pointer], true);
    offer(guest, access)
}

fn offer(guest: &mut Guest<'_>, access: Access) -> Result<(), Error> {
    let Arrival { stops, is_told } = schedules::arrive(guest, access);
    if stops && !is_alone(guest) {
        give_way(guest, Pause::Point)?;
    }
    if is_told {
        schedules::depart(guest, access);
    }
    Ok(())
}
