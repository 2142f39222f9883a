//! How long a thread has computed, however busy the machine is.

use std::cell::Cell;
use std::time::Duration;

/// The processor time that the calling thread has used since its last call of this function.
pub fn since_last_asked() -> Duration {
    thread_local!(static LAST: Cell<Duration> = const { Cell::new(Duration::ZERO) });
    let now = of_this_thread();
    now.saturating_sub(LAST.replace(now))
}

#[cfg(unix)]
fn of_this_thread() -> Duration {
    let mut time = std::mem::MaybeUninit::zeroed();
    // SAFETY: the pointer is to a `timespec`, which is valid as zeros if the call fails.
    let time: libc::timespec = unsafe {
        libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, time.as_mut_ptr());
        time.assume_init()
    };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// Outside Unix, real time stands in for the thread's processor time.
#[cfg(not(unix))]
fn of_this_thread() -> Duration {
    static START: std::sync::LazyLock<std::time::Instant> =
        std::sync::LazyLock::new(std::time::Instant::now);
    START.elapsed()
}
