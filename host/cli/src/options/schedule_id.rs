//! The text that a failure prints, and that `--schedule` takes.

use std::fmt;
use std::str::FromStr;

use molerun_host::tooling::{TimeSlice, Variation};
use serde::{Deserialize, Serialize};

/// All that it takes to repeat one run of one test.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ScheduleId {
    test: Digest,
    build: Digest,
    pub seed: u64,
    pub variation: Variation,
    /// Without them, they are drawn again from the variation's number.
    pub shifts: Option<Vec<TimeSlice>>,
}

type Digest = [u8; 3];

fn digest(bytes: impl AsRef<[u8]>) -> Digest {
    blake3::hash(bytes.as_ref()).as_bytes().as_chunks().0[0]
}

/// It goes up with each change to what a schedule's number draws.
const METHODS: u32 = 2;

/// Another version of molerun may count points in another way.
fn digest_of_build(fingerprint: &str) -> Digest {
    digest(format!("{} {METHODS} {fingerprint}", env!("CARGO_PKG_VERSION")))
}

impl ScheduleId {
    /// That of a test's ordinary run. `fingerprint` is its module's.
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
        bytes.iter().chain(&digest(&bytes)[..2]).try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

impl FromStr for ScheduleId {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let byte = |at: usize| u8::from_str_radix(text.get(at..at + 2)?, 16).ok();
        let decode = || {
            let bytes: Vec<_> = (0..text.len()).step_by(2).map(byte).collect::<Option<_>>()?;
            let (bytes, check) = bytes.split_last_chunk::<2>()?;
            postcard::from_bytes(bytes).ok().filter(|_| digest(bytes).starts_with(check))
        };
        decode().ok_or("expected the whole ID that a failure printed; --schedules takes a count")
    }
}

#[cfg(test)]
mod tests {
    use molerun_host::tooling::Position;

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
