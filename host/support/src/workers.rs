//! Workers: host threads whose stacks are large enough to run guests.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Condvar, Mutex, PoisonError};

/// The bytes of native stack that WebAssembly code may use on a worker thread.
///
/// A native frame's size depends on which of wasmtime's compilers made the code. So that this cannot
/// decide a verdict, the limit is 32 times the 8 MiB stack that a test has in its linear memory,
/// which thus runs out first. Untouched pages cost only address space, so the size is small only
/// where that is scarce.
pub fn guest_stack() -> usize {
    if crate::address_space::has_ample_address_space() { 256 << 20 } else { 16 << 20 }
}

thread_local! {
    static IS_WORKER: Cell<bool> = const { Cell::new(false) };
}

/// How many threads this machine can run at once.
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Starts up to `count` threads with stacks large enough to run WebAssembly, and calls the closure
/// `work` on each with the thread's index. The closure `meanwhile` runs on the calling thread. It
/// returns when all of them have finished.
///
/// # Errors
/// When no thread can be started.
pub fn spawn_workers<T>(
    count: usize,
    work: impl Fn(usize) + Sync,
    meanwhile: impl FnOnce() -> T,
) -> std::io::Result<T> {
    let count = count.min(crate::address_space::thread_limit().unwrap_or(count));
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

/// Runs `work` on a new thread whose stack is large enough to run WebAssembly, and returns its
/// result.
///
/// # Errors
/// When the thread cannot be started.
pub fn on_worker<T: Send>(work: impl FnOnce() -> T + Send) -> std::io::Result<T> {
    let (work, result) = (Mutex::new(Some(work)), Mutex::new(None));
    spawn_workers(1, |_| *lock(&result) = lock(&work).take().map(|work| work()), || ())?;
    lock(&result).take().ok_or_else(|| std::io::Error::other("the worker did not finish"))
}

/// When parallel jobs deliver their results in order, how many finished results for each worker
/// thread may wait for an earlier one before the workers pause.
const MAX_WAITING_PER_WORKER: usize = 256;
/// When parallel jobs deliver their results in order, how many bytes the finished results may hold
/// while they wait for an earlier one, before the worker threads pause.
const MAX_WAITING_BYTES: usize = 64 << 20;

/// The results of the parallel jobs of [`in_order`] that are finished, but wait for an earlier job's
/// result to be delivered first.
struct Backlog<T, Deliver> {
    /// The index of the parallel job whose result must be delivered next, to keep the results in
    /// order.
    next: usize,
    /// The finished results of parallel jobs that wait to be delivered in order, by job index, each
    /// with its size in bytes.
    waiting: BTreeMap<usize, (T, usize)>,
    waiting_bytes: usize,
    deliver: Deliver,
}

/// Runs `count` jobs on several threads, by calling the closure `work` with each index, and gives the
/// results to the closure `deliver` in the order of their indices. It stops early when `deliver`
/// returns false.
///
/// The threads pause when too many results wait behind a slow one, so memory does not grow with
/// `count`.
///
/// # Errors
/// When no thread can be started.
pub fn in_order<T: Send>(
    count: usize,
    workers: usize,
    work: impl Fn(usize) -> T + Sync,
    deliver: impl FnMut(usize, T) -> bool + Send,
) -> std::io::Result<()> {
    in_order_with_sizes(count, workers, |index| (work(index), 0), deliver)
}

/// Runs jobs in parallel and delivers their results in order, like [`in_order`], for results that can
/// be large. Each job also returns its result's size in bytes, and the threads pause when the
/// undelivered results hold too many.
///
/// # Errors
/// When no thread can be started.
pub fn in_order_with_sizes<T: Send>(
    count: usize,
    workers: usize,
    work: impl Fn(usize) -> (T, usize) + Sync,
    deliver: impl FnMut(usize, T) -> bool + Send,
) -> std::io::Result<()> {
    let (next, stopped, progress) = (AtomicUsize::new(0), AtomicBool::new(false), Condvar::new());
    let queue =
        Mutex::new(Backlog { next: 0, waiting: BTreeMap::new(), waiting_bytes: 0, deliver });
    let is_full = |backlog: &Backlog<T, _>| {
        backlog.waiting.len() >= MAX_WAITING_PER_WORKER * workers
            || backlog.waiting_bytes > MAX_WAITING_BYTES
    };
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
            let (result, size) = work(index);
            // Whoever finishes the next result delivers it, which spares a thread a wake-up for each.
            let mut guard = lock(&queue);
            let backlog = &mut *guard;
            backlog.waiting.insert(index, (result, size));
            backlog.waiting_bytes += size;
            let was_full = is_full(backlog);
            while let Some((result, size)) = backlog.waiting.remove(&backlog.next) {
                if !stopped.load(Ordering::Relaxed) && !(backlog.deliver)(backlog.next, result) {
                    stopped.store(true, Ordering::Relaxed);
                }
                backlog.next += 1;
                backlog.waiting_bytes -= size;
            }
            if was_full {
                progress.notify_all();
            }
            drop(progress.wait_while(guard, |it| is_full(it) && !stopped.load(Ordering::Relaxed)));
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
    use super::*;

    #[test]
    fn large_results_do_not_pile_up_behind_a_slow_one() {
        let (finished, mut most_waiting) = (AtomicUsize::new(0), 0);
        let work = |index| {
            if index == 0 {
                std::thread::sleep(std::time::Duration::from_millis(200));
            }
            finished.fetch_add(1, Ordering::SeqCst);
            ((), MAX_WAITING_BYTES / 4)
        };
        let deliver = |index, ()| {
            most_waiting = most_waiting.max(finished.load(Ordering::SeqCst) - index);
            true
        };
        in_order_with_sizes(100, 2, work, deliver).unwrap();
        assert_eq!(finished.into_inner(), 100);
        assert!(most_waiting <= 7, "{most_waiting}");
    }

    #[test]
    #[should_panic]
    fn a_panic_on_one_worker_ends_the_others() {
        super::in_order(100_000, 2, |index| assert!(index != 0), |_, ()| true).unwrap();
    }
}
