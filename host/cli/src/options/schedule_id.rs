//! The ID of a thread schedule, which a failure prints and `--schedule` takes.

use std::fmt;
use std::str::FromStr;

use molerun_host::tooling::schedules::{TimeSlice, Variation};
use serde::{Deserialize, Serialize};

/// Everything that is needed to repeat one run of one test under a thread schedule.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ScheduleId {
    test: Digest,
    build: Digest,
    pub seed: u64,
    pub variation: Variation,
    /// A thread schedule as a list of time slices: which thread runs how far, in order. None if the
    /// list is too long for a `--schedule` ID, and the schedule is then generated again from its
    /// number.
    pub shifts: Option<Vec<TimeSlice>>,
}

/// A `--schedule` ID ends in this many bytes of checksum, so that a mistyped or truncated ID is
/// refused.
const CHECKSUM_BYTES: usize = 2;

type Digest = [u8; 3];

fn digest(bytes: impl AsRef<[u8]>) -> Digest {
    blake3::hash(bytes.as_ref()).as_bytes().as_chunks().0[0]
}

/// The version of the algorithm that generates a thread schedule from its number. Raise it whenever
/// that changes, so that older `--schedule` IDs are refused.
const DRAWING_VERSION: u32 = 2;

/// A digest of a test binary's fingerprint and of molerun's version, for a `--schedule` ID. Another
/// version may count the points at which threads can switch differently.
fn digest_of_build(fingerprint: &str) -> Digest {
    digest(format!("{} {DRAWING_VERSION} {fingerprint}", env!("CARGO_PKG_VERSION")))
}

impl ScheduleId {
    /// The `--schedule` ID of a test's run under the default thread schedule. `fingerprint`
    /// identifies the build of the test binary.
    pub fn new((suite, test): (&str, &str), fingerprint: &str, seed: u64) -> Self {
        let (test, build) = (digest(format!("{suite} {test}")), digest_of_build(fingerprint));
        ScheduleId { test, build, seed, variation: Variation::default(), shifts: None }
    }

    pub fn is_of_test(&self, suite: &str, test: &str) -> bool {
        self.test == digest(format!("{suite} {test}"))
    }

    pub fn is_of_build(&self, fingerprint: &str) -> bool {
        self.build == digest_of_build(fingerprint)
    }
}

impl fmt::Display for ScheduleId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bytes = postcard::to_stdvec(self).map_err(|_| fmt::Error)?;
        write!(f, "{}{}", hex::encode(&bytes), hex::encode(&digest(&bytes)[..CHECKSUM_BYTES]))
    }
}

impl FromStr for ScheduleId {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let decode = || {
            let bytes = hex::decode(text).ok()?;
            let (bytes, check) = bytes.split_last_chunk::<CHECKSUM_BYTES>()?;
            postcard::from_bytes(bytes).ok().filter(|_| digest(bytes).starts_with(check))
        };
        decode().ok_or("expected the whole ID that a failure printed; --schedules takes a count")
    }
}

#[cfg(test)]
mod tests {
    use molerun_host::tooling::schedules::Position;

    use super::*;

    #[test]
    fn only_a_whole_id_is_read() {
        let until = Position { points: 300, pauses: 1 };
        let shifts = Some(vec![TimeSlice { thread: 2, until, is_interrupted: true }]);
        let id = ScheduleId { shifts, ..ScheduleId::new(("suite", "test"), "build", u64::MAX) };
        let text = id.to_string();
        assert_eq!(text.parse(), Ok(id));
        for at in 0..text.len() {
            let other = if &text[at..=at] == "0" { "1" } else { "0" };
            for damaged in [other, "é", ""].map(|new| [&text[..at], new, &text[at + 1..]].concat())
            {
                assert!(damaged.parse::<ScheduleId>().is_err(), "{damaged}");
            }
            assert!(text[..at].parse::<ScheduleId>().is_err());
        }
    }
}
