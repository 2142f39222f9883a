//! The test's virtual clock, which every way of asking the time reads.
//!
//! ```
//! use std::time::{Duration, Instant};
//!
//! let start = Instant::now();
//! moles::clock::advance(Duration::from_secs(60));
//! assert_eq!(start.elapsed(), Duration::from_secs(60));
//! ```

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use crate::host;

/// Moves `SystemTime` and `Instant` forward.
///
/// # Panics
/// If `by` is more than 584 years.
#[track_caller]
pub fn advance(by: Duration) {
    let Ok(nanos) = host::without_moles(|| u64::try_from(by.as_nanos())) else {
        panic!("the clock cannot advance by more than 584 years");
    };
    // SAFETY: the import accepts any number.
    unsafe { host::clock_advance(nanos) }
}

/// Sets `SystemTime`, forward or back. `Instant` is not affected.
///
/// # Panics
/// If the time is before 1970 or after 2554, which WASI cannot express.
#[track_caller]
pub fn set(time: SystemTime) {
    let nanos = || u64::try_from(time.duration_since(UNIX_EPOCH).ok()?.as_nanos()).ok();
    let Some(nanos) = host::without_moles(nanos) else {
        panic!("the clock goes from 1970 to 2554: for another time, mole `SystemTime::now`");
    };
    // SAFETY: the import accepts any number.
    unsafe { host::clock_set(nanos) }
}
