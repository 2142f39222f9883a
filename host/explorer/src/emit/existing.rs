//! The layout of a file of emitted tests, by which molerun tells its own text from the user's.
//!
//! The file starts with any text of the user's. Then come [`MARK`] and a group of tests for each explored
//! function. The mark and each group's heading end in a digest of the text up to the next heading.

use std::fmt::Write;

use proc_macro2::{TokenStream, TokenTree};

use crate::source::{Item, any_token};

/// The comment that starts molerun's part of a file of generated tests.
pub(super) const MARK: &str =
    "// `molerun explore --emit` wrote the rest. Put your own code above.";
/// In a file of generated tests, the start of the comment above each explored function's tests.
pub(super) const HEADING: &str = "// Cases of ";
/// The first line of a file of tests that molerun 0.1.0 has generated. Such a file has no digests by
/// which edits could be noticed.
const UNDIGESTED_MARK: &str = "// Cases that `molerun explore` found.";
/// The number of hexadecimal digits in the digest by which molerun notices edits to its generated
/// tests. It guards against accidents, not against forgery.
const DIGEST_LENGTH: usize = 8;

/// What the file that `--emit` names holds before the new tests are added.
#[derive(Debug, Default)]
pub struct Existing {
    /// The user's own text at the top of a file of generated tests, which molerun never changes.
    pub(super) users_text: String,
    pub(super) groups: Vec<Group>,
    /// Whether a file of generated tests lacks the digests that would show them to be unedited, so
    /// that all of them must be taken for the user's.
    pub lacks_digests: bool,
}

/// The tests that an earlier `--emit` wrote for one function, which nobody has edited since.
#[derive(Debug)]
pub(super) struct Group {
    /// The name of the explored function, and its crate's root file, as the comment above the
    /// function's generated tests gives them.
    pub subject: String,
    /// The source of one explored function's generated tests, without the comment above them.
    pub text: String,
}

/// Why molerun may not write generated tests into an existing file.
#[derive(Debug, PartialEq, Eq)]
pub enum Conflict {
    /// The file that should take the generated tests has other text, and molerun has not written it.
    Foreign,
    /// Someone has changed the generated tests below molerun's heading comment on this line, counted
    /// from 1.
    Edited(usize),
}

impl Existing {
    /// Splits a file of generated tests into the user's own text and each explored function's tests.
    /// A file that does not exist yet has an empty text.
    ///
    /// # Errors
    /// When updating the file could lose text that a person wrote.
    pub fn parse(text: &str) -> Result<Existing, Conflict> {
        let (users_text, parts) = split(text);
        if parts.is_empty() && text.starts_with(UNDIGESTED_MARK) {
            let rest = text.split_once('\n').map_or("", |(_, rest)| rest).trim_start_matches('\n');
            let lacks_digests = !rest.trim().is_empty();
            return Ok(Existing { users_text: rest.to_owned(), groups: Vec::new(), lacks_digests });
        } else if parts.is_empty() && !text.trim().is_empty() {
            return Err(Conflict::Foreign);
        }
        let mut groups = Vec::new();
        for Part { line, heading, text } in parts {
            let sealed = heading.trim().strip_suffix(&format!(" [{}]", digest(&text)));
            let subject = sealed.ok_or(Conflict::Edited(line))?.strip_prefix(HEADING);
            groups.extend(subject.map(|subject| Group { subject: subject.to_owned(), text }));
        }
        Ok(Existing { users_text, groups, lacks_digests: false })
    }

    /// The new text for a file of generated tests: the user's text, and then `generated`. Each
    /// heading comment gets a digest of the text below it, by which later edits are noticed.
    pub fn with(&self, generated: &str) -> String {
        let mut file = self.start();
        for Part { heading, text, .. } in split(generated).1 {
            let _ = write!(file, "{heading} [{}]\n{text}", digest(&text));
        }
        file
    }

    /// The user's own text at the top of a file of generated tests, ending in an empty line.
    pub(super) fn start(&self) -> String {
        match self.users_text.trim_end() {
            "" => String::new(),
            text => format!("{text}\n\n"),
        }
    }
}

/// In a file of generated tests, one of molerun's heading comments, with the text up to the next one.
/// The heading carries a digest of that text.
struct Part<'a> {
    line: usize,
    heading: &'a str,
    text: String,
}

/// Splits a file of emitted tests into the user's text above [`MARK`], and molerun's parts from there on.
fn split(file: &str) -> (String, Vec<Part<'_>>) {
    let (mut start, mut parts) = (String::new(), Vec::<Part>::new());
    for (line, text) in (1..).zip(file.lines()) {
        if text.starts_with(if parts.is_empty() { MARK } else { HEADING }) {
            parts.push(Part { line, heading: text, text: String::new() });
        } else {
            parts.last_mut().map_or(&mut start, |part| &mut part.text).extend([text, "\n"]);
        }
    }
    (start, parts)
}

/// A digest of Rust code that rustfmt does not change, whatever its width and indentation.
fn digest(code: &str) -> String {
    blake3::hash(canonical(code).as_bytes()).to_hex()[..DIGEST_LENGTH].to_owned()
}

/// The code and its comments without what rustfmt adds or removes, and then each literal in full.
fn canonical(code: &str) -> String {
    let mut text = without_layout(code);
    any_token(code.parse::<TokenStream>().unwrap_or_default(), |token| {
        text.extend(matches!(token, TokenTree::Literal(_)).then(|| token.to_string()));
        false
    });
    text
}

fn without_layout(code: &str) -> String {
    code.replace(|c: char| c.is_whitespace() || ",;{}".contains(c), "")
}

/// The name of each function in `code`, with a text that identifies its body however it is formatted.
pub(super) fn functions_in(code: &str) -> Vec<(String, String)> {
    let mut tokens = code.parse::<TokenStream>().unwrap_or_default().into_iter();
    let items = std::iter::from_fn(|| Item::take(&mut tokens));
    let fingerprint =
        |item: Item| Some((item.name.as_ref()?.to_string(), canonical(&item.body()?.to_string())));
    items.filter_map(fingerprint).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn file() -> String {
        let group = |name| {
            format!("{HEADING}{name}\n\n#[test]\nfn {name}() {{\n    f(\"a b\", 1);\n}}\n\n")
        };
        Existing::default().with(&format!("{MARK}\n\n{}{}", group("one"), group("two")))
    }

    #[test]
    fn every_edit_is_noticed_but_not_a_change_of_layout() {
        for (from, to, expected) in [
            ("    f(\"a b\", 1);", "\tf(\n\"a b\",\n1,\n);", Ok(2)),
            ("\n", "\r\n", Ok(2)),
            ("// `molerun", "fn mine() {}\n// `molerun", Ok(2)),
            ("\"a b\"", "\"ab\"", Err(Conflict::Edited(3))),
            ("fn two", "// Checked.\nfn two", Err(Conflict::Edited(10))),
            ("fn two", "#[ignore]\nfn two", Err(Conflict::Edited(10))),
            ("// Cases of one", "use a;\n// Cases of one", Err(Conflict::Edited(1))),
            ("// `molerun", "// `other", Err(Conflict::Foreign)),
        ] {
            let parsed = Existing::parse(&file().replace(from, to));
            assert_eq!(parsed.map(|it| it.groups.len()), expected, "{to}");
        }
        let appended = Existing::parse(&(file() + "fn mine() {}"));
        assert_eq!(appended.unwrap_err(), Conflict::Edited(10));
    }

    #[test]
    fn a_whole_group_may_be_deleted() {
        let file = file();
        let groups = Existing::parse(&file[..file.rfind(HEADING).unwrap()]).unwrap().groups;
        assert_eq!(Vec::from_iter(groups.iter().map(|group| &group.subject)), ["one"]);
    }
}
