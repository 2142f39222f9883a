//! Code that asks the clock itself, and so has a bug that no ordinary test can reach.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// Fails at the first instant of the year 2000.
pub fn check() -> Result<(), &'static str> {
    if SystemTime::now() == UNIX_EPOCH + Duration::from_secs(946_684_800) {
        return Err("y2k bug!");
    }
    Ok(())
}
