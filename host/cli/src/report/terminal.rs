//! Messages for people, and guest text made safe for a terminal.

use std::io::Write;
use std::path::Path;

use anstyle::{AnsiColor, Style};
use molerun_host::{Error, ErrorKind, Frame};

use super::waiting;

pub const GOOD: Style = AnsiColor::Green.on_default();
pub const BAD: Style = AnsiColor::Red.on_default();
pub const MILD: Style = AnsiColor::Yellow.on_default();

pub fn error(message: &str) {
    say(BAD.bold(), "error", message);
}

pub fn warn(message: &str) {
    say(MILD.bold(), "warning", message);
}

pub fn note(message: &str) {
    say(Style::new().bold(), "note", message);
}

pub fn help(message: &str) {
    say(AnsiColor::Cyan.on_default().bold(), "help", message);
}

fn say(style: Style, label: &str, message: &str) {
    let message = harmless(message.trim_end());
    let _ = waiting::aside(|| writeln!(anstream::stderr(), "{style}{label}{style:#}: {message}"));
}

/// Escapes control characters, so that a test's output cannot move the terminal's cursor or overwrite
/// a verdict. Colour codes are kept, and the colour is reset at the end.
pub fn harmless(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    let mut is_coloured = false;
    for (at, c) in text.char_indices() {
        let rest = &text[at + c.len_utf8()..];
        let is_parameter = |c: char| c.is_ascii_digit() || c == ';';
        let starts_colour = c == '\x1b'
            && rest
                .strip_prefix('[')
                .is_some_and(|rest| rest.trim_start_matches(is_parameter).starts_with('m'));
        is_coloured |= starts_colour;
        match c {
            '\r' if rest.starts_with('\n') => {}
            _ if c.is_control() && !starts_colour && c != '\n' && c != '\t' => {
                safe.extend(c.escape_default())
            }
            _ => safe.push(c),
        }
    }
    if is_coloured { safe + "\x1b[0m" } else { safe }
}

/// Escapes all control characters and line breaks in a name that comes from the code under test, so
/// that the name cannot forge a test's verdict on a line of its own.
pub fn one_line(name: &str) -> String {
    escape(name, |c| c.escape_default().to_string())
}

/// Formats JSON as one safe line. It escapes the characters that JSON allows raw, but that a
/// terminal obeys or a line-based reader takes for a line break.
pub fn json_line(json: &impl ToString) -> String {
    escape(&json.to_string(), |c| format!("\\u{:04x}", u32::from(c)))
}

fn escape(text: &str, spell: fn(char) -> String) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() || matches!(c, '\u{2028}' | '\u{2029}') {
            safe += &spell(c);
        } else {
            safe.push(c);
        }
    }
    safe
}

/// Makes a path relative to the current folder if it is inside that folder, and otherwise returns
/// it unchanged.
pub fn relative(path: &str) -> String {
    let here = std::env::current_dir().unwrap_or_default();
    Path::new(path)
        .strip_prefix(here)
        .map_or_else(|_| path.to_owned(), |rest| rest.to_string_lossy().into_owned())
}

/// Shows that molerun is compiling `module`, until the result is dropped. The message appears only
/// if that takes long, as when the module is not in the cache.
pub fn compiling(module: &Path) -> waiting::Wait {
    let name = module.file_name().unwrap_or_default().to_string_lossy();
    waiting::on(|| format!("compiling {} to machine code", one_line(&name)))
}

/// Formats a count with its noun: `1 test`, `2 tests`.
pub fn plural(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The text that explains the failure of a test or program: the message, any notes and the backtrace.
/// A panic's message is left out if the test's own output, `printed`, has it already.
pub fn explanation(error: &Error, printed: &str) -> String {
    let mut text = match error.kind() {
        ErrorKind::Panic if printed.contains(error.message()) => String::new(),
        ErrorKind::Panic => format!("panicked: {}\n", error.message()),
        _ => format!("error: {}\n", error.message()),
    };
    text.extend(error.notes().iter().map(|note| format!("note: {note}\n")));
    text + &Frame::show(&error.backtrace())
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_colours_get_through() {
        assert_eq!(super::harmless("a\x1b[2Jb\rc\r\n\u{9b}"), "a\\u{1b}[2Jb\\rc\n\\u{9b}");
        assert_eq!(super::harmless("\x1b[1;31mred"), "\x1b[1;31mred\x1b[0m");
    }
}
