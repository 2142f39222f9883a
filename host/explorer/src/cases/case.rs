//! One saved case: its inputs, and what they are expected to do.

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use crate::failure::Cause;
use crate::race::SavedSchedule;
use crate::subject::Setup;

/// A saved case: the inputs of one run of an explored test, function or program, and what that run is
/// expected to do.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Case {
    /// The value of each input, by the input's name.
    pub inputs: serde_json::Map<String, Json>,
    /// Whether the run passed, failed, or failed in a way that the user has accepted.
    pub outcome: Outcome,
    /// The message of the failure, or of a panic that the test allows. Empty if there was neither.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub message: String,
    /// The kind of failure. None for a case that passes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cause: Option<Cause>,
    /// Where the case failed, as `FILE:LINE:COLUMN` relative to its package's folder.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub at: Option<String>,
    /// The text of the failing line, which identifies the failure after the line has moved.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
    /// The name and the text of each value that the run returned or passed to `observe`, in order.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub observed: Vec<(String, String)>,
    /// The thread schedule under which a saved case fails or once failed. None unless the failure
    /// depends on the order of threads.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub schedule: Option<SavedSchedule>,
    /// The seed, fakes and options that a saved case was found with. None if they are those that the
    /// other cases of the same test or function share.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub setup: Option<Setup>,
    /// What a saved case's inputs did in the latest exploration, if that differs from what the case
    /// expects. Tests ignore this field until `molerun accept` makes it the expectation.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub changed: Option<Box<Case>>,
}

/// How a case's run ended, and whether the user expects that.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    /// The run returned normally, or ended in a panic that the test allows.
    Pass,
    /// The run failed, and the case fails as a test until the code is mended.
    Fail,
    /// The run failed, and the user has accepted that failure as expected.
    Accepted,
}

/// The name of the test that replays a saved case of `subject`, the explored test or function.
/// `index` counts from 0, and the name from 1.
pub fn test_name(subject: &str, index: usize) -> String {
    format!("{subject}::case_{}", index + 1)
}

impl Case {
    /// A passing case that has only inputs, for a parameterized test that has not been explored.
    pub fn unsaved(inputs: &Json) -> Case {
        Case {
            inputs: inputs.as_object().cloned().unwrap_or_default(),
            outcome: Outcome::Pass,
            message: String::new(),
            cause: None,
            at: None,
            source: None,
            observed: Vec::new(),
            schedule: None,
            setup: None,
            changed: None,
        }
    }

    /// The case's inputs, each as the text `name = value`.
    pub fn show_inputs(&self) -> Vec<String> {
        self.inputs.iter().map(|(name, value)| format!("{name} = {value}")).collect()
    }

    /// What the inputs did in the latest exploration: the unaccepted change, or else the case itself.
    pub fn latest(&self) -> &Case {
        self.changed.as_deref().unwrap_or(self)
    }
}
