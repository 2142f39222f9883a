use std::time::SystemTime;

use moles::mole;

/// `molerun explore` finds the one `now` for which this fails.
#[moles::explore]
fn no_instant_is_a_problem(now: SystemTime) {
    mole!(SystemTime::now, move || now);
    assert_eq!(y2k::check(), Ok(()));
}
