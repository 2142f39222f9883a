//! The selectors by which a user names the failures to accept.

use molerun_explorer::cases::{Case, Outcome, test_name};
use molerun_explorer::emit::brief;
use wildmatch::WildMatch;

/// The ways in which a user can select the explorer's saved failures for `molerun accept`, as shown
/// in help texts and error messages.
pub const SELECTORS: &str = "FILE:LINE, a glob of functions or cases, a cause such as `documented`, `changed`, `on-purpose` or `all`";

/// Whether a selector, as given to `molerun accept`, matches a saved case that fails or is an
/// accepted failure. The case is number `index` of the explored test or function `subject`.
pub fn matches(selector: &str, subject: &str, index: usize, case: &Case) -> bool {
    let is_at = |place: &String| {
        place.strip_prefix(selector).is_some_and(|rest| rest.is_empty() || rest.starts_with(':'))
    };
    let is_cause = case.cause.is_some_and(|cause| {
        cause.name() == selector || cause.is_on_purpose() && selector == "on-purpose"
    });
    case.outcome != Outcome::Pass
        && (is_cause
            || case.at.as_ref().is_some_and(is_at)
            || matches_name(selector, subject, index))
}

/// Whether a selector, as given to `molerun accept`, is `all` or a glob that matches the name of the
/// explored test or function `subject`, or of its saved case number `index`.
pub fn matches_name(selector: &str, subject: &str, index: usize) -> bool {
    let glob = WildMatch::new(selector);
    // Reports abbreviate a subject's name, and users copy names from there.
    let spellings = [subject.to_owned(), brief(subject)];
    selector == "all"
        || spellings.iter().any(|name| glob.matches(name) || glob.matches(&test_name(name, index)))
}
