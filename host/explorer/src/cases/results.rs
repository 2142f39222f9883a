//! Saves what a run did in a case, and compares a later run with that.
//!
//! A long text is saved as its start and a digest of the whole, so equal saved texts mean equal
//! whole texts. A text from an older file may have the digest `unknown`, and then only its start counts.

use std::path::Path;

use molerun_host::Error;
use molerun_host::tooling::guest::OBSERVED_OVERFLOW;
use molerun_support::{DIGEST_MARK, read_source, with_digest};

use super::case::{Case, Outcome};
use crate::failure::{identifying_text, own_frame};
use crate::search::Found;
use crate::subject::{RESULT, TEXT, Verdict};

/// A saved case holds this many characters of its failure's message. A longer message is cut, and
/// gets a digest of the whole.
const MAX_MESSAGE_CHARS: usize = 4000;

/// A failure's message as a case saves it.
pub(super) fn shorten_message(message: &str) -> String {
    with_digest(message.chars().take(MAX_MESSAGE_CHARS).collect(), message)
}

/// Tags a text from an older file of saved cases as one that may have been cut without a digest of
/// the whole.
pub(super) fn mark_digest_unknown(text: &mut String) {
    *text += &format!("{DIGEST_MARK}unknown]");
}

/// Splits a text that a saved case has cut short into its start and the digest of the whole. None if
/// the text was not cut.
fn split_digest(text: &str) -> Option<(&str, &str)> {
    let (start, digest) = text.strip_suffix(']')?.rsplit_once(DIGEST_MARK)?;
    digest.chars().all(|c| c.is_ascii_alphanumeric()).then_some((start, digest))
}

fn without_digest(text: &str) -> &str {
    split_digest(text).map_or(text, |(start, _)| start)
}

fn is_same_text(saved: &str, now: &str) -> bool {
    match split_digest(saved) {
        Some((start, "unknown")) => start == without_digest(now),
        _ => saved == now,
    }
}

impl From<&Found> for Case {
    fn from(Found { inputs, ending, race, .. }: &Found) -> Case {
        let message = ending.error.as_ref().map(|error| shorten_message(error.message()));
        Case {
            outcome: if ending.verdict == Verdict::Fail { Outcome::Fail } else { Outcome::Pass },
            message: message.unwrap_or_default(),
            observed: ending.choices.observed.clone(),
            schedule: race.as_ref().map(|race| race.schedule.clone()),
            ..Case::unsaved(inputs)
        }
    }
}

impl Case {
    /// Describes the first difference between the case's observed values and those of a run. None if
    /// they agree. A function's case that leaves out the result, as a hand-written one may, allows any.
    pub(super) fn difference(&self, now: &[(String, String)], is_function: bool) -> Option<String> {
        let has = |values: &[(String, String)], name: &str| values.iter().any(|it| it.0 == name);
        let is_optional = |name: &str| is_function && [RESULT, TEXT].contains(&name);
        let has_overflow = has(now, OBSERVED_OVERFLOW);
        let mut now =
            now.iter().filter(|(name, _)| !is_optional(name) || has(&self.observed, name));
        let mut saved = self.observed.iter().filter(|(name, value)| {
            has_overflow || name != OBSERVED_OVERFLOW || !is_same_text(value, "")
        });
        let show = |value: Option<&(String, String)>| match value {
            Some((name, value)) => format!("`{name} = {value}`"),
            None => "nothing".to_owned(),
        };
        loop {
            return match (saved.next(), now.next()) {
                (None, None) => None,
                (Some(old), Some(new)) if old.0 == new.0 && is_same_text(&old.1, &new.1) => {
                    continue;
                }
                (Some(old), Some(new))
                    if old.0 == new.0 && without_digest(&old.1) == without_digest(&new.1) =>
                {
                    Some(format!("`{}` has changed beyond the start that the case shows", old.0))
                }
                (old, new) => {
                    Some(format!("it observed {}, and the case has {}", show(new), show(old)))
                }
            };
        }
    }

    /// Whether an error has the message that the case has saved.
    pub fn has_message_of(&self, error: &Error) -> bool {
        self.message == error.message() || self.message == shorten_message(error.message())
    }

    /// Whether an error is the failure that the case has saved: the same message from the same line.
    /// The line may have moved or been edited. An error from other text is another failure as long as
    /// the saved line is still in its file.
    pub(super) fn is_failure(&self, error: &Error) -> bool {
        let is_from_another_line = || {
            let (saved, at) = (self.source.as_deref()?, self.at.as_deref()?);
            let frame = own_frame(error)?;
            let file = frame.file.as_deref()?;
            let text = read_source(file)?;
            let line = text.lines().nth((frame.line as usize).checked_sub(1)?)?;
            let saved_file = at.rsplitn(3, ':').nth(2)?;
            let is_in_another_file =
                Path::new(saved_file).file_name() != Path::new(file).file_name();
            let still_exists = || text.lines().any(|line| identifying_text(line) == saved);
            Some(identifying_text(line) != saved && (is_in_another_file || still_exists()))
        };
        self.has_message_of(error) && is_from_another_line() != Some(true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn observed(values: &[(&str, &str)]) -> Vec<(String, String)> {
        values.iter().map(|&(name, value)| (name.to_owned(), value.to_owned())).collect()
    }

    fn difference(
        saved: &[(&str, &str)],
        now: &[(&str, &str)],
        is_function: bool,
    ) -> Option<String> {
        let case = Case { observed: observed(saved), ..Case::unsaved(&serde_json::Value::Null) };
        case.difference(&observed(now), is_function)
    }

    #[test]
    fn the_first_value_that_differs_is_named() {
        let found = difference(&[("a", "1"), ("b", "2")], &[("a", "1"), ("b", "3")], false);
        assert_eq!(found.unwrap(), "it observed `b = 3`, and the case has `b = 2`");
        let found = difference(&[("a", "1")], &[], false);
        assert_eq!(found.unwrap(), "it observed nothing, and the case has `a = 1`");
    }

    #[test]
    fn only_a_functions_result_may_be_left_out() {
        assert_eq!(difference(&[], &[(RESULT, "1")], true), None);
        assert!(difference(&[], &[(RESULT, "1")], false).is_some());
        assert!(difference(&[], &[("other", "1")], true).is_some());
        assert!(difference(&[(RESULT, "1")], &[], true).is_some());
    }

    #[test]
    fn a_long_text_is_compared_whole_unless_its_digest_is_unknown() {
        let [old, new] = ["old", "new"].map(|end| shorten_message(&("x".repeat(5000) + end)));
        assert!(old.len() < 4100 && is_same_text(&old, &old));
        assert!(difference(&[("a", &old)], &[("a", &new)], false).unwrap().contains("beyond"));

        let mut start = without_digest(&old).to_owned();
        assert!(!is_same_text(&start, &new));
        mark_digest_unknown(&mut start);
        assert!(is_same_text(&start, &new) && is_same_text(&start, without_digest(&new)));
        assert!(!is_same_text(&start, &new.replacen('x', "y", 1)));
    }
}
