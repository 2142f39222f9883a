//! Reentrant locks that let one thread at a time into a closure which need not be safe to share.

use super::switching::{block, wake};
use crate::error::Error;
use crate::machine::{Guest, LockId, Wait};

/// Waits until no other thread holds `lock`, and takes it. A thread may take the same lock again.
pub(crate) fn acquire_lock(guest: &mut Guest<'_>, lock: LockId) -> Result<(), Error> {
    // Only Linux has threads, and this is on the path of every moled call.
    if !guest.is_linux() {
        return Ok(());
    }
    let id = guest.thread_id();
    while !guest.held_locks().try_acquire(lock, id) {
        block(guest, Wait::Lock(lock), None)?;
    }
    Ok(())
}

/// Undoes one [`acquire_lock`], and wakes the threads that wait for `lock`.
pub(crate) fn release_lock(guest: &mut Guest<'_>, lock: LockId) {
    if guest.is_linux() {
        guest.held_locks().release(lock);
        wake(guest, Wait::Lock(lock), usize::MAX);
    }
}
