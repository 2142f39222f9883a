//! The thread schedule under which a failure happens, in the form in which a case saves it.

use std::num::NonZeroU32;

use molerun_host::tooling::schedules::{Order, Position, Schedule, TimeSlice, Variation};
use serde::{Deserialize, Serialize};

/// A saved case whose failure depended on the order of threads must pass under at least this many
/// schedules before it counts as mended.
const LEAST_RETRIES: NonZeroU32 = NonZeroU32::new(500).unwrap();
/// Before a saved race between threads counts as mended, it must pass under at least this many times
/// the number of schedules that it took to find the race.
const MARGIN: u32 = 10;

/// How to reproduce a failure that happens only under some thread schedules.
#[derive(Debug)]
pub struct Race {
    /// A schedule under which the failure happens.
    pub schedule: SavedSchedule,
    /// How many times the failing thread schedule preempts a thread that could have gone on.
    pub interruptions: usize,
    /// The lines that narrate what the threads do under the failing schedule. Empty for a run that
    /// timed out.
    pub story: Vec<String>,
}

/// The thread schedule under which a saved case fails. Its time slices count the steps of one build,
/// so in another build they may miss the race. The case therefore also saves how many other schedules
/// to try.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SavedSchedule {
    shifts: Shifts,
    #[serde(default)]
    number: u32,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    entropy: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    wakes: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    events: bool,
    /// How many other schedules are tried if the case passes under the saved schedule.
    pub retries: NonZeroU32,
}

/// The time slices of a saved thread schedule, in each of which one thread runs. In a file each is
/// written as `THREAD:POINTS:PAUSES`, followed by `!` if the thread is preempted there.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
struct Shifts(Vec<TimeSlice>);

impl SavedSchedule {
    /// The saved form of a failing schedule. The search met the failure at the schedule numbered
    /// `met_at`, and was allowed `searched` schedules.
    pub(crate) fn new(schedule: Schedule, met_at: u32, searched: u32) -> Self {
        let Variation { number, entropy, wakes, events } = schedule.variation;
        // Without a list of shifts, a replay finds the race again among its retries.
        let shifts = if let Order::Listed(shifts) = schedule.order { shifts } else { Vec::new() };
        let wanted = searched.max(met_at.saturating_mul(MARGIN));
        let retries = NonZeroU32::new(wanted).map_or(LEAST_RETRIES, |it| it.max(LEAST_RETRIES));
        SavedSchedule { shifts: Shifts(shifts), number, entropy, wakes, events, retries }
    }

    /// A saved thread schedule, converted to the form that the runtime's scheduler follows.
    pub fn schedule(&self) -> Schedule {
        let &SavedSchedule { number, entropy, wakes, events, .. } = self;
        let variation = Variation { number, entropy, wakes, events };
        Schedule { order: Order::Listed(self.shifts.0.clone()), variation }
    }
}

impl From<Shifts> for String {
    fn from(shifts: Shifts) -> String {
        let word = |&TimeSlice { thread, until: Position { points, pauses }, is_interrupted }| {
            format!("{thread}:{points}:{pauses}{}", if is_interrupted { "!" } else { "" })
        };
        shifts.0.iter().map(word).collect::<Vec<_>>().join(" ")
    }
}

impl TryFrom<String> for Shifts {
    type Error = String;

    fn try_from(text: String) -> Result<Shifts, String> {
        let shift = |word: &str| {
            let stopped = word.strip_suffix('!');
            let (thread, rest) = stopped.unwrap_or(word).split_once(':')?;
            let (points, pauses) = rest.split_once(':')?;
            let until = Position { points: points.parse().ok()?, pauses: pauses.parse().ok()? };
            Some(TimeSlice {
                thread: thread.parse().ok()?,
                until,
                is_interrupted: stopped.is_some(),
            })
        };
        let checked =
            |word| shift(word).ok_or_else(|| format!("`{word}` is not a shift such as `1:20:0!`"));
        text.split_whitespace().map(checked).collect::<Result<_, _>>().map(Shifts)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shifts_are_read_as_they_are_written() {
        let Shifts(shifts) = "0:7:1 2:30:0!".to_owned().try_into().unwrap();
        let until = Position { points: 30, pauses: 0 };
        assert_eq!(shifts[1], TimeSlice { thread: 2, until, is_interrupted: true });
        assert_eq!(String::from(Shifts(shifts)), "0:7:1 2:30:0!");
        for broken in ["1:2", "1:2:3:4", "1:2:3!!", "-1:2:3", "1:2:3,4:5:6"] {
            assert!(Shifts::try_from(broken.to_owned()).is_err(), "{broken}");
        }
    }

    #[test]
    fn a_rare_failure_is_searched_for_longer() {
        let retries = |met_at, searched| {
            SavedSchedule::new(Schedule::default(), met_at, searched).retries.get()
        };
        assert_eq!([retries(3, 100), retries(90, 100), retries(3, 2000)], [500, 900, 2000]);
    }
}
