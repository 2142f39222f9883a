//! Finds the names that a user may have meant by a name that does not exist.

use std::fmt;

/// Names of more bytes than this get no "did you mean" suggestion. The edit distance takes quadratic
/// time, and nobody types so long a name.
const MAX_COMPARED: usize = 500;
/// How many equally good names a "did you mean" suggestion lists.
const MAX_LISTED: usize = 3;

/// The best matches for an unknown name. It displays as the end of an error message, such as
/// "; did you mean `seed`?", and as nothing if there is no match.
#[derive(Debug)]
pub struct Suggestions<'a>(Vec<&'a str>);

impl<'a> Suggestions<'a> {
    /// The first of the best matches. None if no candidate resembles the unknown name.
    pub fn best(&self) -> Option<&'a str> {
        self.0.first().copied()
    }
}

impl fmt::Display for Suggestions<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.is_empty() {
            true => Ok(()),
            false => write!(f, "; did you mean `{}`?", self.0.join("`, `")),
        }
    }
}

/// Finds the candidate names that an unknown name may be a mistake for: those within a few typos of
/// it, and the Rust paths that end in the same segment. Of these it keeps the ones that need the
/// fewest edits.
pub fn did_you_mean<'a>(
    word: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Suggestions<'a> {
    let rank = |candidate: &'a str| {
        let longest = word.len().max(candidate.len());
        let tolerance = match last_segment(word) == last_segment(candidate) {
            true => longest,
            false => allowed_typos(word.len(), longest),
        };
        if longest > MAX_COMPARED || word.len().abs_diff(candidate.len()) > tolerance {
            return None;
        }
        let distance = strsim::osa_distance(word, candidate);
        (distance <= tolerance).then_some((distance, candidate))
    };
    let mut ranked: Vec<_> = candidates.into_iter().filter_map(rank).collect();
    ranked.sort_unstable();
    ranked.dedup();
    let best = ranked.chunk_by(|a, b| a.0 == b.0).next().unwrap_or_default();
    Suggestions(best.iter().take(MAX_LISTED).map(|&(_, name)| name).collect())
}

/// How many typos a "did you mean" suggestion tolerates, given the lengths of the typed name and of
/// the longer of the two names. That is about one letter in four, but one in six for a long Rust
/// path, because unrelated functions of one module share most of their letters.
fn allowed_typos(typed: usize, longest: usize) -> usize {
    if longest < 3 { 0 } else { (longest / 4).clamp(1, 1 + typed / 6) }
}

/// The part of a Rust path, or of an import's `module.name`, after the last separator.
fn last_segment(path: &str) -> &str {
    path.rsplit([':', '.']).next().unwrap_or(path)
}

#[cfg(test)]
mod tests {
    use super::did_you_mean;

    #[test]
    fn typos_and_wrong_modules_are_matched_and_unrelated_names_are_not() {
        let known = ["seed", "timeout", "log", "shop::db::fee", "shop::tax::rate"];
        let best = |word| did_you_mean(word, known).best();
        assert_eq!(best("sead"), Some("seed"));
        assert_eq!(best("timeuot"), Some("timeout"));
        assert_eq!(best("lgo"), Some("log"));
        assert_eq!(best("fee"), Some("shop::db::fee"));
        assert_eq!(best("shop::tax::fee"), Some("shop::db::fee"));
        assert_eq!(best("shop::tax::rat"), Some("shop::tax::rate"));
        assert_eq!([best("colour"), best(""), best(&"seed".repeat(1000))], [None; 3]);
    }

    #[test]
    fn a_message_lists_only_the_closest_names() {
        let known = ["b::run", "a::run", "a::run", "deep::down::run"];
        assert_eq!(did_you_mean("run", known).to_string(), "; did you mean `a::run`, `b::run`?");
        assert_eq!(did_you_mean("walk", known).to_string(), "");
    }
}
