//! Runs a test's threads under a schedule, and says what they did.
//!
//! A run is a series of shifts, in each of which one thread runs. A schedule either draws them at
//! random or lists them. Whichever it does, the shifts that were run can be listed to repeat it.

mod director;
mod drawn;
mod events;
mod listed;
mod places;
mod profile;
mod schedule;
mod shrink;
mod story;

pub use director::Course;
pub(super) use director::{
    Arrival, arrive, depart, direct, has_threads_to_direct, note_start, points_passed,
};
pub(super) use events::{Access, Pause, Target};
pub use events::{Position, Shift};
pub use profile::Profile;
pub use schedule::{Order, Schedule, Variation};
pub use shrink::simplest_schedule;
