//! The frames of a guest's backtrace, with their source locations, and how they are printed.

use std::fmt::Write as _;
use std::path::Path;

use molerun_rewriter::names;

/// How many entries of a backtrace are printed before the rest is elided.
const MAX_SHOWN_FRAMES: usize = 40;
/// The longest function name, in bytes, that is printed whole. A longer name is printed without its
/// type arguments.
const MAX_NAME_LENGTH: usize = 100;
/// The fewest consecutive frames of dependencies that are folded into one line of a backtrace.
const MIN_FOLDED_FRAMES: usize = 4;

/// A frame of a guest's backtrace.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Frame {
    /// The function's demangled name.
    pub function: String,
    /// The path of the frame's source file, if the module has debug information.
    pub file: Option<String>,
    /// The line in the source file, counted from 1. Zero if unknown.
    pub line: u32,
    /// The column in the source line, counted from 1. Zero if unknown.
    pub column: u32,
    /// For a file of the standard library, the end of its path that is the same on every machine.
    /// `None` for any other file.
    pub(crate) in_std: Option<String>,
    pub(crate) is_library: bool,
    /// Whether the frame's file belongs to a dependency that cargo has downloaded.
    pub(crate) is_fetched: bool,
}

/// Turns a stack of code offsets into source-level frames. That reads DWARF, so an error does it
/// only when its backtrace is asked for.
pub(crate) trait Symbolize: Send + Sync {
    fn frames(&self, stack: &[u32]) -> Vec<Frame>;
}

impl Frame {
    /// The frame's position as `file:line:column`, with the file relative to the current folder if
    /// it is inside that folder. `None` if the file is unknown.
    pub fn location(&self) -> Option<String> {
        let file = self.file.as_deref()?;
        let file = Path::new(self.in_std.as_deref().unwrap_or(file));
        let here = std::env::current_dir().unwrap_or_default();
        let mut location = file.strip_prefix(here).unwrap_or(file).display().to_string();
        for number in [self.line, self.column].into_iter().take_while(|&number| number != 0) {
            let _ = write!(location, ":{number}");
        }
        Some(location)
    }

    /// Whether the frame's function belongs to the standard library or to molerun's SDK.
    pub(crate) fn is_library(&self) -> bool {
        self.is_library
    }

    /// Formats a backtrace as Rust prints it, with repeated frames folded. Long runs of
    /// dependencies' frames that lead to the user's code are folded too, unless `RUST_BACKTRACE` is
    /// `full`.
    pub fn show(frames: &[Frame]) -> String {
        Frame::lay_out(frames, std::env::var_os("RUST_BACKTRACE").is_some_and(|it| it == "full"))
    }

    fn lay_out(frames: &[Frame], is_full: bool) -> String {
        let is_third_party = |run: &&[Frame]| run[0].is_library || run[0].is_fetched;
        let runs: Vec<_> = frames.chunk_by(|a, b| a == b).collect();
        let (mut entries, mut index) = (Vec::new(), 0);
        for group in runs.chunk_by(|a, b| is_third_party(a) && is_third_party(b)) {
            let has_dependency = group.iter().any(|run| !run[0].is_library);
            if index > 0 && group.len() >= MIN_FOLDED_FRAMES && has_dependency && !is_full {
                entries.push(format!(
                    "      ... {} frames of dependencies (RUST_BACKTRACE=full shows them)\n",
                    group.len()
                ));
            } else {
                entries.extend(group.iter().zip(index..).map(|(run, index)| entry(run, index)));
            }
            index += group.len();
        }
        if entries.len() > MAX_SHOWN_FRAMES {
            entries.splice(MAX_SHOWN_FRAMES.., ["      ...\n".to_owned()]);
        }
        let heading = if entries.is_empty() { "" } else { "stack backtrace:\n" };
        format!("{heading}{}", entries.concat())
    }
}

fn entry(run: &[Frame], index: usize) -> String {
    let repeats = if run.len() > 1 { " (repeated)" } else { "" };
    let name = &run[0].function;
    let name = if name.len() > MAX_NAME_LENGTH { &names::without_generics(name) } else { name };
    let location = run[0].location().map(|location| format!("             at {location}\n"));
    format!("{index:4}: {name}{repeats}\n{}", location.unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::Frame;

    /// Formats a backtrace that has a frame for each letter. A capital letter is a frame of a
    /// dependency.
    fn shown(letters: &str) -> String {
        let frame = |letter: char| Frame {
            function: letter.into(),
            file: None,
            line: 0,
            column: 0,
            in_std: None,
            is_library: false,
            is_fetched: letter.is_uppercase(),
        };
        let text = Frame::lay_out(&letters.chars().map(frame).collect::<Vec<_>>(), false);
        text.lines().skip(1).map(str::trim).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn only_long_runs_that_lead_to_the_users_code_are_folded() {
        assert_eq!(shown("ABCDe"), "0: A 1: B 2: C 3: D 4: e");
        assert_eq!(shown("aBCDee"), "0: a 1: B 2: C 3: D 4: e (repeated)");
        let folded = "0: a ... 4 frames of dependencies (RUST_BACKTRACE=full shows them) 5: f";
        assert_eq!(shown("aBCDEf"), folded);
    }
}
