//! Accounting for memory that the host holds on a guest's behalf.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::error::Limit;

/// An allowance of host memory, in bytes, that all of its [`Reservation`]s draw from. Clones share
/// one allowance.
#[derive(Clone, Debug)]
pub(crate) struct Budget {
    /// The bytes of a memory budget that are reserved. It is atomic only so that the simulated
    /// machine can move to another thread; one thread uses it at a time.
    used: Arc<AtomicU64>,
    limit: u64,
}

/// Bytes of host memory that count against a test's limit until this value is dropped.
#[derive(Debug)]
#[must_use]
pub struct Reservation {
    budget: Budget,
    bytes: u64,
}

impl Budget {
    pub fn new(limit: u64) -> Self {
        Budget { used: Arc::default(), limit }
    }

    /// Returns an empty reservation against this memory budget, which its owner can grow.
    pub fn reservation(&self) -> Reservation {
        Reservation { budget: self.clone(), bytes: 0 }
    }
}

impl Reservation {
    /// Adds `bytes` to this reservation of host memory. If too little of the limit is left, it fails
    /// and reserves none.
    pub(crate) fn grow(&mut self, bytes: usize) -> Result<(), Limit> {
        let (Budget { used, limit }, bytes) = (&self.budget, bytes as u64);
        if bytes > limit - used.load(Relaxed) {
            return Err(Limit::Memory(*limit));
        }
        used.fetch_add(bytes, Relaxed);
        self.bytes += bytes;
        Ok(())
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        let used = self.budget.used.fetch_sub(self.bytes, Relaxed);
        debug_assert!(used >= self.bytes, "a budget counts the bytes of each of its reservations");
    }
}
