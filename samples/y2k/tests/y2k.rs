use std::time::{Duration, SystemTime, UNIX_EPOCH};

use moles::mole;

#[test]
fn the_bug_shows_at_midnight() {
    let midnight = UNIX_EPOCH + Duration::from_secs(946_684_800);
    mole!(SystemTime::now, move || midnight);
    assert_eq!(y2k::check(), Err("y2k bug!"));
}

#[test]
fn every_other_time_is_fine() {
    assert_eq!(y2k::check(), Ok(()));
}
