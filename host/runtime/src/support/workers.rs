//! Threads with stack enough for guests.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Condvar, Mutex, PoisonError};

/// The bytes of machine stack that a guest may use on a worker.
///
/// A machine frame's size depends on the compiler tier. So that the tier cannot decide a verdict,
/// this is 32 times the 8 MiB stack that a guest has in its own memory, and that one runs out first.
/// Untouched pages cost only address space, so the size is small only where that is scarce.
pub(crate) fn guest_stack() -> usize {
    if super::address_space::has_ample_address_space() { 256 << 20 } else { 16 << 20 }
}

thread_local! {
 static IS_WORKER: Cell<bool> = const { Cell::new(false) };
}

/// How many threads can run at once.
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Runs `work` on up to this many threads, which are numbered, and `meanwhile` on this one.
///
/// # Errors
/// When no thread can be started.
pub fn spawn_workers<T>(
    count: usize,
    work: impl Fn(usize) + Sync,
    meanwhile: impl FnOnce() -> T,
) -> std::io::Result<T> {
    let count = count.min(super::address_space::thread_limit().unwrap_or(count));
    std::thread::scope(|scope| {
        for index in 0..count {
            let work = &work;
            let builder = std::thread::Builder::new().stack_size(guest_stack() + (4 << 20));
            let work = move || {
                IS_WORKER.set(true);
                work(index)
            };
            match builder.spawn_scoped(scope, work) {
                Err(error) if index == 0 => return Err(error),
                Err(_) => break,
                Ok(_) => {}
            }
        }
        Ok(meanwhile())
    })
}

/// Works on `0..count` in parallel, and delivers the results in that order. Workers stay only a
/// little ahead of delivery, so memory does not grow with `count`. Stops when `deliver` is false.
///
/// # Errors
/// When no thread can be started.
pub fn in_order<T: Send>(
    count: usize,
    workers: usize,
    work: impl Fn(usize) -> T + Sync,
    deliver: impl FnMut(usize, T) -> bool + Send,
) -> std::io::Result<()> {
    let window = 256 * workers;
    let (next, stopped, progress) = (AtomicUsize::new(0), AtomicBool::new(false), Condvar::new());
    let queue = Mutex::new((0, std::collections::BTreeMap::new(), deliver));
    let worker = |_| {
        // A result that never comes must not leave the others waiting.
        let _stop_on_panic = OnPanic(|| {
            stopped.store(true, Ordering::Relaxed);
            drop(lock(&queue));
            progress.notify_all();
        });
        loop {
            let index = next.fetch_add(1, Ordering::Relaxed);
            if index >= count || stopped.load(Ordering::Relaxed) {
                break;
            }
            let result = work(index);
            // Whoever finishes the next result delivers it, which spares a thread a wake-up for each.
            let mut queue = lock(&queue);
            let (delivered, finished, deliver) = &mut *queue;
            finished.insert(index, result);
            let was_full = finished.len() >= window;
            while let Some(result) = finished.remove(delivered) {
                if !stopped.load(Ordering::Relaxed) && !deliver(*delivered, result) {
                    stopped.store(true, Ordering::Relaxed);
                }
                *delivered += 1;
            }
            if was_full {
                progress.notify_all();
            }
            drop(progress.wait_while(queue, |(_, finished, _)| {
                finished.len() >= window && !stopped.load(Ordering::Relaxed)
            }));
        }
    };
    match workers.min(count) {
        1 if IS_WORKER.get() => {
            worker(0);
            Ok(())
        }
        workers => spawn_workers(workers, worker, || ()),
    }
}

struct OnPanic<F: Fn()>(F);

impl<F: Fn()> Drop for OnPanic<F> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0();
        }
    }
}

/// Locks a mutex whose data stays usable when another thread has panicked.
pub fn lock<T: ?Sized>(mutex: &Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    #[test]
    #[should_panic]
    fn a_panic_on_one_worker_ends_the_others() {
        super::in_order(100_000, 2, |index| assert!(index != 0), |_, ()| true).unwrap();
    }
}
