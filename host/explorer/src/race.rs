//! The schedule that a failure needs, as a case keeps it.

use std::num::NonZeroU32;

use molerun_host::tooling::{Order, Position, Schedule, TimeSlice, Variation};
use serde::{Deserialize, Serialize};

/// A case is searched for under at least this many schedules before it counts as mended.
const LEAST_RETRIES: NonZeroU32 = NonZeroU32::new(500).unwrap();
/// And under this many times as many as it took to find it.
const MARGIN: u32 = 10;

/// Why a failure happens only under some schedules.
#[derive(Debug)]
pub struct Race {
    /// One of them.
    pub schedule: SavedSchedule,
    /// How often it stops a thread that could have gone on.
    pub interruptions: usize,
    /// What the threads do under it. A run that has timed out has none.
    pub story: Vec<String>,
}

/// Shifts count the steps of one build. Any build can follow them, but only that one is sure to
/// fail, so a case also says how long to search when they do not.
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
    /// How many schedules are tried if it passes under this one.
    pub retries: NonZeroU32,
}

/// Written as `THREAD:POINTS:PAUSES` each, with a `!` if the thread is interrupted there.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
struct Shifts(Vec<TimeSlice>);

impl SavedSchedule {
    /// For a failure that a search of `searched` schedules has met at the one of number `met_at`.
    pub(crate) fn new(
        shifts: Vec<TimeSlice>,
        variation: Variation,
        met_at: u32,
        searched: u32,
    ) -> Self {
        let Variation { number, entropy, wakes, events } = variation;
        let wanted = searched.max(met_at.saturating_mul(MARGIN));
        let retries = NonZeroU32::new(wanted).map_or(LEAST_RETRIES, |it| it.max(LEAST_RETRIES));
        SavedSchedule { shifts: Shifts(shifts), number, entropy, wakes, events, retries }
    }

    /// The one to run under.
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
            SavedSchedule::new(Vec::new(), Variation::default(), met_at, searched).retries.get()
        };
        assert_eq!([retries(3, 100), retries(90, 100), retries(3, 2000)], [500, 900, 2000]);
    }
}
