//! Finds one input that a parameterized test accepts, by random sampling and without instrumenting the
//! module.

use fastrand::Rng;
use molerun_host::tooling::testing::Report;
use serde_json::Value as Json;

use super::edits::Editor;
use super::input::{Input, InputSource, Recorder};
use crate::subject::{Rerun, Subject, Verdict};

/// How many random inputs are tried in search of one that a parameterized test's assumptions accept.
/// Each takes a fresh Wasm instance, and all together take under a second.
pub const SAMPLES: u32 = 256;
/// The greatest length of a string or a list in a sampled input.
const MAX_LENGTH: u32 = 64;

/// The first random input that a parameterized test's assumptions and factories do not reject,
/// whether it passes or fails. None if all are rejected. The simplest input is tried first, and each
/// later input is a random edit of the previous one.
pub fn accepted_input(rerun: &Rerun<'_>, subject: &Subject) -> Option<Json> {
    let (mut input, mut random) = (Input::default(), Rng::with_seed(subject.setup.seed));
    let other = Input::default();
    let editor = Editor { max_length: MAX_LENGTH as usize, hints: &[], words: &[], other: &other };
    for _ in 0..SAMPLES {
        let mut ran = None;
        Report::of(rerun.module, subject.settings(rerun.settings), |instance| {
            (rerun.prepare)(instance)?;
            let recorder = Recorder::new(InputSource::new(input.clone(), MAX_LENGTH), MAX_LENGTH);
            let verdict = subject.run(instance, recorder.clone()).verdict;
            ran = Some((verdict, recorder.finish()));
            Ok(())
        });
        match ran {
            Some((Verdict::Rejected, (asked, _))) => input = asked,
            Some((_, (_, json))) => return Some(json),
            // No instance could be set up. The caller's own run fails in the same way, and says why.
            None => return Some(Json::Null),
        }
        editor.mutate(&mut input, &mut random);
    }
    None
}
