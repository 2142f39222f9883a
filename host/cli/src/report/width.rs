//! Cuts and wraps text to fit the width of the terminal.

use console::{Term, measure_text_width};
use textwrap::WordSplitter;

/// The width that is assumed when standard output is a pipe or a file.
const DEFAULT_COLUMNS: usize = 100;
/// The least width that text is laid out for, however narrow the terminal is.
const MIN_COLUMNS: usize = 40;

/// How many columns a line of standard output may have.
pub fn columns() -> usize {
    let named = std::env::var("COLUMNS").ok().and_then(|columns| columns.parse().ok());
    let measured = || Term::stdout().size_checked().map(|(_, columns)| columns.into());
    named.or_else(measured).unwrap_or(DEFAULT_COLUMNS).max(MIN_COLUMNS)
}

/// The longest prefix of `text` that fits in `width` columns, but always at least one character.
fn start(text: &str, width: usize) -> &str {
    let mut used = 0;
    let past = text.char_indices().find(|&(at, c)| {
        used += measure_text_width(c.encode_utf8(&mut [0; 4]));
        used > width && at > 0
    });
    past.map_or(text, |(at, _)| &text[..at])
}

/// Shortens `text` to `width` columns if it is wider, by replacing its end with an ellipsis.
pub fn cut(text: &str, width: usize) -> String {
    match start(text, width) {
        whole if whole == text => text.to_owned(),
        _ => format!("{}…", start(text, width.saturating_sub(1))),
    }
}

/// Shortens `path` to `width` columns if it is wider, by replacing its start with an ellipsis. The
/// end of a path tells most.
pub fn cut_start(path: &str, width: usize) -> String {
    cut(&path.chars().rev().collect::<String>(), width).chars().rev().collect()
}

/// Breaks prose at spaces into lines of at most `width` columns. A word that is wider than a line
/// is split. Empty text gives no lines.
pub fn wrap(text: &str, width: usize) -> Vec<String> {
    // A hyphen may be part of an option's name, which must stay on one line.
    let options = textwrap::Options::new(width).word_splitter(WordSplitter::NoHyphenation);
    let lines = textwrap::wrap(text, options).into_iter();
    lines.filter(|line| !line.is_empty()).map(String::from).collect()
}

/// Breaks Rust code into lines of at most `width` columns where possible, without changing its
/// meaning: at a space, after a `(`, or with a `\` inside a string.
pub fn wrap_code(code: &str, width: usize) -> Vec<String> {
    let breaks = breaks_in(code);
    let (mut lines, mut from) = (Vec::new(), 0);
    while measure_text_width(&code[from..]) > width {
        let fits = from + start(&code[from..], width - 1).len();
        let later = || breaks.iter().filter(|(at, _)| *at > from);
        let fitting = || later().filter(|(at, _)| *at <= fits);
        let outside = fitting().rfind(|(at, is_in_string)| !is_in_string && *at > from + width / 2);
        let Some(&(at, is_in_string)) = outside.or(fitting().next_back()).or(later().next()) else {
            break;
        };
        let line = &code[from..at];
        lines.push(if is_in_string { format!("{line}\\") } else { line.trim_end().to_owned() });
        from = at;
    }
    lines.push(code[from..].to_owned());
    lines
}

/// The byte offsets in `code` at which a new line may start, each with whether the offset is inside
/// a string literal.
fn breaks_in(code: &str) -> Vec<(usize, bool)> {
    let (mut breaks, mut quote, mut at) = (Vec::new(), None, 0);
    while let Some(c) = code[at..].chars().next() {
        let rest = &code[at..];
        // After a `\` at the end of a line, Rust skips spaces.
        let may_break = match quote {
            None => code[..at].ends_with([' ', '(']) && c != ')',
            Some(quote) => quote == '"' && c != ' ' && c != '"',
        };
        breaks.extend(may_break.then_some((at, quote.is_some())));
        at += match c {
            '\\' if rest.starts_with("\\u") => rest.find('}').map_or(2, |end| end + 1),
            '\\' if rest.starts_with("\\x") && rest.is_char_boundary(4) => 4,
            '\\' => 1 + rest.chars().nth(1).map_or(0, char::len_utf8),
            _ => c.len_utf8(),
        };
        if matches!(c, '"' | '\'') {
            quote = if quote == Some(c) { None } else { quote.or(Some(c)) };
        }
    }
    breaks
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_cut_and_wrapped_by_its_width() {
        assert_eq!([cut("abcd", 4), cut("abcde", 4), cut("日本語", 4)], ["abcd", "abc…", "日…"]);
        assert_eq!(cut_start("a::b::cd", 5), "…::cd");
        assert_eq!(wrap("one two three abcdefghi", 7), ["one two", "three", "abcdefg", "hi"]);
        assert_eq!(wrap("give --max-memory", 14), ["give", "--max-memory"]);
        assert_eq!(wrap("日本語", 4), ["日本", "語"]);
        assert!(wrap("", 4).is_empty());
    }

    #[test]
    fn wrapped_code_fits_and_has_the_same_strings() {
        let mut random = fastrand::Rng::with_seed(0);
        for _ in 0..500 {
            let letters = ['a', 'b', ' ', '"', '\\', '\u{1}', '日', '\'', '('];
            let text: String =
                (0..random.usize(..80)).map(|_| letters[random.usize(..9)]).collect();
            let code = format!("parse('\"', {text:?})");
            let lines = wrap_code(&code, 24);
            assert!(lines.iter().all(|line| measure_text_width(line) <= 24), "{lines:?}");
            let mut joined = String::new();
            for line in &lines {
                let escapes = line.len() - line.trim_end_matches('\\').len();
                joined += line[..line.len() - escapes % 2].trim_start();
            }
            assert_eq!(joined.replacen("',\"", "', \"", 1), code);
        }
    }
}
