//! `pthread_create` and the other functions for threads and their attributes.

use super::status::{
    AGAIN, INVALID, NO_SUCH_PROCESS, OUT_OF_RANGE, Status, WOULD_DEADLOCK, unsupported,
};
use crate::ids::{Address, ThreadId};
use crate::machine::Guest;
use crate::scheduler;

/// The offset of the stack size in a `pthread_attr_t`. That struct is opaque to the guest, so
/// molerun chooses its layout.
const STACK_SIZE: u32 = 0;
const IS_DETACHED: u32 = 4;
const GUARD_SIZE: u32 = 8;
const STACK_START: u32 = 12;

/// `PTHREAD_STACK_MIN` of musl.
const LEAST_STACK: u32 = 2048;
/// The most bytes in a thread's name, counting its NUL.
const NAME_SIZE: u32 = 16;

/// The thread that the `pthread_t` `handle` names. A handle is the thread's id plus one, so that it
/// is never zero.
pub(super) fn thread_of(handle: u32) -> ThreadId {
    ThreadId(handle.wrapping_sub(1))
}

fn handle_of(id: ThreadId) -> u32 {
    id.0.wrapping_add(1)
}

fn put(guest: &mut Guest<'_>, address: u32, value: u32) -> Status {
    guest.write(Address(address), &value.to_le_bytes())?;
    Ok(0)
}

pub(crate) fn create(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    let [stack_size, is_detached] = match args[1] {
        0 => [scheduler::DEFAULT_STACK, 0],
        attributes => guest.words(Address(attributes))?,
    };
    let id = scheduler::spawn(guest, [args[2], args[3]], stack_size)?.ok_or(AGAIN)?;
    if is_detached != 0 {
        guest.scheduler_mut().detach(id);
    }
    put(guest, args[0], handle_of(id))
}

pub(crate) fn join(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    if thread_of(args[0]) == guest.thread_id() {
        return Err(WOULD_DEADLOCK);
    }
    let result = scheduler::join(guest, thread_of(args[0]))?.ok_or(INVALID)?;
    if args[1] == 0 { Ok(0) } else { put(guest, args[1], result) }
}

pub(crate) fn detach(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    if guest.scheduler_mut().detach(thread_of(args[0])) { Ok(0) } else { Err(NO_SUCH_PROCESS) }
}

pub(crate) fn current(guest: &mut Guest<'_>, _: &[u32]) -> Status {
    Ok(handle_of(guest.thread_id()))
}

pub(crate) fn gettid(guest: &mut Guest<'_>, _: &[u32]) -> Status {
    Ok(guest.thread_id().as_process().0)
}

pub(crate) fn set_name(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    let name = name_at(guest, args[1]).filter(|name| name.len() < NAME_SIZE as usize);
    let name = String::from_utf8_lossy(name.ok_or(OUT_OF_RANGE)?).into_owned();
    if guest.scheduler_mut().set_name(thread_of(args[0]), name) {
        Ok(0)
    } else {
        Err(NO_SUCH_PROCESS)
    }
}

fn name_at<'g>(guest: &'g Guest<'_>, address: u32) -> Option<&'g [u8]> {
    guest.bytes().get(address as usize..)?.split(|&byte| byte == 0).next()
}

pub(crate) fn get_name(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    let thread = guest.scheduler().thread(thread_of(args[0])).ok_or(NO_SUCH_PROCESS)?;
    if args[2] < NAME_SIZE {
        return Err(OUT_OF_RANGE);
    }
    let name = thread.name().unwrap_or("").bytes().take(NAME_SIZE as usize - 1).chain([0]);
    guest.write(Address(args[1]), &name.collect::<Vec<_>>())?;
    Ok(0)
}

pub(crate) fn prctl(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    const SET_NAME: u32 = 15;
    const GET_NAME: u32 = 16;
    let id = guest.thread_id();
    match args[0] {
        SET_NAME => {
            let [address] = guest.words(Address(args[1]))?;
            let name = name_at(guest, address).unwrap_or_default();
            let name = String::from_utf8_lossy(&name[..name.len().min(NAME_SIZE as usize - 1)]);
            let name = name.into_owned();
            guest.scheduler_mut().set_name(id, name);
            Ok(0)
        }
        GET_NAME => {
            let [address] = guest.words(Address(args[1]))?;
            get_name(guest, &[handle_of(id), address, NAME_SIZE])
        }
        option => Err(unsupported(&format!("`prctl` with the option {option}"))),
    }
}

pub(crate) fn init_attributes(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    guest.write_words(Address(args[0]), &[scheduler::DEFAULT_STACK, 0, 0, 0])?;
    Ok(0)
}

/// `pthread_getattr_np`, which reports where the calling thread's stack is.
pub(crate) fn describe(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    if thread_of(args[0]) != guest.thread_id() {
        return Err(unsupported("`pthread_getattr_np` for another thread"));
    }
    let stack = guest.stack_range();
    guest.write_words(
        Address(args[1]),
        &[stack.end.0.wrapping_sub(stack.start.0), 0, 0, stack.start.0],
    )?;
    Ok(0)
}

pub(crate) fn set_stack_size(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    if args[1] < LEAST_STACK { Err(INVALID) } else { set(guest, args, STACK_SIZE) }
}

pub(crate) fn set_detached(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    if args[1] > 1 { Err(INVALID) } else { set(guest, args, IS_DETACHED) }
}

pub(crate) fn set_guard_size(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    set(guest, args, GUARD_SIZE)
}

pub(crate) fn get_stack_size(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    get(guest, args, STACK_SIZE)
}

pub(crate) fn get_guard_size(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    get(guest, args, GUARD_SIZE)
}

pub(crate) fn get_stack(guest: &mut Guest<'_>, args: &[u32]) -> Status {
    get(guest, args, STACK_START)?;
    get(guest, &[args[0], args[2]], STACK_SIZE)
}

fn set(guest: &mut Guest<'_>, args: &[u32], field: u32) -> Status {
    put(guest, args[0].wrapping_add(field), args[1])
}

fn get(guest: &mut Guest<'_>, args: &[u32], field: u32) -> Status {
    let [value] = guest.words(Address(args[0]) + field)?;
    put(guest, args[1], value)
}
