//! A lock for the library's own state.

use core::cell::UnsafeCell;
use core::sync::atomic::{AtomicBool, Ordering};

use crate::host;

pub struct Lock<T> {
    held: AtomicBool,
    value: UnsafeCell<T>,
}

// SAFETY: the flag lets one thread at a time reach the value. `T` need not be `Send`, because this
// crate's values hold only plain data and pointers to the heap, which any thread may use.
unsafe impl<T> Sync for Lock<T> {}

impl<T> Lock<T> {
    pub const fn new(value: T) -> Self {
        Self { held: AtomicBool::new(false), value: UnsafeCell::new(value) }
    }

    pub fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        // The usual case stays out of the loop, whose header is a point of preemption.
        if self.held.swap(true, Ordering::Acquire) {
            self.wait();
        }
        // SAFETY: this thread has changed the flag from false to true, and clears it only after
        // `work` has returned. So no other reference to the value exists meanwhile.
        let result = work(unsafe { &mut *self.value.get() });
        self.held.store(false, Ordering::Release);
        result
    }

    #[cold]
    fn wait(&self) {
        while self.held.swap(true, Ordering::Acquire) {
            host::sched_yield();
        }
    }
}
