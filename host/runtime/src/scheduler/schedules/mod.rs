//! Runs a test's threads under a schedule, and reports what they did.
//!
//! A run is a series of time slices, in each of which one thread runs. A schedule either draws the
//! slices at random or lists them. In both cases, listing the slices that were run repeats the run.

mod active;
mod drawn;
mod events;
mod listed;
mod places;
mod profile;
mod schedule;
mod shrink;
mod story;

pub use active::ScheduledRun;
pub(super) use active::{
    Arrival, arrive, has_threads_to_order, narrate_access, note_start, points_passed,
};
pub(super) use events::{Access, Target};
pub use events::{Position, TimeSlice};
pub use profile::Profile;
pub use schedule::{Order, Schedule, Variation};
pub use shrink::simplest_schedule;
