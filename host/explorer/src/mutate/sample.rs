//! Finds one input that a subject accepts, without a search and in the module as it is.

use fastrand::Rng;
use molerun_host::tooling::Report;
use serde_json::Value as Json;

use super::edits::Editor;
use super::input::{Given, Input, Recorder};
use crate::subject::{Rerun, Subject, Verdict};

/// How many inputs are tried. Each costs a fresh instance, so all of them take under a second.
pub const SAMPLES: u32 = 256;
/// The longest string or list that is tried.
const MAX_LENGTH: u32 = 64;

/// The first input that the subject's assumptions and factories do not reject, whether it passes or
/// fails. The simplest input comes first, and each later one is a random edit of the one before.
pub fn accepted_input(rerun: &Rerun<'_>, subject: &Subject) -> Option<Json> {
    let (mut input, mut random) = (Input::default(), Rng::with_seed(subject.setup.seed));
    let other = Input::default();
    let editor = Editor { max_length: MAX_LENGTH as usize, hints: &[], words: &[], other: &other };
    for _ in 0..SAMPLES {
        let mut ran = None;
        Report::of(rerun.module, subject.settings(rerun.settings), |instance| {
            (rerun.prepare)(instance)?;
            let recorder = Recorder::new(Given::new(input.clone(), MAX_LENGTH), MAX_LENGTH);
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
