//! Records which thread holds each of the locks that the host keeps for a process.

use super::wait::LockId;
use crate::ids::ThreadId;

/// The reentrant locks that a process's threads hold, with one entry for each acquisition.
#[derive(Default)]
pub(crate) struct HeldLocks(Vec<(LockId, ThreadId)>);

impl HeldLocks {
    /// Gives `lock` to `thread` and returns true, unless another thread holds the lock.
    pub fn try_acquire(&mut self, lock: LockId, thread: ThreadId) -> bool {
        let is_free = self.0.iter().all(|&(held, owner)| held != lock || owner == thread);
        self.0.extend(is_free.then_some((lock, thread)));
        is_free
    }

    /// Undoes the latest acquisition of `lock`, if there is one. There may be none, because the guest
    /// supplies the ids of the locks that the `moles` SDK uses.
    pub fn release(&mut self, lock: LockId) {
        if let Some(index) = self.0.iter().rposition(|&(held, _)| held == lock) {
            self.0.remove(index);
        }
    }
}
